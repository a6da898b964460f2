"""Budgets for recurring work, and the pacing of probes."""

import pytest
from fake_clock import FakeClock

from pazz.session.scheduler import Budget, Pacer, Scheduler


def runs_in_100_seconds(budget, seconds=0.0, probes=0):
    clock, sent, runs = FakeClock(), [0], []
    scheduler, end = Scheduler(clock, lambda: sent[0]), clock.now() + 100

    def work():
        clock.sleep(seconds)
        sent[0] += probes
        runs.append(clock.now())

    while clock.now() < end:
        scheduler.run_if_due(budget, work, fuzzing_rate=100)
        clock.sleep(0.01)
    return len(runs)


@pytest.mark.parametrize(
    ("budget", "cost", "runs"),
    [
        (Budget(pause=10, share=1), {}, 9),
        (Budget(pause=10, share=1, starts_at_once=True), {}, 10),
        (Budget(pause=0, share=0.1), {"seconds": 1}, 10),
        (Budget(pause=0, share=0.1, free_seconds=50), {"seconds": 1}, 55),
        (Budget(pause=0, share=1, probe_share=0.25), {"probes": 500}, 5),
    ],
)
def test_work_keeps_to_its_budget(budget, cost, runs):
    assert runs_in_100_seconds(budget, **cost) == runs


def test_a_stall_is_made_up_for_only_by_a_small_burst_and_a_pause_not_at_all():
    clock = FakeClock()
    pacer, due = Pacer(clock), []
    for seconds, rate in ((1 / 32, 1024), (5, 1024), (5, 0), (1 / 64, 1024)):
        clock.sleep(seconds)
        due.append(pacer.take_due(rate))
    assert due == [32, 64, 0, 16]

"""Inject lines with a time, and how a replay follows timed faults."""

from dataclasses import replace
from itertools import islice

import pytest
from manual import ROOT
from small_networks import SOURCE

from pazz import InputError, load_network, run_trial
from pazz.evaluation.job.fault_plan import PlannedFault
from pazz.evaluation.job.stretches import StreamClock, Stretches, require_replayable
from pazz.evaluation.job.timed_faults import TimedFaults
from pazz.evaluation.plan.timing import Timing
from pazz.network.frames import Stream
from pazz.network.injections import Injection, parse_injection, read_injections

TINY = load_network(ROOT / "examples/tiny")
CLOCKS = {Stream.PRODUCTION: StreamClock(1e6, 1), Stream.FUZZ: StreamClock(1000, 20)}
TRAFFIC = {"fuzz": {"rate": 1000}, "time_limit": {"fuzz": 3}}


@pytest.mark.parametrize("time", ["at 2.5", "AT  2.50", "at 2.5s", "at\t2.5:"])
def test_a_time_as_people_type_it(time):
    injection = parse_injection(f"{time} s1 del-flows ip", TINY.topology)
    assert injection == Injection("s1", "del-flows", "ip", at=2.5)


def test_a_switch_may_be_named_at():
    topology = replace(TINY.topology, dpids={"at": 1})
    assert parse_injection("at del-flows ip", topology).at == 0
    assert parse_injection("at 3 at del-flows ip", topology).at == 3


def test_lines_take_effect_in_the_order_of_their_times(tmp_path):
    (path := tmp_path / "f").write_text("at 5 s1 del-flows\nat 2 s2 del-flows\ns3 del-flows\n")
    assert [change.line for change in read_injections(path, TINY.topology)] == [3, 2, 1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("at 2,5 s1 del-flows", "expected seconds"),
        ("at -1 s1 del-flows", "expected seconds"),
        ("at nan s1 del-flows", "expected seconds"),
        ("at s1 del-flows", "expected seconds"),
        ("at 2", "expected a change"),
        ("at 5 s1 del-flows", "not within the trial's 5 s"),
        ("s1 stale-flow ip,actions=drop", "no line can have `at`"),
    ],
)
def test_a_wrong_time_is_refused_at_its_line(line, cause):
    with pytest.raises(InputError, match=f"inject:2: .*{cause}"):
        run_trial(TINY, inject=["at 1 s1 del-flows", line], seconds=5)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"second": 3}, "did you mean 'seconds'"),
        ({"seconds": 0}, "above 0"),
        ({"sampling": 2.5}, "whole number"),
        ({"strategy": "guide"}, "did you mean 'guided'"),
        ({"strategy": len}, "@pazz.strategy"),
        ({"strategy": "guided", "options": {"depth": 1}}, "unexpected keyword argument 'depth'"),
        ({"detector": "dumps", "dumps": False}, "--no-dumps"),
        ({"inject": "missing.inject"}, "missing.inject: cannot read it"),
    ],
)
def test_a_wrong_setting_is_refused_before_any_switch_starts(settings, cause):
    with pytest.raises(InputError, match=cause):
        run_trial(TINY, **settings)


@pytest.mark.parametrize(
    "times",
    [{"start": -1}, {"duration": 0}, {"period": 2}, {"duration": 2, "period": 2}, {"start": "2"}],
)
def test_times_that_make_no_sense_are_refused(times):
    with pytest.raises(InputError):
        Timing(**times)


def fault(name, category="Type-a", flow="ip", **times):
    injections = (Injection("s1", "add-flow", flow),)
    return PlannedFault(
        name, category, (), injections, frozenset(), SOURCE, 0, timing=Timing(**times)
    )


def stretches(*faults, hearing=0, found=()):
    def sought(stream):
        category = "Type-a" if stream is Stream.FUZZ else "Type-p"
        return [one for one in faults if one.category == category and one not in found]

    for packets, in_force in Stretches(CLOCKS, TimedFaults(None, faults), sought, hearing, 1000):
        yield packets, {one.name for one in in_force}


def test_without_times_both_streams_play_at_once():
    whole = {Stream.PRODUCTION: range(1_000_000), Stream.FUZZ: range(20_000)}
    assert list(stretches(fault("a"), fault("p", "Type-p"))) == [(whole, set())]


def test_each_stream_meets_a_fault_at_its_own_packets():
    faults = fault("p", "Type-p", start=2, duration=0.5), fault("a", start=2, duration=3, period=10)
    assert list(stretches(*faults)) == [
        ({Stream.PRODUCTION: range(2_000_000, 2_500_000)}, {"a", "p"}),
        ({Stream.FUZZ: range(2000, 2500)}, {"a", "p"}),
        ({Stream.FUZZ: range(2500, 5000)}, {"a"}),
        ({Stream.FUZZ: range(12_000, 15_000)}, {"a"}),
    ]


def test_the_time_limit_counts_from_the_faults_start():
    assert list(stretches(fault("a", start=50))) == [({Stream.FUZZ: range(50_000, 70_000)}, {"a"})]


def test_a_replay_ends_once_its_faults_are_found():
    flapping, found = fault("a", duration=1, period=2), []
    played = stretches(flapping, found=found)
    assert len(list(islice(played, 2))) == 2
    found.append(flapping)
    assert list(played) == []


def test_a_strategy_that_hears_is_asked_for_a_few_probes_at_a_time():
    ends = [packets[Stream.FUZZ].stop for packets, _ in stretches(fault("a"), hearing=2500)]
    assert ends == [1000, 2000, 3000, 20_000]


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (fault("f", flow="hard_timeout=3,ip,actions=drop"), "wall clock"),
        (fault("f", flow="idle_timeout=1,ip,actions=drop"), "wall clock"),
        (fault("f", duration=0.01, period=0.1), "1,000 of its periods"),
        (fault("f", start=1e7), "starts after the last"),
    ],
)
def test_a_fault_that_cannot_follow_a_replays_clock_is_refused(wrong, cause):
    require_replayable([fault("f", flow="hard_timeout=0,ip,actions=drop")], TRAFFIC, 100)
    with pytest.raises(InputError, match=f"the fault 'f': .*{cause}"):
        require_replayable([wrong], TRAFFIC, 100)

import json
from random import Random

import pytest

from pazz.cli import main
from pazz.evaluation.benchmarks import targets
from pazz.evaluation.benchmarks.collisions import measure_collisions
from pazz.evaluation.benchmarks.targets import Bench, Figure


def test_small_runs_give_figures_with_methods(monkeypatch):
    for name, value in {"_RUNS": 1, "_UPDATES": 30, "_SAMPLES": 200}.items():
        monkeypatch.setattr(targets, name, value)
    bench = Bench(0, is_synthetic=True, recipes={"fat-tree": {"builder": "fat-tree", "rules": 900}})
    figures = [*bench.run("updates"), *bench.run("tester")]
    assert len(figures) == 6
    assert all(figure.value > 0 and figure.method for figure in figures)


@pytest.mark.parametrize(("value", "status"), [(5, 0), (4.9, 1)])
def test_a_missed_target_sets_the_exit_status(monkeypatch, capsys, value, status):
    figures = [Figure("ratio", value, "x", "made up", at_least=5), Figure("time", 9, "s", "too")]
    monkeypatch.setattr(Bench, "run", lambda *_: figures)
    assert main(["bench", "hsa", "--synthetic", "--json"]) == status
    assert [one["met"] for one in json.loads(capsys.readouterr().out)["figures"]] == [
        not status,
        None,
    ]


def test_an_unknown_part_is_refused(capsys):
    assert main(["bench", "update"]) == 2
    assert "updates" in capsys.readouterr().err


def test_rule_tags_collide_as_often_as_random_numbers_would():
    events = {one.event: one for one in measure_collisions(3, 256, 500, Random(1))}
    # 256 draws from 65,536 values repeat with probability 0.393; this is four deviations wide.
    assert 0.30 < events["verify-rule"].hits / 500 < 0.48
    assert events["same-report"].hits <= events["both"].hits < events["verify-rule"].hits

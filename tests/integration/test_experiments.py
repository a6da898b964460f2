"""The experiments behind the paper's questions, on real switches and a small network."""

import json

import pandas as pd
import pytest

from pazz.cli import main
from pazz.evaluation.job.ryu import find_ryu

PROFILE = """
routes: synthetic
fault_count: 8
traffic: {edges: socket, time_limit: {production: 0.1, fuzz: 20}}
topologies:
  small:
    builder: grid
    size: 2
    rules: 400
    cables_per_link: 2
    multipath: {paths: 400}
    draw_pairs: true
    sweep_addresses: {per_rule: 10}
    flows_per_rule: {production: 0.5, fuzz: 40}
faults:
  sweep: {area: boundary, length: 7}
  residual: {length: 6, midway: 1}
experiments:
  detection: {repetitions: 1, sampling: [5], strategies: [pazz, exhaustive], unlooped: [5]}
  as_published: {repetitions: 1, topology: small, seconds: 1}
  sensitivity:
    {repetitions: 1, topology: small, lengths: {sweep: [8]}, sweep_addresses: [1073741824]}
"""


@pytest.fixture
def run_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name, changes=""):
        (tmp_path / "small.yaml").write_text(PROFILE)
        (tmp_path / "mine.yaml").write_text(f"extends: small.yaml\n{changes}")
        (tmp_path / "pace.json").write_text('{"format": 1, "calibration": {"pace": 10000}}')
        for step in (
            "plan mine.yaml --output plan.json",
            "translate plan.json small --output net",
            f"job plan.json {name}.small.1 --network net --calibration pace.json --output job.json",
        ):
            assert main(["step", *step.split()]) == 0
        tables = json.loads((tmp_path / "job.json").read_text())["tables"]
        return {table: pd.DataFrame(rows) for table, rows in tables.items()}

    return run


def test_every_strategy_finds_the_faults_at_the_boundary_and_midway(run_job):
    tables = run_job("detection")
    probed = tables["faults"].query("category == 'Type-a'")
    assert set(probed["strategy"]) == {"pazz", "exhaustive", "exhaustive-unlooped"}
    assert set(zip(probed["name"], probed["midway"], strict=True)) == {
        ("sweep", False),
        ("residual", True),
    }
    assert set(tables["faults"]["outcome"]) == {"detected"}
    assert (probed["hits"] >= 1).all()
    assert (probed.query("strategy == 'pazz' and name == 'sweep'")["sweep_flows_hit"] > 0).all()
    assert (probed.query("strategy == 'exhaustive-unlooped'")["flows"] > 4000).all()
    rounds = tables["rounds"]
    assert rounds["false_findings"].sum() == 0
    assert 3 < rounds["probes_through_faults"].sum() / rounds["sampled_through_faults"].sum() < 8


def test_probes_that_never_leave_the_sweep_area_get_a_warning(run_job, capfd):
    traffic = "traffic: {fuzz: {flows: 500}, time_limit: {fuzz: 0.2}}\n"
    faults = run_job("detection", traffic + "experiments: {detection: {strategies: [pazz]}}")[
        "faults"
    ]
    assert "the 500 probes never leave the sweep area" in capfd.readouterr().err
    assert set(faults.query("name == 'residual'")["outcome"]) == {"censored"}


def test_the_map_widens_the_sweep_area(run_job):
    faults = run_job("sensitivity", "traffic: {time_limit: {fuzz: 0.05}}")["faults"]
    assert list(faults["sweep_addresses"].unique()) == [pytest.approx(2**30, abs=256)]
    hits = faults.groupby("strategy")["flows_hit"].mean()
    assert hits["pazz"] / hits["exhaustive"] == pytest.approx(4, rel=0.3)


@pytest.mark.skipif(not find_ryu(), reason="set-up could not install Ryu")
def test_a_trial_runs_under_ryu_on_cables(run_job):
    tables = run_job("as_published")
    assert list(tables["as_published"]["cables"]) == [8]
    assert set(tables["faults"].query("category == 'Type-p'")["outcome"]) == {"detected"}
    assert tables["rounds"]["false_findings"].sum() == 0

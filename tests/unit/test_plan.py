"""Planning a profile: its sweeps, and what is refused before any job."""

from pathlib import Path

import pytest

from pazz import InputError
from pazz.evaluation.plan.step import plan

START = """\
plugins: [planned.py]
routes: synthetic
topologies:
  net: {builder: grid, size: 2, rules: 400}
experiments:
  drawings: {}
  detection: {repetitions: 1, sampling: [10], strategies: [pazz, stepping]}
"""
PLUGIN = """\
import pazz
@pazz.strategy("stepping")
def stepping(corpus, random, step=1, share: float | None = None, ports=(1, 2), divisor=1):
    yield f"tcp,tp_dst={80 // divisor}"
@pazz.topology("broken")
def broken():
    return pazz.Layout([("a", "b"), ("c", "d")], ["a"], "d")
@pazz.fault_type("passing")
def passing(site, flow="ip", start=None):
    at = site.path[0]
    return pazz.Fault(at.match, [f"{at.switch} {flow}"])
"""


@pytest.fixture
def planned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("planned.py").write_text(PLUGIN)
    Path("start.yaml").write_text(START)

    def make(*lines):
        Path("mine.yaml").write_text("\n".join(["extends: start.yaml", *lines]))
        return plan("mine.yaml", Path("plan.json"))

    return make


def test_a_sweep_repeats_only_the_jobs_that_read_it(planned):
    made = planned("traffic: {fuzz: {rate: [500, 2e3]}}")
    assert {name: job.get("point") for name, job in made["jobs"].items()} == {
        "drawings.net.1": None,
        "detection.net.1": {"traffic.fuzz.rate": 500},
        "detection.net.1--at-2": {"traffic.fuzz.rate": 2000},
    }
    assert made["config"]["traffic"]["fuzz"]["rate"] == 500


def test_sweeps_mix_and_only_those_of_a_topology_make_new_networks(planned):
    jobs = planned("fault_count: [1, 2, 3]", "topologies: {net: {rules: [400, 800]}}")["jobs"]
    assert len(jobs) == 2 + 6
    networks = {(job["network"], job["point"]["topologies.net.rules"]) for job in jobs.values()}
    assert networks == {("net", 400), ("net--at-2", 800)}


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("strategies: {stepping: {step: [1, 2]}}", "strategies.stepping.step"),
        ("strategies: {stepping: {share: [0.1, 0.2]}}", "strategies.stepping.share"),
        ("strategies: {stepping: {ports: [1, 2]}}", None),
        ("faults: {sweep: {length: [24, 26]}}", "faults.sweep.length"),
        ("faults: {match: {start: [1, 2]}}", "faults.match.start"),
        ("faults: {new: {type: passing, share: 1, flow: del-flows, start: [1, 2]}}", None),
    ],
)
def test_an_option_is_swept_only_if_it_takes_a_number(planned, line, key):
    assert list(planned(line)["config"].get("sweeps", [])) == ([key] if key else [])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fault_count: [5, 0]", "mine.yaml:2: fault_count: 0 is less than"),
        ("fault_count: [5, 5]", "mine.yaml:2: .*appears twice"),
        ("fault_count: [5, many]", "mine.yaml:2: .*not of type"),
        ("fault_count: []", "mine.yaml:2: .*not of type"),
        (f"fault_count: {list(range(1, 300))}", "mine.yaml:2: .*limit of 256 points"),
        ("experiments: {detection: {repetitions: [1, 2]}}", "mine.yaml:2: .*not of type"),
        ("detectors: {paper: {probes: [10, 20]}}", "no experiment of this profile reads it"),
        ("experiments: {detection: {strategies: [steping]}}", "mine.yaml:2: .*mean 'stepping'"),
        ("strategies: {stepping: {stride: 2}}", "mine.yaml:2: .*'stride'"),
        ("strategies: {pazz: {type: stepping}}", "mine.yaml:2: .*already a strategy named 'pazz'"),
        ("strategies: {stepping: {divisor: [1, 0]}}", "planned.py:4: ZeroDivisionError"),
        ("topologies: {other: {builder: broken, rules: 9}}", "no path leads from a to d"),
        ("faults: {match: {period: 2, duration: 3}}", "mine.yaml:2: .*duration that is shorter"),
        ("faults: {new: {type: passing, share: 1, flow: explode}}", "unknown command 'explode'"),
        (
            "faults: {new: {type: passing, share: 1, flow: 'add-flow hard_timeout=1,actions=1'}}",
            "the fault 'new': a rule's timeout runs by the wall clock",
        ),
        ("routes: [start.yaml]", "start.yaml:1: expected an IPv4 prefix"),
    ],
)
def test_what_a_job_would_fail_on_is_refused_by_the_plan(planned, line, message):
    with pytest.raises(InputError, match=message):
        planned(line)
    assert not Path("plan.json").exists()

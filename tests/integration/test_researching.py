"""The tutorials of a strategy, a detector, a timed fault and a sweep, and the study in Python."""

import math
import os
import re
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from manual import ROOT, described_columns, follow_tutorial, saved_files

import pazz

FILES = saved_files("extending.md")


def results_of(name):
    results = pazz.load_results(f"figures/{name}")
    columns = {column for rows in results.tables.values() for column in rows if "." not in column}
    assert columns - set(described_columns()) == set()
    return results


@pytest.mark.parametrize("name", ["neighbours", "ping", "passing", "flapping", "sweep"])
def test_each_tutorial_is_at_most_30_lines(name):
    own = [text for file, text in FILES.items() if file.startswith(f"{name}.")]
    assert 0 < "".join(own).count("\n") <= 30


@pytest.fixture
def installed_elsewhere(tutorial, monkeypatch):
    """Commands run the package as its wheel has it, outside the checkout."""
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tutorial]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tutorial.glob("*.whl"))) as wheel:
        wheel.extractall(tutorial / "site")
    monkeypatch.setenv("PYTHONPATH", str(tutorial / "site"))
    where = subprocess.check_output([sys.executable, "-c", "import pazz; print(pazz.__file__)"])
    assert os.fsdecode(where).startswith(str(tutorial / "site"))


@pytest.mark.usefixtures("installed_elsewhere")
def test_a_strategy_chooses_the_probes_of_a_trial():
    printed = follow_tutorial("reach=8", status=1)
    assert "type-a fault on s1 (confirmed)" in printed
    assert "The strategy neighbours chose the probes" in printed


def test_a_detector_gets_its_column_in_the_matrix(tutorial):
    follow_tutorial(" ping.yaml")
    results = results_of("ping")
    faults = results.compared.query("outcome != 'unobservable'")
    found = (faults["outcome"] == "detected").groupby(
        [faults[key] for key in ("detector", "dumps", "name")]
    )
    shares = found.mean()
    assert found.size().min() >= 3
    assert dict(shares["ping", "unread"]) == {"hole": 1, "match": 0}
    assert (shares["dumps", "truthful"].min(), shares["dumps", "misreported"].max()) == (1, 0)
    assert results.comparisons["healthy_blamed"].sum() == 0
    assert 'id="comparison"' in (tutorial / "figures/ping/report.html").read_text()


def test_a_timed_fault_is_seen_within_its_times_and_cleared_after_them(tutorial):
    """How close they come depends on the load, so test_locating.py has that, on a fake clock."""
    printed = follow_tutorial("--sampling 10", status=1)
    assert set(re.findall(r"fault on (s\d)", printed)) == {"s3"}
    seen, cleared = re.search(r"from second ([\d.]+) to second ([\d.]+)", printed).groups()
    assert 2 <= float(seen) < 5 <= float(cleared)


def test_a_replay_finds_timed_faults_only_by_packets_of_their_times(tutorial):
    follow_tutorial("flapping.yaml")
    results = results_of("flapping")
    found = results.faults.query("outcome == 'detected'").set_index("name")
    assert (found.loc[["match"], "packet"] / 1e6).between(0.5, 0.6).all()
    assert (found.loc[["sweep"], "packet"] / 1000 % 10).between(2, 5).all()
    assert list(found.loc[["sweep"], "seconds"]) == pytest.approx(
        list(found.loc[["sweep"], "packet"] / 1000 - 2)
    )
    assert results.rounds["false_findings"].sum() == 0


@pytest.mark.usefixtures("installed_elsewhere")
def test_a_sweep_of_two_strategies_adds_a_column_and_draws_their_curves(tutorial):
    """Its profile extends the strategy's, so one run covers both."""
    key = "topologies.small.sweep_addresses"
    assert f"All else is of the first: {key} = 2048" in follow_tutorial("sweep.yaml")
    faults = results_of("sweep").faults
    assert set(faults.loc[faults["outcome"] == "detected", "strategy"]) == {"pazz", "neighbours"}
    assert (tutorial / "figures/sweep/baseline-small.png").is_file()
    assert set(faults[key]) == {2048, 8192}
    assert (tutorial / f"figures/sweep/sweep-{key}-in-detection.png").is_file()
    points = pd.read_csv(f"figures/sweep/points-{key}-in-detection.csv")
    assert len(points) == 4
    assert (points["% of faults found, low"] < points["% of faults found, high"]).all()
    first = pd.read_csv("figures/sweep/detection-summary.csv")
    assert first["faults"].sum() == (faults[key] == 2048).sum()


@pytest.mark.parametrize("options", [[], ["-n"]])
def test_a_wrong_plugin_is_refused_before_any_job_and_its_message_comes_last(tutorial, options):
    (tutorial / "neighbours.py").write_text(
        FILES["neighbours.py"].replace("sweep.draw", "swep.draw")
    )
    command = [sys.executable, "-m", "pazz", "reproduce", "neighbours.yaml", *options]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode
    assert done.stdout.splitlines()[-1].startswith("pazz: neighbours.py:8: AttributeError")
    assert not (tutorial / "results/neighbours/networks").exists()


def test_the_study_runs():
    printed = subprocess.check_output([sys.executable, "examples/study.py"], cwd=ROOT, text=True)
    delays = [float(line.split()[1]) for line in printed.splitlines()[1:3]]
    assert all(0 <= delay < math.inf for delay in delays)
    assert re.search(r"^1000 +\d", printed, re.MULTILINE)

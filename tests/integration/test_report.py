"""The reference results, and the report drawn again from their CSV files."""

import math
import re

import pandas as pd
import pytest
from manual import ROOT, as_typed, block_with, described_columns

import pazz
from pazz.cli import main
from pazz.evaluation.plot.verdicts import MEANINGS
from pazz.evaluation.score.tidy import write_csv

REFERENCE = ROOT / "figures" / "reference"


def allowed(paper):
    """What the paper's value allows, by the rule in the manual."""
    numbers = [float(text) for text in re.findall(r"[\d.]+", paper.replace(",", ""))]
    if paper[0] in "≤≥":
        return (-math.inf, numbers[0]) if paper[0] == "≤" else (numbers[0], math.inf)
    return tuple(numbers) if len(numbers) == 2 else (0.75 * numbers[0], 1.25 * numbers[0])


def test_no_committed_verdict_is_contradicted_by_its_interval_or_its_reason():
    claims = pd.read_csv(REFERENCE / "claims.csv").fillna({"reason": "", "high": math.inf})
    assert set(claims["verdict"]) <= MEANINGS.keys()
    assert not re.search(r"\binf\b", (REFERENCE / "claims.csv").read_text())
    for claim in claims.itertuples():
        excuse = re.search("Another machine|chosen|generated to|fitted to|person", claim.reason)
        assert bool(excuse) == (claim.verdict in ("set by us", "not comparable", "not testable"))
        if not excuse:
            least, most = allowed(claim.paper)
            assert (claim.verdict == "differs") == (claim.high < least or claim.low > most)
            assert (claim.verdict == "reproduced") == (least <= claim.low <= claim.high <= most)


def test_each_question_has_a_firm_verdict_from_ten_runs():
    tally = pd.read_csv(REFERENCE / "tally.csv").dropna(subset="verdict")
    assert list(tally["question"]) == ["Q1", "Q2", "Q3", "Q4", "Q5"]
    assert set(tally["verdict"]) <= {"reproduced", "differs"}
    results = pazz.load_results(REFERENCE)
    faults = results.faults.query("experiment in ('detection', 'pairs')")
    for rows in (faults, results.statistics, results.overhead, results.engines):
        assert rows["repetition"].nunique() >= 10


def test_the_stated_speed_ups_do_not_depend_on_the_time_limit():
    claims = pd.read_csv(REFERENCE / "claims.csv")
    speed_ups = claims[claims["claim"].str.startswith("Speed-up")]
    halved = speed_ups["reason"].str.extract(r"the ratio is ([\d.]+)\.")[0].astype(float)
    assert list(halved) == pytest.approx(list(speed_ups["ours"]), rel=0.1)
    assert speed_ups["claim"].str.contains("sweep faults|residual.* faults").sum() == 6


def test_the_reference_is_what_the_manual_s_example_draws_from_its_data(tmp_path):
    (tmp_path / "figures").symlink_to(REFERENCE.parent)
    done = as_typed(block_with("pazz step", "commands.md"), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "redrawn"
    for name in ("claims.csv", "tally.csv", "locating.csv", "ablation-medians.csv", "summary.txt"):
        assert (folder / name).read_text() == (REFERENCE / name).read_text()
    drawn = {path.name for path in folder.glob("*.png")}
    assert drawn == {path.name for path in REFERENCE.glob("*.png")}
    front = {path.name for path in (folder / "0-start-here").iterdir()}
    assert {"0-report.html", "Figure-09a-detection.pdf", "Table-II-table-2.csv"} <= front
    questions = (folder / "report.html").read_text().partition("</ol>")[0].split("<li>")[1:]
    assert ["<figure" in question for question in questions] == [True] * 5


def test_results_of_an_earlier_release_open_and_predict_nothing(tmp_path):
    """They have a few faults of one run of each experiment, in the columns of 80f1cf8."""
    older, figures = ROOT / "tests" / "data" / "results-80f1cf8", tmp_path / "out"
    assert main(["step", "plot", str(older), "--output", str(figures)]) == 0
    claims = pd.read_csv(figures / "claims.csv").set_index("claim")["verdict"]
    assert claims["fat-tree at 1/100: time to detect half (s)"] == "not comparable"
    assert claims["Throughput lost to tagging, entry switch (%)"] == "inconclusive"
    for name in ("detection", "sensitivity", "scaling", "engines-paths", "overhead"):
        assert (figures / f"{name}.png").exists()
    report = (figures / "report.html").read_text()
    assert 'href="beyond.html"' in report
    assert 'id="locating"' in (figures / "beyond.html").read_text()
    assert 'id="locating"' not in report


def test_the_manual_describes_every_column_once():
    tables = pazz.load_results(REFERENCE).tables.values()
    described = described_columns()
    assert {column for rows in tables for column in rows} - set(described) == set()
    assert len(set(described)) == len(described)


def test_loaded_results_keep_text_as_text(tmp_path):
    for name in ("jobs", "config"):
        write_csv(pd.DataFrame({"name": ["007", "NA", "=1+1"]}), tmp_path / f"{name}.csv")
    results = pazz.load_results(tmp_path)
    assert list(results.jobs["name"]) == ["007", "NA", "=1+1"]
    with pytest.raises(AttributeError, match="one of: config, jobs"):
        _ = results.faults
    with pytest.raises(pazz.InputError, match=r"holds no jobs\.csv"):
        pazz.load_results(tmp_path / "nowhere")

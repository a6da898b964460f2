"""Verdicts and estimates, and the reference figures drawn again from their CSV files."""

import math
import re

import pandas as pd
import pytest
from manual import ROOT, described_columns

import pazz
from pazz.cli import main
from pazz.evaluation.plot.estimates import (
    Censored,
    Estimate,
    median_seconds,
    speed_up,
    speed_up_bound,
)
from pazz.evaluation.plot.numbers import cell_text, span_text
from pazz.evaluation.plot.verdicts import MEANINGS, Claim, at_least, at_most
from pazz.evaluation.score.tidy import write_csv

REFERENCE = ROOT / "figures" / "reference"


@pytest.mark.parametrize(
    ("paper", "ours", "verdict"),
    [
        (100, Estimate(105, 90, 120), "reproduced"),
        (100, Estimate(100, 50, 150), "inconclusive"),
        (100, Estimate(108, 107, 109), "differs"),
        (100, Estimate(50, 40, 60), "differs"),
        (100, Estimate(100), "inconclusive"),
        (at_most(1.1), Estimate(-0.2, -2.1, 1.6), "inconclusive"),
        (at_most(1.1), Estimate(-0.4, -1.8, 0.9), "reproduced"),
        (at_most(420), Estimate(Censored(237), 174, Censored(300)), "inconclusive"),
        (at_least(1), Estimate(Censored(7), 7, math.inf), "reproduced"),
        (at_least(1), Estimate(0.5, 0.4, 0.9), "differs"),
        (100, None, "not testable"),
    ],
)
def test_a_verdict_follows_from_the_interval(paper, ours, verdict):
    assert Claim("a claim", "s", paper, ours).verdict == verdict


@pytest.mark.parametrize("path", sorted(ROOT.glob("figures/reference*/claims.csv")))
def test_no_committed_verdict_is_contradicted_by_its_interval_or_its_reason(path):
    claims = pd.read_csv(path).fillna({"reason": "", "high": math.inf})
    assert set(claims["verdict"]) <= MEANINGS.keys()
    assert not re.search(r"\binf\b", path.read_text())
    for claim in claims.itertuples():
        excuse = re.search("does not (say|define)|Another|chosen|generated to|person", claim.reason)
        assert bool(excuse) == (claim.verdict in ("set by us", "not comparable", "not testable"))
        if not excuse:
            value = float(claim.paper.lstrip("≤≥ "))
            least, most = {"≤": at_most(value), "≥": at_least(value)}.get(
                claim.paper[0], (value, value)
            )
            assert (claim.verdict == "differs") == (claim.high < least or claim.low > most)
            if claim.verdict == "reproduced" and least != most:
                assert least <= claim.low <= claim.high <= most


def faults(strategy, *seconds):
    """None is a fault that was still unseen when the replay was cut off, at 7 of 10 seconds."""
    rows = [("detected" if one else "censored", one or 7) for one in seconds]
    return pd.DataFrame(rows, columns=["outcome", "seconds"]).assign(
        strategy=strategy, limit_seconds=10
    )


def test_faults_that_were_never_found_stay_in_the_estimates():
    assert median_seconds(faults("pazz", 1, 2, None)).value == 2
    assert median_seconds(faults("pazz", 1, None, None)).value == math.inf
    assert cell_text(median_seconds(faults("pazz", 1, None, None)).value) == "over 7"
    both = pd.concat([faults("pazz", 1, 3), faults("exhaustive", 2, None)])
    assert speed_up(both, "exhaustive").value == 3


@pytest.mark.parametrize(
    ("ours", "theirs", "text"),
    [
        ((1, 3), (2, 6), "2"),
        ((1, 3), (2, None), "at least 3"),
        ((2, None), (1, 5), "at most 0.5"),
        ((1, None), (None, None), "unknown: both missed faults"),
    ],
)
def test_a_ratio_with_censored_times_is_called_a_bound(ours, theirs, text):
    both = pd.concat([faults("pazz", *ours), faults("exhaustive", *theirs)])
    ratio = Estimate(speed_up(both, "exhaustive").value)
    claim = Claim("a speed-up", "", (2, 3), ratio, bound=speed_up_bound(both, "exhaustive"))
    assert claim.ours_text == text
    assert math.isnan(claim.row()["ours"]) == text.startswith("unknown")


def test_no_claim_pools_classes_of_faults_or_rests_on_one_run():
    claims = pd.read_csv(REFERENCE / "claims.csv", keep_default_na=False)
    speed_ups = claims[claims["claim"].str.startswith("Speed-up")]
    assert speed_ups["claim"].str.contains("sweep faults|residual faults").all()
    assert speed_ups["reason"].str.contains("exhaustive generation 0 of 1,167").any()
    of_hsa = claims[claims["claim"].str.startswith("HSA")]
    assert set(of_hsa["verdict"]) == {"not comparable"}


def test_the_reference_is_what_its_data_gives(tmp_path):
    assert main(["step", "plot", str(REFERENCE / "data"), "--output", str(tmp_path / "out")]) == 0
    for name in ("claims.csv", "locating.csv", "ablation-medians.csv", "summary.txt"):
        assert (tmp_path / "out" / name).read_text() == (REFERENCE / name).read_text()
    drawn = {path.name for path in (tmp_path / "out").glob("*.png")}
    assert drawn == {path.name for path in REFERENCE.glob("*.png")}
    front = {path.name for path in (tmp_path / "out" / "0-start-here").iterdir()}
    assert {"0-report.html", "Figure-09a-detection.pdf", "Table-II-table-2.csv"} <= front
    report = (tmp_path / "out" / "report.html").read_text()
    assert report.partition("</ol>")[0].count("<li>") == 6
    assert not drawn & {f"{title}.png" for title in re.findall("<h[23][^>]*>(.*?)<", report)}
    assert set(re.findall('href="#(.*?)"', report)) <= set(re.findall(' id="(.*?)"', report))


@pytest.mark.parametrize(
    ("low", "high", "text"),
    [(-1.517, 3.45e-05, "-1.52 to 0"), (-4e-4, 12.34, "0 to 12.3"), (0.00123, 5.0, "0.00123 to 5")],
)
def test_both_ends_of_an_interval_around_zero_are_equally_fine(low, high, text):
    assert span_text(low, high) == text


def test_the_manual_describes_every_column_once():
    tables, described = pazz.load_results(REFERENCE).tables, described_columns()
    assert {column for rows in tables.values() for column in rows} - set(described) == set()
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

"""Verdicts and estimates, and the reference figures drawn again from their CSV files."""

import math

import pandas as pd
import pytest
from manual import ROOT

from pazz.cli import main
from pazz.evaluation.plot.estimates import Estimate, median_seconds, speed_up
from pazz.evaluation.plot.verdicts import Claim

REFERENCE = ROOT / "figures" / "reference"


@pytest.mark.parametrize(
    ("ours", "options", "verdict"),
    [
        (Estimate(120, 90, 150), {}, "reproduced"),
        (Estimate(130, 90, 170), {}, "differs"),
        (Estimate(50, 40, 60), {}, "better"),
        (Estimate(50, 10, 90), {}, "differs"),
        (Estimate(50, 10, 90), {"at_most": True}, "reproduced"),
        (Estimate(50), {"better": None}, "differs"),
        (Estimate(200, 130, 300), {"better": "higher"}, "better"),
        (Estimate(math.inf, 10, math.inf), {"at_most": True}, "differs"),
        (None, {}, "not testable here"),
    ],
)
def test_a_verdict_follows_from_the_interval_and_the_tolerance(ours, options, verdict):
    assert Claim("a claim", 100, ours, **options).verdict == verdict


def faults(strategy, *seconds):
    """None is a fault that was still unseen when the replay was cut off, at 7 of 10 seconds."""
    rows = [("detected" if one else "censored", one or 7) for one in seconds]
    return pd.DataFrame(rows, columns=["outcome", "seconds"]).assign(
        strategy=strategy, limit_seconds=10
    )


def test_faults_that_were_never_found_stay_in_the_estimates():
    assert median_seconds(faults("pazz", 1, 2, None)).value == 2
    assert median_seconds(faults("pazz", 1, None, None)).value == math.inf
    both = pd.concat([faults("pazz", 1, 3), faults("exhaustive", 2, None)])
    assert speed_up(both, "exhaustive").value == 3


def test_the_reference_is_what_its_data_gives(tmp_path):
    assert main(["step", "plot", str(REFERENCE / "data"), "--output", str(tmp_path / "out")]) == 0
    for name in ("claims.csv", "locating.csv", "ablation-medians.csv", "summary.txt"):
        assert (tmp_path / "out" / name).read_text() == (REFERENCE / name).read_text()
    drawn = {path.name for path in (tmp_path / "out").glob("*.png")}
    assert drawn == {path.name for path in REFERENCE.glob("*.png")}

"""Detection times as they follow from sampling alone, with nothing measured.

A packet through a fault is sampled with a chance of 1/N. So the fault is unseen after `h` such
packets with a chance of (1 - 1/N)^h, and `h` follows from the headers in the replay's loop.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pazz.evaluation.plot.estimates import runs_of

_POINTS = 1500
_FIRST_SECOND = 1e-4


def has_closed_form(faults: pd.DataFrame) -> bool:
    """Older results lack the counts of flows, and a timed fault is not always there."""
    is_timed = "start" in faults and faults["start"].notna().any()
    return "flows" in faults and bool((faults["flows"] > 0).all()) and not is_timed


def moments(faults: pd.DataFrame) -> np.ndarray:
    """Seconds up to the time limit, close enough together to draw and integrate over."""
    return np.geomspace(_FIRST_SECOND, faults["limit_seconds"].max(), _POINTS)


def chance_found(faults: pd.DataFrame, seconds: np.ndarray) -> np.ndarray:
    """For each fault and each of these times, the chance that it has been seen by then.

    Its hits are taken to lie evenly within the loop's sweep area, and evenly within the rest.
    """
    columns = ["rate", "sampling", "flows", "flows_hit", "sweep_flows", "sweep_flows_hit"]
    rate, sampling, flows, hit, sweep, sweep_hit = faults[columns].to_numpy(float).T[:, :, None]
    laps, rest = np.divmod(rate * seconds, flows)
    hits = laps * hit + sweep_hit * np.minimum(rest / np.maximum(sweep, 1), 1)
    hits += (hit - sweep_hit) * np.maximum(rest - sweep, 0) / np.maximum(flows - sweep, 1)
    return np.asarray(1 - (1 - 1 / sampling) ** hits)


def expected_seconds_by_rank(faults: pd.DataFrame) -> list[np.ndarray]:
    """For each run, the expected time of its first detection, its second, and so on."""
    seconds, expected = moments(faults), []
    for _, run in runs_of(faults):
        # Row k: the chance that exactly k faults have been found, at each time.
        exactly = np.zeros((len(run) + 1, len(seconds)))
        exactly[0] = 1
        for found in chance_found(run, seconds):
            exactly = exactly * (1 - found) + np.roll(exactly, 1, axis=0) * found
        expected.append(np.trapezoid(exactly.cumsum(axis=0)[:-1], seconds, axis=1))
    return expected

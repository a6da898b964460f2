"""The test of a select group's shares."""

import numpy as np
import pytest

from pazz.probing.weights import healthy_shares, is_skewed

FLOWS = 384


def by_score(rng, weights):
    """As Open vSwitch's `hash` method chooses."""
    return np.bincount((rng.random((FLOWS, len(weights))) * weights).argmax(1), None, len(weights))


@pytest.mark.parametrize("weights", [(1, 1), (1, 3), (1, 100), (2, 3, 5), (1,) * 7, (1, 2, 4, 200)])
def test_healthy_weights_raise_no_alarm_in_1000_runs(weights):
    rng, shares = np.random.default_rng(1), healthy_shares(weights)
    for _ in range(1000):
        in_proportion = rng.multinomial(FLOWS, np.array(weights) / sum(weights))
        for counts in (in_proportion, by_score(rng, weights)):
            assert not is_skewed(counts.tolist(), [0] * len(weights), FLOWS, shares)


def test_wrong_shares_raise_it_but_lost_flows_do_not():
    shares = healthy_shares((1, 1))
    assert is_skewed([307, 77], [0, 0], FLOWS, shares)
    assert not is_skewed([192, 0], [192, 192], FLOWS, shares)
    assert is_skewed([0, 0, 0], [0, FLOWS, FLOWS], FLOWS, healthy_shares((1, 1, 1)))

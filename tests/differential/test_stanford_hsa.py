"""The HSA that works as Stanford's library does, against our control plane and plain counting."""

import itertools
from random import Random

import pytest

from pazz.controlplane.plane import ControlPlane
from pazz.evaluation.baselines.capped import Caps, run_capped
from pazz.evaluation.baselines.stanford_hsa import HeaderSpace, StanfordHsa
from pazz.evaluation.baselines.wildcards import size_of_product
from pazz.evaluation.routes.synthetic import synthetic_tables
from pazz.evaluation.translate.translation import translate


@pytest.fixture(scope="module")
def scenario():
    recipe = {"builder": "grid", "size": 3, "rules": 900, "multipath": 0.5, "cables_per_link": 2}
    return translate(recipe, synthetic_tables(1), 1)


def test_it_finds_our_paths_and_at_most_a_few_empty_ones(scenario):
    ours = set(ControlPlane(scenario.network).paths(*scenario.pair))
    theirs = list(StanfordHsa(scenario.network).paths(*scenario.pair))
    assert ours <= set(theirs)
    assert 500 < len(ours) <= len(theirs) <= 1.01 * len(ours)


def test_its_dependencies_are_the_pairs_of_rules_that_overlap(scenario):
    tables = scenario.network.rules.values()
    pairs = (pair for rules in tables for pair in itertools.combinations(rules, 2))
    overlapping = sum(first.match.overlaps(second.match) for first, second in pairs)
    assert StanfordHsa(scenario.network).dependencies == overlapping > 0


@pytest.mark.parametrize("seed", range(20))
def test_evaluating_gives_the_same_headers_in_as_many_wildcards_as_counted(scenario, seed):
    rng, engine = Random(seed), StanfordHsa(scenario.network)
    masks = [rng.randrange(1, 256) for _ in range(rng.randrange(5))]
    differences = [(rng.getrandbits(8) & mask, mask) for mask in masks]
    headers = HeaderSpace(0, 0, differences)
    wildcards = engine.evaluate(headers)
    assert len(wildcards) == size_of_product(differences)
    for header in range(256):
        assert headers.holds(header) == any(header & mask == value for value, mask in wildcards)


def test_evaluating_a_network_meets_the_memory_cap(scenario):
    caps = Caps(600, 250)
    run = run_capped("stanford-hsa", "evaluated paths", scenario.network, scenario.pair, caps)
    assert run.outcome == "memory cap"
    assert run.end.wildcards > 100_000

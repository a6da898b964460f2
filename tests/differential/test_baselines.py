import pytest
from packet_walker import PacketWalker
from random_networks import RandomNetwork

from pazz.evaluation.baselines.capped import Caps, run_capped
from pazz.evaluation.baselines.engines import is_installed, load_engine
from pazz.evaluation.routes.synthetic import synthetic_tables
from pazz.evaluation.translate.translation import translate


@pytest.mark.parametrize("name", ["hsa", "hsa-indexed", "plain-loop", "pyeda"])
def test_engines_agree_with_ours_and_the_packet_walker(name):
    if not is_installed(name):
        pytest.skip("PyEDA is an optional extra")
    # PyEDA remembers no results, so its time multiplies with each field and path.
    seeds, fields = ((3, 5, 7, 8), 1) if name == "pyeda" else (range(30), 3)
    found = 0
    for seed in seeds:
        case = RandomNetwork(seed, 3, fields=fields, acyclic=seed % 2)
        ours, theirs = load_engine("pazz")(case.network), load_engine(name)(case.network)
        walks = [PacketWalker(case.network, case.source, header) for header in case.headers()]
        for destination in case.topology.edges[1:]:
            paths = list(theirs.paths(case.source, destination))
            assert sorted(paths) == sorted(ours.paths(case.source, destination))
            found += len(paths)
            arrives = theirs.reachable(case.source, destination)
            for walk in walks:
                assert arrives(walk.header) == any(port == destination for port, _ in walk.paths)
    assert found > 2 * len(seeds)


@pytest.fixture(scope="module")
def tables():
    return synthetic_tables(1)


def grid(tables, size, rules):
    return translate({"builder": "grid", "size": size, "rules": rules}, tables, 1)


def test_engines_find_the_same_paths_in_their_own_processes(tables):
    scenario = grid(tables, 2, 400)
    ours, hsa = (
        run_capped(name, "paths", scenario.network, scenario.pair, Caps(600, 4096))
        for name in ("pazz", "hsa")
    )
    assert (ours.outcome, hsa.outcome) == ("finished", "finished")
    assert ours.end.paths == hsa.end.paths > 100
    assert [point.paths for point in hsa.progress[:4]] == [1, 2, 4, 8]


@pytest.mark.parametrize(("caps", "outcome"), [(Caps(0.3, 4096), "time"), (Caps(600, 1), "memory")])
def test_hitting_a_cap_is_a_result(tables, caps, outcome):
    scenario = grid(tables, 12, 10_000)  # Each header has 705,432 paths.
    run = run_capped("hsa", "paths", scenario.network, scenario.pair, caps)
    assert run.outcome == f"{outcome} cap"
    assert run.end.seconds > caps.seconds or run.end.megabytes > caps.megabytes

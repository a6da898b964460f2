"""Route tables, where the Stanford ones come from, GraphML, and the translation to rules."""

import functools
import hashlib
import http.server
import json
import os
import threading
from collections import Counter
from pathlib import Path
from random import Random

import pytest
from manual import ROOT

from pazz import InputError, PazzWarning, reach
from pazz.controlplane.plane import ControlPlane
from pazz.evaluation.plan.profiles import load_profile
from pazz.evaluation.plot.control_plane import PAPER_TABLE_II
from pazz.evaluation.routes.reading import read_route_table
from pazz.evaluation.routes.stanford import stanford_files
from pazz.evaluation.routes.synthetic import stanford_statistics, statistics_of, synthetic_tables
from pazz.evaluation.routes.tables import UNNAMED, Prefix
from pazz.evaluation.topologies.fat_tree import fat_tree
from pazz.evaluation.topologies.graphml import graphml
from pazz.evaluation.translate.pairs import with_drawn_pair
from pazz.evaluation.translate.scenario import load_scenario, save_scenario
from pazz.evaluation.translate.translation import translate
from pazz.paper.algorithm2 import fuzz_areas

DATA = ROOT / "tests" / "data"
CEF, GRAPH = (DATA / "routes" / "cef.txt").read_text(), (DATA / "alpine.graphml").read_text("utf-8")
FORWARDED = ["198.18.0.0/16", "198.18.4.0/24", "198.18.4.1/32", "198.19.128.0/20", "203.0.113.0/24"]
ROUTES = dict.fromkeys(FORWARDED, True) | {"0.0.0.0/8": False, "224.0.0.0/4": False}
WIPE = "\b" * 9 + " " * 9 + "\b" * 9


def routes(tmp_path, content):
    path = tmp_path / "routes.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return {str(prefix): bool(hops) for prefix, hops in read_route_table(path).items()}


@pytest.mark.parametrize(
    "content",
    [
        CEF,
        f"core-1#show ip cef\n{CEF}core-1#",
        f"core-1>sh ip cef\n{CEF}".replace("\n", "\r\n").encode("utf-16"),
        CEF.replace("198.18.4.0/24", f" --More-- {WIPE}198.18.4.0/24"),
        CEF.replace("198.18.4.0/24", "<--- More --->\n198.18.4.0/24"),
        CEF.replace("          198.19.0.2           Vlan3", "198.19.0.2"),
        "\n".join(map(str.strip, CEF.splitlines())),
        CEF + CEF,
    ],
)
def test_show_ip_cef_as_it_is_saved(tmp_path, content):
    assert routes(tmp_path, content) == ROUTES


def test_a_prefix_list_keeps_routes_that_look_like_prompts(tmp_path):
    text = "! ours\n198.18.0.0/16 # shared\n198.19.0.0/255.255.128.0#\n\n198.19.200.1\n"
    assert list(routes(tmp_path, text)) == ["198.18.0.0/16", "198.19.0.0/17", "198.19.200.1/32"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("198.18.0.1/16", "bits set past its length"),
        ("198.18.0.0 255.255.0.0", "with its length"),
        ("198.18.0.0/16 198.19.0.0/16", "one prefix a line"),
        ("198.18.0.9", "may be a next hop"),
        ("% Invalid input detected", "expected an IPv4 prefix"),
        ("203.0.113.0/24 drop", "both forwarded and discarded"),
    ],
)
def test_a_doubtful_route_is_refused(tmp_path, line, cause):
    with pytest.raises(InputError, match=f"routes.txt:2: .*{cause}"):
        routes(tmp_path, f"203.0.113.0/24 campus\n{line}\n")


@pytest.fixture
def publisher(tmp_path, monkeypatch):
    """Two tables on a loopback server: its folder, their listing, and the requests it got."""
    (folder := tmp_path / "published").mkdir()
    requests = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    server = http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=folder))
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    checksums = {}
    for name in ("a.txt", "b.txt"):
        (folder / name).write_text(CEF)
        checksums[name] = hashlib.sha256(CEF.encode()).hexdigest()
    listing = {"url": f"http://127.0.0.1:{server.server_port}", "sha256": checksums}
    (tmp_path / "source.yaml").write_text(json.dumps(listing))
    monkeypatch.setenv("PAZZ_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name in ("PAZZ_STANFORD_DIR", "PAZZ_STANFORD_URL"):
        monkeypatch.delenv(name, raising=False)
    yield folder, tmp_path / "source.yaml", requests
    server.shutdown()
    server.server_close()


def test_a_named_folder_is_checked_and_nothing_is_fetched(publisher, monkeypatch):
    folder, listing, requests = publisher
    monkeypatch.setenv("PAZZ_STANFORD_DIR", str(folder))
    assert stanford_files(listing) == [folder / "a.txt", folder / "b.txt"]
    (folder / "b.txt").write_text("edited")
    with pytest.raises(InputError, match=r"b\.txt: differs"):
        stanford_files(listing)
    assert not requests


def test_downloads_are_cached_and_a_damaged_copy_is_fetched_again(publisher):
    _, listing, requests = publisher
    first, _ = stanford_files(listing)
    first.write_text("damaged")
    assert [path.read_text() for path in stanford_files(listing)] == [CEF, CEF]
    assert requests == ["/a.txt", "/b.txt", "/a.txt"]


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_text("other")])
def test_a_failed_download_warns_once_and_is_not_kept(publisher, tmp_path, spoil):
    folder, listing, _ = publisher
    for path in folder.iterdir():
        spoil(path)
    with pytest.warns(PazzWarning, match="SYNTHETIC") as warned:
        assert stanford_files(listing) is None
    assert [one.category for one in warned].count(PazzWarning) == 1
    assert not list(tmp_path.glob("cache/**/*.txt"))


@pytest.fixture(scope="module", params=["synthetic", "stanford"])
def tables(request):
    if request.param == "synthetic":
        return synthetic_tables(1)
    if not os.environ.get("PAZZ_STANFORD_DIR"):
        pytest.skip("PAZZ_STANFORD_DIR is not set")
    return list(map(read_route_table, stanford_files()))


def test_the_tables_have_the_recorded_statistics(tables):
    found, recorded = statistics_of(tables), stanford_statistics()
    assert found["routes_per_router"] == pytest.approx(recorded["routes_per_router"], rel=0.02)
    assert found["outermost_forwarded"] == recorded["outermost_forwarded"]


@pytest.mark.parametrize("name", ["grid4", "grid9", "grid16", "fat-tree"])
def test_each_network_has_about_the_papers_rules_and_paths_for_a_drawn_pair(tables, name):
    rules, paths, length, *_ = PAPER_TABLE_II[name]
    scenario = translate(load_profile("quick")["topologies"][name], tables, 2, draw_pair=True)
    plane = ControlPlane(scenario.network)
    assert scenario.network.rule_count == pytest.approx(rules, rel=0.1)
    assert plane.reach(*scenario.pair).paths == pytest.approx(paths, rel=0.15)
    assert len(next(plane.paths(*scenario.pair))) == length + 1
    entry_rules = scenario.network.rules[scenario.sources[0].switch]
    commonest = Counter(rule.actions for rule in entry_rules).most_common(1)[0][1]
    assert commonest < 0.7 * len(entry_rules)
    sweep = plane.space.destinations(fuzz_areas(plane.corpus(*scenario.pair)).sweep)
    assert sweep == pytest.approx(9 * len(entry_rules), rel=0.05)
    assert scenario.flows["fuzz"] == 18 * len(entry_rules)


def test_drawn_pairs_differ_and_repeat():
    def drawn(seed):
        layout = with_drawn_pair(fat_tree(), Random(seed))
        return layout.sources[0], layout.destination

    pairs = list(map(drawn, range(30)))
    assert pairs == list(map(drawn, range(30)))
    assert len(set(pairs)) > 15
    assert {switch[0] for pair in pairs for switch in pair} == {"T"}


def test_a_share_of_multipath_in_a_profile_overrides_the_papers_paths(tables):
    recipe = load_profile("quick")["topologies"]["grid4"] | {"multipath": 1}
    rules = translate(recipe, tables, 1).network.rules["s1"]
    assert len({rule.actions for rule in rules if rule.actions}) == 1


def test_a_sweep_area_that_cannot_fit_is_refused():
    tables = [{Prefix(0, 1): UNNAMED, Prefix(3 << 30, 2): UNNAMED}]
    recipe = {"builder": "grid", "size": 2, "rules": 8, "sweep_addresses": 3_000_000_000}
    with pytest.raises(InputError, match="no room for so large a sweep area"):
        translate(recipe, tables, 1)


def test_a_translation_repeats_and_leaves_the_fuzzer_both_areas(tables, tmp_path):
    recipe = {"builder": "grid", "size": 2, "rules": 1000}
    save_scenario(scenario := translate(recipe, tables, 1), tmp_path / "net", "test")
    assert load_scenario(tmp_path / "net").network == translate(recipe, tables, 1).network
    assert translate(recipe, tables, 2).network != scenario.network
    areas = fuzz_areas(ControlPlane(scenario.network).corpus(*scenario.pair))
    assert all(area.satisfiable() for area in areas)


def test_own_routes_on_a_graphml_topology():
    recipe = {"builder": "graphml", "file": str(DATA / "alpine.graphml"), "rules": 600}
    recipe |= {"source": "Genève", "destination": "St. Gallen"}
    with pytest.warns(PazzWarning, match="only 7 prefixes"):
        scenario = translate(recipe, [read_route_table(DATA / "routes" / "cef.txt")], 1)
    # Three nested prefixes get in, and two parallel links lead to the last switch.
    found = reach(scenario.network, "Geneve:1", "St_Gallen:1")
    assert (found.paths, found.destinations) == (3 * 2, 1 << 16)


@pytest.mark.parametrize(
    "content",
    [
        GRAPH.encode("utf-8-sig"),
        f"\n{GRAPH}".replace("\n", "\r\n").encode("utf-16"),
        GRAPH.replace("utf-8", "mac-roman").encode("mac-roman"),
    ],
    ids=["mark", "utf-16", "declared"],
)
def test_graphml_as_it_is_saved(tmp_path, content):
    (tmp_path / "graph").write_bytes(content)
    layout = graphml(str(tmp_path / "graph"))
    assert sorted(layout.switches) == ["Basel", "Bern", "Chur", "Geneve", "St_Gallen", "Zurich"]
    assert (len(layout.links), layout.positions["Bern"]) == (8, (7.45, 46.95))


def test_graphml_keeps_equal_labels_apart_and_names_what_it_leaves_out(tmp_path):
    text = GRAPH.replace("Basel", "Bern").replace("</graph>", '<node id="alone"/></graph>')
    (tmp_path / "graph").write_text(text, "utf-8")
    with pytest.warns(PazzWarning, match="left out: alone"):
        assert {"Bern-0", "Bern-2"} < set(graphml(str(tmp_path / "graph")).switches)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GRAPH[:1500].encode(), r":\d+: not valid XML"),
        (GRAPH.encode("cp1252"), r":\d+: not valid utf-8"),
        (GRAPH.replace("46.95", "46,95").encode(), ": cannot read it as GraphML"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', ": XML entities"),
        (b"<html></html>", ": cannot read it as GraphML"),
    ],
    ids=["cut", "undeclared", "comma", "entity", "html"],
)
def test_bad_graphml_is_refused(tmp_path, content, message):
    (tmp_path / "graph").write_bytes(content)
    with pytest.raises(InputError, match=f"graph{message}"):
        graphml(str(tmp_path / "graph"))

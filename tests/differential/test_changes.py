"""`pazz validate --changes`, and the loops that begin and end on the way."""

import json
from ipaddress import ip_network

import pytest
from generated.networks import draw_case
from manual import block_with
from random_networks import RandomNetwork
from small_networks import write_network

import pazz
from pazz.cli import main
from pazz.controlplane.graph import Survey
from pazz.controlplane.header_space import HeaderSpace
from pazz.controlplane.loops import circling_headers
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.prefixes import destination_prefixes
from pazz.monitor.loop_watch import LoopWatch
from pazz.network.flow_syntax import FlowParser
from pazz.network.match_syntax import parse_match, terms

RING = """\
switches: {a: {dpid: 1}, b: {dpid: 2}, c: {dpid: 3}}
links: [["a:2", "b:3"], ["b:2", "c:3"], ["c:2", "a:3"]]
edges: ["a:1", "c:1"]
"""
ONWARD = "cookie=5,priority=16,ip,nw_dst=198.18.0.0/16,actions=output:2"
BACK = "c add-flow priority=24,ip,nw_dst=198.18.4.0/23,actions=output:2"


@pytest.fixture
def folder(tmp_path):
    return write_network(tmp_path / "net", RING, a=ONWARD, b=ONWARD, c="priority=1,actions=1")


@pytest.fixture
def spans(folder):
    def replay(*lines):
        (changes := folder / "changes").write_text("\n".join(lines))
        return [(o.begins, o.ends, *o.destinations) for o in pazz.validate(folder, changes).loops]

    return replay


def test_a_loop_ends_piece_by_piece(spans):
    found = spans(
        "# a comment",
        BACK,
        "b add-flow priority=25,ip,nw_dst=198.18.4.0/25,actions=drop",
        "c del-flows --strict priority=24,ip,nw_dst=198.18.4.0/23",
        BACK,
    )
    rest = "198.18.4.128/25", "198.18.5.0/24"
    assert found == [(2, 3, "198.18.4.0/25"), (2, 4, *rest), (5, None, *rest)]


@pytest.mark.parametrize(
    "ending",
    [
        "c del-flows ip",
        "b del-flows",
        "b del-flows cookie=5/-1",
        "b del-flows out_port=2",
        "c mod-flows ip,nw_dst=198.18.0.0/16 actions=output:1",
        "a add-flow in_port=1,actions=drop\nc add-flow in_port=1,actions=drop",
    ],
)
def test_each_way_to_end_a_loop(spans, ending):
    assert spans(BACK, ending) == [(1, 1 + len(ending.splitlines()), "198.18.4.0/23")]


@pytest.mark.parametrize(
    "line", ["b del-flows cookie=6/-1", "b del-flows table=1", "c del-flows --strict ip"]
)
def test_a_change_that_picks_no_rule_is_a_warning(folder, line):
    (changes := folder / "changes").write_text(f"{BACK}\n{line}")
    result = pazz.validate(folder, changes)
    assert [one.ends for one in result.loops] == [None]
    assert result.warnings == (f"{changes}:2: {line[0]} has no such rule, so nothing changes",)


def test_groups_begin_and_end_loops(spans):
    found = spans(
        "c add-group group_id=1,type=all,bucket=output:1",
        "c add-flow priority=9,ip,actions=group:1",
        "c insert-buckets group_id=1,command_bucket_id=last,bucket=output:2",
        "c remove-buckets group_id=1,command_bucket_id=last",
        "c mod-group group_id=1,type=select,bucket=output:2",
        "c del-groups group_id=1",
    )
    assert found == [(3, 4, "198.18.0.0/16"), (5, 6, "198.18.0.0/16")]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("d add-flow actions=drop", "switch"),
        ("a add-flow nw_dst=300.1.1.1,ip,actions=drop", "300"),
        ("a add-flow actions=group:7", "group 7"),
        ("a mod-flows ip", "actions="),
        ("a del-flows ip,actions=drop", "takes no"),
        ("a mod-group group_id=1,type=all", "no group 1"),
        ("a lose 2 30%", "only a trial"),
    ],
)
def test_a_wrong_change_is_refused_at_its_line(folder, capsys, line, cause):
    (changes := folder / "changes").write_text(f"{BACK}\n{line}\n")
    assert main(["validate", str(folder), "--changes", str(changes)]) == 2
    error = capsys.readouterr().err
    assert error.startswith(f"pazz: {changes}:2: ")
    assert cause in error


def test_a_loop_that_has_ended_still_sets_the_status(folder, capsys):
    (changes := folder / "changes").write_text(f"{BACK}\nc del-flows ip\n")
    assert main(["validate", str(folder), "--changes", str(changes), "--json"]) == 1
    (loop,) = json.loads(capsys.readouterr().out)["loops"]
    assert (loop["begins"], loop["ends"], len(loop["through"])) == (1, 2, 4)


def test_a_loop_is_printed_as_the_manual_shows_it(folder, capsys):
    (changes := folder / "changes").write_text(f"# a comment\n{BACK}\n\nc del-flows ip\n")
    main(["validate", str(folder), "--changes", str(changes)])
    assert block_with("loop:", "commands.md", "text") in capsys.readouterr().out


def test_the_monitor_warns_once_when_a_change_makes_a_loop(folder):
    plane, watch = ControlPlane(pazz.load_network(folder)), LoopWatch()

    def warnings():
        return watch.look(plane)

    assert warnings() == []
    rule = plane.add_rule("c", FlowParser().rule(BACK.split(maxsplit=2)[2]))
    (begun,) = warnings()
    assert "make a loop" in begun
    assert begun.endswith("198.18.4.0/23")
    assert warnings() == []
    plane.delete_rule("c", rule)
    assert "has ended" in warnings()[0]


@pytest.mark.parametrize(
    ("match", "expected"),
    [
        ("", ["0.0.0.0/0", "::/0"]),
        ("arp", []),
        ("tcp,nw_dst=10.0.0.1/255.255.255.253,tp_dst=80", ["10.0.0.1/32", "10.0.0.3/32"]),
        ("ip,nw_dst=0.0.0.1/0.0.0.1", ["0.0.0.1/0.0.0.1"]),
        ("ipv6,ipv6_dst=2001:db8::/32", [str(ip_network("2001:db8::/32"))]),
    ],
)
def test_destinations_are_written_as_prefixes(match, expected):
    space = HeaderSpace()
    headers = space.matching(*parse_match(terms(match), {}))
    assert list(destination_prefixes(space, headers)) == expected


def assert_tracks_a_rebuild(plane, changes):
    """Returns how often the looping headers changed."""
    space, standing, news = plane.space, [], 0
    for _ in changes:
        begun, ended = plane.take_loop_news()
        standing += begun
        news += bool(begun or ended)
        graph = ControlPlane(plane.network(), space).graph(*plane.topology.edges)
        survey = Survey(graph)
        looping = [*circling_headers(graph, survey.edges).values(), *survey.reentering.values()]
        assert space.union(o.headers for o in standing) == space.union(looping) & space.well_formed
    return news


def test_the_looping_headers_equal_a_rebuilds_after_every_change():
    def changes(plane, case):
        for _ in range(30):
            yield
            for _ in range(case.random.choice([1, 1, 1, 3])):
                rules = plane.rules(switch := case.random.choice(list(case.topology.dpids)))
                if rules and case.random.random() < 0.4:
                    plane.delete_rule(switch, case.random.choice(rules))
                else:
                    plane.add_rule(switch, case.rule(switch))

    cases = [RandomNetwork(seed, switches=3, rules=3) for seed in range(20)]
    planes = [(ControlPlane(case.network), case) for case in cases]
    assert sum(assert_tracks_a_rebuild(one[0], changes(*one)) for one in planes) > 40


@pytest.mark.filterwarnings("ignore::pazz.PazzWarning")
def test_the_same_where_rules_rewrite(tmp_path):
    def changes(plane):
        rules = [(switch, rule) for switch in plane.topology.dpids for rule in plane.rules(switch)]
        for change in (plane.delete_rule, plane.add_rule):
            for switch, rule in rules[:: len(rules) // 8 + 1]:
                yield
                change(switch, rule)

    news = rewriting = 0
    for seed in range(32):
        draw_case(seed).write(tmp_path / str(seed))
        plane = ControlPlane(pazz.load_network(tmp_path / str(seed)))
        rewriting += bool(plane.forwarding.traits.written)
        news += assert_tracks_a_rebuild(plane, changes(plane))
    assert rewriting > 3
    assert news > 10

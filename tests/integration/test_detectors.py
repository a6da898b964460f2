"""The built-in detectors, a user's own, and timed changes, each on the real switch."""

import pytest
from small_networks import FLOWS, write_network

import pazz
from pazz.controlplane.plane import ControlPlane
from pazz.evaluation.faults import TAGGING
from pazz.network.injections import parse_injection
from pazz.testbed.seal import run_sealed
from pazz.testbed.testbed import Testbed
from pazz.testbed.undoing import inject_for_now

PAIR = {"source": "s1:1", "destination": "s4:1"}
# Each fault has a /24 of its own, which s1 sends by way of s2.
NETS = {"lost": 0, "hidden": 1, "detour": 2, "healthy": 3}
FAULTS = [
    "s2 add-flow priority=99,ip,nw_dst=198.18.0.0/24,actions=drop",
    f"s2 add-flow priority=99,ip,nw_dst=198.18.1.0/24,actions={TAGGING}output:2",
    f"s1 add-flow priority=99,ip,nw_dst=198.18.2.0/24,actions={TAGGING}output:3",
]


@pytest.fixture
def network(tmp_path):
    flows = {
        switch: "\n".join(
            f"priority=24,ip,nw_dst=198.18.{net}.0/24,actions=output:{port}"
            for net in NETS.values()
        )
        for switch, port in (("s1", 2), ("s2", 2), ("s3", 2), ("s4", 1))
    }
    return pazz.load_network(write_network(tmp_path / "net", **flows))


@pytest.mark.parametrize(
    ("detector", "places"),
    [
        ("atpg", {"lost": "s2"}),
        ("veridp", {"lost": "s2", "detour": "s1"}),
        ("monocle", {"lost": "s2", "detour": "s1"}),
        ("dumps", {"lost": "s2", "hidden": "s2", "detour": "s1"}),
        ("paper", {"lost": None, "hidden": None, "detour": "s1"}),
    ],
)
def test_each_detector_finds_what_its_method_can(network, detector, places):
    options = {"probes": 100} if detector == "paper" else {}
    result = pazz.run_trial(
        network, FAULTS, detector=detector, options=options, seconds=0.1, **PAIR
    )
    found = {(pazz.Header(one.header)["nw_dst"] >> 8 & 255, one.switch) for one in result.findings}
    assert found == {(NETS[name], switch) for name, switch in places.items()}


@pytest.mark.parametrize("detector", ["atpg", "monocle"])
def test_a_dead_link_is_told_from_its_switches(network, detector):
    result = pazz.run_trial(network, "s2 lose 2 100%", detector=detector, seconds=0.1, **PAIR)
    assert [finding.link for finding in result.findings] == [("s2:2", "s4:2")]


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda lab: lab.dump("s1"), "add 'dumps' to its `sees`"),
        (lambda lab: lab.send(lab.production[:1])[0].hops, "add 'hops' to its `sees`"),
        (lambda lab: lab.send([lab.packet("s1:1", "udp")]), "sends='probes'"),
        (lambda lab: [pazz.Finding("lost", "s9", "udp")], "unknown switch 's9'"),
    ],
)
def test_a_detector_is_held_to_what_it_has_declared(network, act, cause):
    detector = pazz.detector("prying", sends="production")(lambda lab: act(lab))
    with pytest.raises(pazz.InputError, match=rf"test_detectors.py.*{cause}"):
        pazz.run_trial(network, detector=detector, seconds=0.1, **PAIR)


def test_a_detector_that_looks_at_nothing_gives_no_all_clear(network):
    with pytest.raises(pazz.PazzError, match="nothing is known"):
        pazz.run_trial(network, detector=pazz.detector("idle")(lambda lab: []), seconds=0.1)


def test_a_link_that_loses_frames_for_a_while_is_reported_as_cleared(network):
    inject = ["at 1 s2 lose 2 100%", "at 4 s2 lose 2 0%"]
    result = pazz.run_trial(network, inject, seconds=7, rate=1000, probe_rate=300, **PAIR)
    assert {(one.link, bool(one.cleared)) for one in result.findings} == {(("s2:2", "s4:2"), True)}
    assert result.findings[0].first_seen > result.started + 0.9


def test_a_timed_line_that_the_switch_refuses_ends_the_trial_at_that_line(network):
    with pytest.raises(pazz.InputError, match=r"inject:1: .*explode"):
        pazz.run_trial(network, "at 0.1 s1 add-flow ip,actions=explode", seconds=100, **PAIR)


def _before_amid_and_after(network, lines):
    testbed = Testbed(ControlPlane(network))

    def state():
        ports = testbed.ovs.vsctl(
            "--columns=name,ofport,link_state", "--format=csv", "list", "Interface"
        )
        dumps = testbed.dump("s1"), testbed.dump("s2"), testbed.dump_groups("s1"), ports
        return [sorted(dump.splitlines()) for dump in dumps]

    injections = [parse_injection(line, network.topology) for line in lines]
    testbed.prepare_for(injections)
    before = state()
    undoing = inject_for_now(testbed, injections)
    amid = state()
    testbed.inject(undoing)
    return before, amid, state()


def test_every_kind_of_change_can_be_taken_back(tmp_path):
    folder = write_network(tmp_path / "net", **FLOWS | {"s1": "priority=9,ip,actions=group:1"})
    (folder / "groups").mkdir()
    (folder / "groups/s1.groups").write_text(
        "group_id=1,type=select,bucket=output:2,bucket=output:3"
    )
    lines = [
        "s1 del-groups group_id=1",
        "s1 add-group group_id=7,type=all,bucket=output:2",
        "s1 add-flow table=3,cookie=5,hard_timeout=99,priority=9,ip,actions=group:7",
        "s2 mod-flows ip,actions=drop",
        "s2 add-flow actions=output:1",
        "s4 swap-ports 2 3",
        "s1 link-down 3",
    ]
    before, amid, after = run_sealed(_before_amid_and_after, pazz.load_network(folder), lines)
    assert all(old != new for old, new in zip(before, amid, strict=True))
    assert after == before

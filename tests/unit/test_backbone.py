"""The Stanford backbone's three files, as a network and as a topology of the evaluation."""

import json
import os
from ipaddress import collapse_addresses, ip_network

import pytest

import pazz
from pazz.cli import main
from pazz.evaluation.routes.backbone import read_backbone
from pazz.evaluation.routes.stanford import backbone_files
from pazz.evaluation.translate.backbone import BackboneSwitches

LINKS = """\
a_rtr up b_rtr_7_down_in inport
b_rtr_7_down_in permit b_rtr down
a_rtr up c_rtr down
b_rtr down a_rtr up
c_rtr down a_rtr up
c_rtr lan c_rtr_8_lan_out inport
"""
UPDATES = """\
+ acl b_rtr_7 access-list 7 deny 6 6 any null null null any null 20 23 900
+ acl b_rtr_7 access-list 7 permit 0 255 any null null null any null null null 800
+ acl c_rtr_8 access-list 8 permit 17 17 192.0.2.0 0.0.255.15 1024 null any null null null 900
+ fwd a_rtr 0 0 up 0
+ fwd a_rtr 3323068416 24 host 24
+ fwd b_rtr 3323068672 24 vlan1 24
+ fwd c_rtr 3323068672 24 lan 24
"""
LOOPING = """171.66.255.128/26 172.20.0.75 172.20.0.171 172.20.0.203 172.20.0.235 172.20.3.0/24
172.20.6.0/23 172.20.10.128/27 192.168.209.32/30"""


@pytest.mark.parametrize(
    ("header", "exits"),
    [
        ("tcp,tp_dst=24", ["b_rtr:one", "b_rtr:two"]),
        ("tcp,tp_dst=23", []),
        ("udp,nw_src=192.0.9.15,udp_src=1024", ["b_rtr:one", "b_rtr:two", "c_rtr:lan"]),
        ("udp,nw_src=192.0.9.16,udp_src=1024", ["b_rtr:one", "b_rtr:two"]),
        ("udp,nw_src=192.0.9.15,udp_src=1023", ["b_rtr:one", "b_rtr:two"]),
    ],
)
def test_segments_vlans_and_access_lists(tmp_path, header, exits):
    texts = {"topo": LINKS, "vlan": "b_rtr vlan1 one two down\n", "updates": UPDATES}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    network = BackboneSwitches(read_backbone(*map(tmp_path.joinpath, texts))).scenario().network
    paths = pazz.expect(network, "a_rtr:host", f"{header},nw_dst=198.18.1.1").paths
    assert sorted(one.exit for one in paths) == [str(network.topology.edge(e)) for e in exits]


@pytest.fixture
def unreachable(monkeypatch, tmp_path):
    """A download from a loopback port on which nothing listens."""
    monkeypatch.setenv("PAZZ_BACKBONE_URL", "http://127.0.0.1:1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("PAZZ_CACHE_DIR", str(tmp_path / "cache"))


def test_without_its_files_it_is_left_out_with_a_note(unreachable, tmp_path, monkeypatch, capsys):
    for name in ("PAZZ_STANFORD_DIR", "PAZZ_BACKBONE_DIR"):
        monkeypatch.delenv(name, raising=False)
    (profile := tmp_path / "mine.yaml").write_text("extends: quick\nroutes: synthetic\n")
    assert main(["step", "plan", str(profile), "--output", str(tmp_path / "plan.json")]) == 0
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert plan["left_out"] == ["stanford"]
    assert [name for name in plan["jobs"] if "stanford" in name or "quiet." in name] == [
        "locating.quiet.1"
    ]
    assert "PAZZ_BACKBONE_DIR" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::pazz.PazzWarning")
def test_the_real_updates_make_the_20_blocks_loop(unreachable, tmp_path):
    if not (os.environ.keys() & {"PAZZ_STANFORD_DIR", "PAZZ_BACKBONE_DIR"} and backbone_files()):
        pytest.skip("the backbone's files are not at hand")
    switches = BackboneSwitches(read_backbone(*backbone_files()))
    (changes := tmp_path / "changes").write_text("\n".join(switches.changes()))
    result = pazz.validate(switches.before_updates(), changes)
    blocks = list(map(ip_network, LOOPING.split()))
    for block, host in (("172.26.4.152/29", "172.26.4.153"), ("192.168.139.0/24", "192.168.139.1")):
        blocks += ip_network(block).address_exclude(ip_network(host))
    found = (ip_network(one) for loop in result.loops for one in loop.destinations)
    assert list(collapse_addresses(found)) == sorted(blocks)
    assert (len(blocks), result.edges, result.warnings) == (20, 148, ())
    assert all(loop.begins < result.changes / 2 < loop.ends for loop in result.loops)

"""Dumps as people paste them load, or get one message with the cause and the remedy."""

import shutil
import textwrap

import pytest
from manual import ROOT
from small_networks import write_network

import pazz

CASES = ROOT / "tests" / "data" / "cases"
ONE_SWITCH = 'switches: {s1: {dpid: 1}}\nedges: ["s1:1", "s1:2"]'
DUMPED = (
    " cookie=0x0, duration=0.021s, table=0, n_packets=0, n_bytes=0,"
    " priority=100,ip,nw_dst=198.18.2.0/24 actions=dec_ttl,output:2"
)


def refusal(folder):
    with pytest.raises(pazz.InputError) as caught:
        pazz.load_network(folder)
    assert "\n" not in caught.value.cause
    return caught.value.cause


@pytest.mark.parametrize(
    ("case", "words"),
    [("table-names", "--no-names"), ("wrapped-lines", "wrapped"), ("controller-exports", "JSON")],
)
def test_one_message_names_the_cause(case, words):
    assert words in refusal(CASES / case)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (textwrap.fill(DUMPED, 72), "wrapped"),
        ("\n".join(DUMPED[at : at + 40] for at in range(0, len(DUMPED), 40)), "wrapped"),
        ('{"flows": [{"priority": 5, "actions": ["OUTPUT:2"]}]}', "JSON"),
        ('<flow xmlns="urn:opendaylight:flow:inventory">\n</flow>', "XML"),
        (DUMPED.replace("dec_ttl", "dec_tll"), "dec_tll"),
    ],
)
def test_and_so_for_other_files_of_those_kinds(tmp_path, text, words):
    assert words in refusal(write_network(tmp_path, ONE_SWITCH, s1=text))


def test_table_names_load_once_the_topology_has_their_numbers(tmp_path):
    folder = shutil.copytree(CASES / "table-names", tmp_path / "net")
    topology = (folder / "topology.yaml").read_text()
    tables = "tables: {Entry: 0, SourceCheck: 10, Deliver: 20}, ports:"
    (folder / "topology.yaml").write_text(topology.replace("ports:", tables))
    (path,) = pazz.expect(folder, "s1:1", "ip,nw_src=198.18.1.5,nw_dst=198.18.2.1").paths
    assert (path.exit, len(path.hops)) == ("s1:2", 3)


def test_a_port_name_may_hold_a_space():
    (path,) = pazz.expect(CASES / "port-name-space", "s1:2", "ip").paths
    assert path.exit == "s1:1"


def test_several_tables_dumped_by_openflow_10_get_a_warning():
    with pytest.warns(pazz.PazzWarning, match="leaves out write_actions"):
        pazz.load_network(CASES / "openflow10-dump")

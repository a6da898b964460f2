"""Floods with more copies than the testbed's patch links have room for."""

import json

import pytest
from small_networks import write_network

from pazz.cli import main
from pazz.evaluation.faults import TAGGING

SWITCHES = {"s1": {"dpid": 1}, "s2": {"dpid": 2}}
TRUNKS, HOSTS = range(10, 26), range(100, 150)
FROM_THE_SOURCE = "priority=9,ip,in_port=1"


def outputs(ports):
    return ",".join(f"output:{port}" for port in ports)


def storm(folder):
    """The copy for s2 is the last, after many that s1 floods round its own cables."""
    links = [[f"s1:{port}", f"s1:{port + 1}"] for port in TRUNKS[::2]] + [["s1:2", "s2:1"]]
    topology = {"switches": SWITCHES, "links": links, "edges": ["s1:1", "s2:100"]}
    s1 = f"{FROM_THE_SOURCE},actions={outputs([*TRUNKS, 2])}"
    s1 += f"\npriority=1,ip,actions={outputs([1, *TRUNKS])}"
    return write_network(folder, json.dumps(topology), s1=s1, s2="ip,actions=output:100")


def broadcast(folder):
    """800 copies, and no loop."""
    links = [[f"s1:{port}", f"s2:{port}"] for port in TRUNKS]
    edges = ["s1:1", *(f"s2:{port}" for port in HOSTS)]
    topology = json.dumps({"switches": SWITCHES, "links": links, "edges": edges})
    s1, s2 = f"{FROM_THE_SOURCE},actions={outputs(TRUNKS)}", f"ip,actions={outputs(HOSTS)}"
    return write_network(folder, topology, s1=s1, s2=s2)


@pytest.fixture
def trial(tmp_path, capfd):
    def run(network, *options, fault=None):
        if fault:
            (inject := tmp_path / "fault.inject").write_text(fault)
            options += (f"--inject={inject}",)
        pace = "--seconds=1", "--rate=2", "--probe-rate=10", "--no-dumps"
        folder = str(network(tmp_path / "net"))
        main(["trial", folder, "--from=s1:1", "--to=s2:100", "--json", *pace, *options])
        printed = capfd.readouterr()
        return {one["switch"] for one in json.loads(printed.out)["findings"]}, printed.err

    return run


@pytest.mark.parametrize("network", [storm, broadcast])
def test_a_copy_that_the_links_cut_off_blames_no_switch(trial, network):
    blamed, said = trial(network)
    assert blamed == set()
    assert ("--links veth" in said) == (network is broadcast)


@pytest.mark.parametrize("network", [storm, broadcast])
def test_a_switch_that_drops_the_flood_is_still_pinned(trial, network):
    assert trial(network, fault="s1 del-flows ip")[0] == {"s1"}


def test_cables_show_one_lost_copy_of_a_broadcast(trial):
    fault = f"s1 mod-flows --strict {FROM_THE_SOURCE},actions={TAGGING}{outputs(TRUNKS[:-1])}"
    blamed, said = trial(broadcast, "--links=veth", fault=fault)
    assert (blamed, "--links veth" in said) == ({"s1"}, False)

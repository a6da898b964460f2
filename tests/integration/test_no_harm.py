"""What `pazz monitor` does to rules that are already there."""

import subprocess
import sys
import time

import pytest
from made_up_sflow import datagram
from small_networks import FLOWS, write_network

from pazz.controlplane.plane import ControlPlane
from pazz.network.folder import load_network
from pazz.switches.ovs_build import ensure_built, find_build
from pazz.testbed.ovs import OpenVSwitch
from pazz.testbed.seal import run_sealed
from pazz.tester.sflow import received
from pazz.tester.tester import Tester

THEIRS = "priority=7,udp,actions=group:9"


def meet_a_switch(folder, is_fork):
    """The switch's rules after one monitor, and after a second."""
    ovs = OpenVSwitch(find_build(patched=is_fork))
    ovs.start_switch("--enable-dummy=override")
    settings = "datapath_type=dummy fail_mode=secure other_config:datapath-id=0000000000000001"
    ovs.vsctl(*f"add-br s1 -- set Bridge s1 {settings}".split())
    ovs.vsctl("set-controller", "s1", "tcp:127.0.0.1:6653")
    ovs.vsctl("set", "Controller", "s1", "max_backoff=1000", "connection_mode=out-of-band")
    ovs.ofctl("add-group", "s1", "group_id=9,type=all,bucket=output:2")
    ovs.ofctl("add-flow", "s1", THEIRS)
    seen = []
    for _ in range(1 + is_fork):
        command = [sys.executable, "-m", "pazz", "monitor", folder, "--status=0.2", "--json"]
        started = time.monotonic()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as monitor:
            for line in monitor.stdout:
                is_met = '"switches_absent": 3' in line or '"switches_without_fork": 1' in line
                if is_met or time.monotonic() > started + 60:
                    monitor.terminate()
                    break
            monitor.stdout.read()
        seen.append((monitor.returncode, ovs.ofctl("dump-flows", "s1"), time.monotonic() - started))
    return seen


@pytest.fixture
def folder(tmp_path):
    return write_network(tmp_path / "net", **FLOWS)


def test_stock_open_vswitch_keeps_its_rules_and_the_monitor_fails(folder):
    ensure_built(patched=False)
    ((status, rules, _),) = run_sealed(meet_a_switch, folder, False)
    assert (status, "priority=7,udp" in rules, "198.18" in rules) == (2, True, False)


def test_other_rules_are_saved_and_right_ones_are_left_in_place(folder):
    (status, rules, _), (_, later, seconds) = run_sealed(meet_a_switch, folder, True)
    # No packet has passed, so the monitor could judge nothing.
    assert (status, "priority=7,udp" in rules, "198.18" in rules) == (2, False, True)
    flows, groups = sorted((folder / "replaced").iterdir())
    assert (THEIRS in flows.read_text(), "group_id=9" in groups.read_text()) == (True, True)
    assert float(later.partition("duration=")[2].partition("s")[0]) > seconds


def test_agents_with_one_address_are_told_apart_by_their_sender(folder):
    plane = ControlPlane(load_network(folder))
    tester = Tester(plane, plane.topology, plane.topology.edges)
    for number in range(5):
        starts = {"one host": 1, "another": 100}.items()
        tester.read(received(datagram([], sequence=at + number), host) for host, at in starts)
    assert tester.counts.lost_datagrams == 0

"""`pazz monitor` on live switches."""

import contextlib
import os
import signal
import time

import pytest
from live_monitor import LiveMonitor
from small_networks import FLOWS, write_network

from pazz.network.injections import parse_injection
from pazz.testbed.seal import run_sealed

GRACE, STALL = 5, 2


@contextlib.contextmanager
def paused(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def a_day_in_the_life(folder):
    monitor, seen = LiveMonitor(folder, 300), {}
    testbed = monitor.testbed

    def inject(line):
        testbed.inject([parse_injection(line, testbed.plane.topology)])

    for step in range(20):
        monitor.change_rules(step)
    monitor.send_rubbish()
    time.sleep(GRACE)
    seen["changed"] = monitor.wait_for_samples(2000)

    # As on a busy machine, first the switches and then the monitor get no turn for a while.
    with paused(testbed.ovs.switch_pid):
        time.sleep(STALL)
    monitor.wait_for_samples(1000)
    with paused(monitor.process.pid):
        testbed.ovs.kill_switch()
        testbed.ovs.start_switch()
        testbed.ovs.vsctl("set", "Bridge", "br1", "external_ids:restarted=yes")
        # What a switch may do before it has its rules: forward by others.
        for bridge, port in (("br0", 3), ("br2", 2), ("br3", 1)):
            testbed.ovs.ofctl("add-flow", bridge, f"actions=output:{port}")
        time.sleep(STALL)
    monitor.wait_for(lambda status: status["switch_connections"] >= 8)
    seen["stalled"] = monitor.wait_for_samples(4000)

    inject("s2 add-flow priority=99,ip,nw_dst=198.18.0.64/26,actions=output:2")
    seen["faulty"] = monitor.wait_for(lambda status: status["findings"])

    testbed.ovs.kill_switch()
    monitor.wait_for(lambda status: status["switches_absent"])
    testbed.ovs.start_switch()
    monitor.wait_for(lambda status: status["switch_connections"] >= 12)
    seen["restarted"] = monitor.wait_for_samples(2000)

    inject("s1 add-flow priority=99,ip,nw_dst=198.18.1.0/24,actions=output:2")
    seen["hidden"] = monitor.wait_for(lambda status: status["findings"] > 1)
    monitor.process.terminate()
    return seen | {"exit": monitor.process.wait(30), "log": monitor.findings()}


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = write_network(tmp_path_factory.mktemp("monitor") / "net", **FLOWS)
    return run_sealed(a_day_in_the_life, folder)


def test_1000_rule_changes_under_traffic_give_no_finding(seen):
    status = seen["changed"]
    assert (status["rule_changes"], status["findings"], status["inconsistent"]) == (1000, 0, 0)


def test_a_malformed_datagram_is_counted(seen):
    assert seen["changed"]["malformed_datagrams"] == 1


def test_stalls_and_a_restart_into_other_rules_are_no_fault(seen):
    status = seen["stalled"]
    assert (status["findings"], status["inconsistent"], status["unjudged"] > 0) == (0, 0, True)


def test_a_fault_injected_afterwards_is_reported(seen):
    assert (seen["log"][0]["kind"], seen["log"][0]["switch"]) == ("type-p-match", "s2")


def test_a_restart_of_the_switches_is_survived_and_is_no_fault(seen):
    assert (seen["restarted"]["switches_absent"], seen["restarted"]["findings"]) == (0, 1)


def test_probes_go_on_after_the_restart(seen):
    assert [finding["kind"] for finding in seen["log"][1:]] == ["type-a"]
    assert seen["exit"] == 1

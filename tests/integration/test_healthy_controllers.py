"""Trials under controllers that use meters, filters on groups, `ct` and port flags."""

import json
import struct

import pytest
from encoded_flows import encoded
from scripted_controller import command_for
from small_networks import write_network

from pazz.cli import main
from pazz.relay import messages as of
from pazz.switches.framing import message

NEAR, FAR = (f"priority=10,ip,nw_dst=198.{n}.0.0/16" for n in (18, 19))
RING = """\
switches: {s1: {dpid: 1}, s2: {dpid: 2}, s3: {dpid: 3}}
links: [["s1:2", "s2:2"], ["s2:3", "s3:2"], ["s1:3", "s3:3"]]
edges: ["s1:1", "s2:1", "s3:1"]
flags: {"s2:3": [no-flood], "s3:2": [no-flood]}
"""
DROPS_UDP = "s2 add-flow priority=50,udp,actions=drop"


def line_of(count):
    switches = {f"s{n}": {"dpid": n} for n in range(1, count + 1)}
    links = [[f"s{n}:2", f"s{n + 1}:1"] for n in range(1, count)]
    return json.dumps({"switches": switches, "links": links, "edges": ["s1:1", f"s{count}:2"]})


@pytest.fixture
def trial(tmp_path, capsys):
    def run(topology, messages, fault=""):
        folder = write_network(tmp_path / "net", topology, s1="actions=FLOOD")
        options = ["--seconds=3", "--rate=500", "--probe-rate=500", "--json"]
        if messages:
            options += ["--controller-command", command_for(tmp_path / "script", messages)]
        else:
            for switch in ("s2", "s3"):
                (folder / "flows" / f"{switch}.flows").write_text("actions=FLOOD")
        if fault:
            (tmp_path / "fault").write_text(fault)
            options += ["--inject", str(tmp_path / "fault")]
        assert main(["trial", str(folder), *options]) < 2, capsys.readouterr().err
        return json.loads(capsys.readouterr().out)

    return run


def blamed(result):
    return sorted((one["switch"], one["cause"]) for one in result["findings"])


def policed():
    meter = message(of.V13, of.METER_MOD, struct.pack(">HHIHHII4x", 0, 2, 1, 1, 16, 20, 0))
    flows = encoded(f"{NEAR},actions=output:2\n{FAR},actions=meter:1,output:2")
    return dict.fromkeys((1, 2), (meter, *flows))


def test_a_meter_blames_nobody_and_hides_neither_a_lost_rule_nor_its_own_change(trial):
    fault = f"s1 del-flows --strict {FAR}\ns2 mod-meter meter=1,pktps,band=type=drop,rate=1"
    assert blamed(trial(line_of(2), policed(), fault)) == [
        ("s1", "missing-rule"),
        ("s2", "changed-meter"),
    ]


def test_a_deletion_takes_the_rules_of_its_out_group_alone(trial):
    bucket = struct.pack(">HHII4xHHIH6x", 32, 0, 2**32 - 1, 2**32 - 1, 0, 16, 2, 0)
    group = message(of.V13, of.GROUP_MOD, struct.pack(">HBxI", 0, 2, 1) + bucket)
    flows = encoded(f"{NEAR},actions=output:2\n{FAR},actions=group:1")
    (everything,) = map(bytearray, encoded("actions=drop"))
    everything[24:26] = 255, 3
    deletions = (everything[:40] + number.to_bytes(4) + everything[44:] for number in (0, 1))
    messages = {dpid: [group, *flows, bytes(last)] for dpid, last in enumerate(deletions, 1)}
    result = trial(line_of(2), messages)
    assert (result["findings"], result["coverage"]["rules"]) == ([], 3)


def test_a_ct_on_each_of_ten_switches_loses_no_packet(trial):
    flows = f"{NEAR},actions=ct(table=1)\ntable=1,{NEAR},actions=output:2"
    result = trial(line_of(10), dict.fromkeys(range(1, 11), encoded(flows)))
    assert (result["findings"], result["coverage"]["rules_exercised"]) == ([], 20)


@pytest.mark.parametrize("is_relayed", [True, False])
def test_no_flood_ports_break_a_ring_and_hide_no_fault(trial, is_relayed):
    flood = dict.fromkeys((1, 2, 3), encoded("priority=10,actions=FLOOD", "OpenFlow10"))
    result = trial(RING, flood if is_relayed else None, DROPS_UDP.replace("50", "50000"))
    assert (result["loops"], blamed(result)) == ([], [("s2", "hidden-rule")])

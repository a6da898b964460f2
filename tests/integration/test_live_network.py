"""The monitor beside real hosts: it harms none, ordinary settings blame nobody, and alerts hold."""

import re
import signal
import struct
import subprocess
import time

import pytest
from encoded_flows import encoded
from lab import CONTROLLER, LOG, RELAY, Lab, mac_of, shell, wait_for_listener, wait_until
from scripted_controller import command_for
from small_networks import write_network

from pazz.relay import messages as of
from pazz.switches.framing import NICIRA, message
from pazz.testbed.seal import SCRATCH, run_sealed

THROUGH = "priority=5,in_port=1,actions=output:2,output:3\n"
THROUGH += "priority=5,in_port=2,actions=output:1\npriority=5,in_port=3,actions=output:1\n"


def probes_among_hosts():
    """An allow-list before NORMAL has probes take the hosts' own addresses, at every port."""
    lab = Lab(2)
    h1, h2, bare = lab.host(1, "s1", 1), lab.host(2, "s2", 1), lab.host(3, "s2", 4, is_exit=False)
    analyser = lab.host(4, "s1", 5)
    lab.vsctl(
        "-- --id=@p get Port s1-p5 -- --id=@m create Mirror name=span select-all=true"
        " output-port=@p -- set Bridge s1 mirrors=@m rstp_enable=true"
        " -- set Interface s1-p1 lldp:enable=true -- set Interface s1-p3 lldp:enable=true"
        f" -- set Bridge s2 other_config:hwaddr={mac_of(9)}"
    )
    for command in ("addr add 198.18.0.9/24 dev s2", "link set s2 up"):
        shell(f"ip {command}")
    flows = [f"priority=9,dl_src={mac_of(n)},actions=NORMAL" for n in (1, 2, 3, 9)]
    flows.append("priority=10,arp,arp_spa=198.18.0.2,arp_tpa=198.18.0.1,actions=NORMAL")
    lab.start_controller("\n".join([*flows, "priority=1,actions=drop"]))
    lab.start_relay("--packet-outs 1000")
    wait_until(lambda: lab.events("topology")[-1]["links"] and h1.ping(h2.address, 1))
    lab.wait_for_probes(1000)
    answered = [h1.ping(address, 20) for address in (h2.address, bare.address, "198.18.0.9")]
    lab.wait_for_probes(500)
    learnt = set().union(*(host.learnt_addresses() for host in (h1, h2, bare)))
    table = lab.ovs.appctl("fdb/show", "s2")
    return {
        "answered": answered,
        "strays": [(host.shims, host.probes) for host in (h1, h2, bare, analyser)],
        "discovery": [host.discovery_frames for host in (h1, h2, analyser)],
        "mirrored": analyser.frames,
        "learnt": learnt,
        "places": {mac: port for port, mac in re.findall(r"(\w+) +0 +(02:\S+)", table)},
        "moves": re.search(r"moved MAC entries *: (\d+)", lab.ovs.appctl("fdb/stats-show", "s2"))[
            1
        ],
        "warnings": lab.warnings(),
        "status": lab.stop_monitor(),
        "findings": lab.events("finding"),
    }


@pytest.fixture(scope="module")
def among_hosts():
    return run_sealed(probes_among_hosts)


def test_every_ping_is_answered_also_by_a_forgotten_port_and_the_bridge_itself(among_hosts):
    assert among_hosts["answered"] == [20, 20, 20]


def test_no_host_and_no_mirror_gets_a_shim_or_a_probe(among_hosts):
    assert among_hosts["strays"] == [(0, 0)] * 4
    assert (among_hosts["discovery"], among_hosts["mirrored"] > 40) == ([0, 0, 0], True)


def test_probes_teach_no_host_and_no_switch_an_address(among_hosts):
    assert among_hosts["learnt"] == set(map(mac_of, (1, 2, 3, 9)))
    places = {mac_of(1): "2", mac_of(2): "1", mac_of(3): "4", mac_of(9): "LOCAL"}
    assert (among_hosts["places"], among_hosts["moves"]) == (places, "0")


def test_a_mirror_lldp_and_a_spanning_tree_blame_nobody_and_blind_spots_are_named(among_hosts):
    assert (among_hosts["findings"], among_hosts["status"]) == ([], 0)
    assert re.search(r"s2:4 \(s2-p4\).*verify-exit=true", among_hosts["warnings"])
    assert "s1:5 (s1-p5) is the output of a mirror" in among_hosts["warnings"]


def a_day_of_alerts():
    lab, seen = Lab(2), {}
    h1, h2 = lab.host(1, "s1", 1), lab.host(2, "s2", 1)
    lab.start_controller(THROUGH)
    lab.start_relay("--packet-outs 4000")
    lab.wait_for_probes(200)
    rule = "priority=5,in_port=2"

    def count_up(kind, count):
        wait_until(lambda: len(lab.events(kind)) >= count)
        told = len(lab.events("status"))
        wait_until(lambda: lab.events("status")[told:])
        return re.findall(r"^pazz_findings.*", lab.metrics(), re.MULTILINE)

    lab.ofctl(f"--strict del-flows s2 {rule}")
    seen["broken"] = count_up("finding", 1)
    lab.ofctl(f"add-flow s2 {rule},actions=output:1")
    seen["mended"] = count_up("cleared", 1)
    lab.ofctl(f"add-flow s2 {rule},actions=mod_dl_src:{mac_of(7)},output:1")
    seen["broken again"] = count_up("finding", 2)
    lab.ofctl(f"add-flow s2 {rule},actions=output:1")
    count_up("cleared", 2)
    seen["findings"] = lab.events("finding")

    LOG.rename(SCRATCH / "rotated")
    lab.monitor.send_signal(signal.SIGHUP)
    wait_until(lambda: lab.events("status"))
    for count, change in enumerate(("no-forward", "forward"), 1):
        lab.ofctl(f"mod-port s2 1 {change}")
        count_up("port", count)
        lab.wait_for_probes(0 if change == "no-forward" else 200)
    shell("ip link set s1-p3 down")
    count_up("port", 4)
    shell("ip link set s1-p3 up")
    count_up("port", 6)
    lab.wait_for_probes(200)
    seen["ports"] = [(event["name"], event["state"]) for event in lab.events("port")]
    seen["answered"] = h1.ping(h2.address)

    lab.start_controller("priority=9,udp,actions=drop", port=6654)
    lab.vsctl(
        '--id=@c create Controller target="tcp:127.0.0.1:6654" -- add Bridge s2 controller @c'
    )
    lab.vsctl("del-controller s1")
    wait_until(lambda: "another controller" in lab.warnings() and "absent" in lab.warnings())
    seen["absent"] = lab.status()["absent"], lab.metrics()
    lab.stop_monitor()
    return seen | {"warnings": lab.warnings(), "later": lab.events("finding", "withdrawn")}


@pytest.fixture(scope="module")
def alerts():
    return run_sealed(a_day_of_alerts)


def test_a_fault_that_comes_back_is_described_afresh(alerts):
    first, second = alerts["findings"]
    assert [(one["number"], one["cause"]) for one in (first, second)] == [
        (1, "missing-rule"),
        (2, "action-flip"),
    ]
    assert second["first_seen"] > first["last_seen"]
    assert first["rule_to_mend"] == "cookie=0x0, priority=5,in_port=2 actions=output:1"
    assert first["summary"].startswith("Switch s2 drops packets")
    assert second["port_names"][second["actual_path"][-1]] == "s2-p1"


def test_the_metrics_say_what_is_open_and_where(alerts):
    hole = 'pazz_findings_open{kind="blackhole",switch="s2"}'
    assert alerts["broken"] == ["pazz_findings_total 1.0", f"{hole} 1.0"]
    assert alerts["mended"] == ["pazz_findings_total 1.0", f"{hole} 0.0"]
    assert alerts["broken again"] == [
        "pazz_findings_total 2.0",
        f"{hole} 0.0",
        'pazz_findings_open{kind="type-p-action",switch="s2"} 1.0',
    ]


def test_after_a_hangup_the_new_log_tells_of_ports_and_the_hosts_still_talk(alerts):
    assert alerts["ports"][:2] == [("s2-p1", "no-forward"), ("s2-p1", "forwarding")]
    assert sorted(alerts["ports"][2:4]) == [("s1-p3", "down"), ("s2-p2", "down")]
    assert (alerts["answered"], alerts["later"]) == (5, [])


def test_a_second_controller_and_an_absent_switch_are_named_and_not_judged(alerts):
    assert "s2 has another controller" in alerts["warnings"]
    assert "s1 is absent" in alerts["warnings"]
    names, metrics = alerts["absent"]
    assert (names, 'pazz_switch_absent{switch="s1"} 1.0' in metrics) == (["s1", "s2"], True)


STICKY = (
    "group_id=1,type=select,selection_method=hash,selection_method_param=7,fields=ip_src,"
    "bucket=bucket_id:4,weight:3,actions=output:2,bucket=bucket_id:9,actions=output:3"
)
PLAIN = "group_id=2,type=select,bucket=bucket_id:0,actions=output:2"


def as_the_controller():
    """The controller's address is one that the switch takes for in-band."""
    lab = Lab(1, tags_itself=False)
    h1, h2, _, stranger = (lab.host(n, "s1", n) for n in (1, 2, 3, 4))
    shell("ip link add mgmt type veth peer name mgmt2")
    for command in ("addr add 198.18.0.100/24 dev mgmt", "link set mgmt up", "link set mgmt2 up"):
        shell(f"ip {command}")
    h2.run("ip addr add 198.18.0.100/24 dev eth0")
    flows = (
        "priority=9,udp,importance=7,send_flow_rem,actions=group:1\n"
        "priority=8,tcp,actions=drop\npriority=1,actions=FLOOD"
    )
    topology = 'switches: {s1: {dpid: 1}}\nedges: ["s1:1", "s1:2", "s1:3"]'
    folder = write_network(SCRATCH / "net", topology, s1=flows)
    (folder / "groups").mkdir()
    (folder / "groups" / "s1.groups").write_text(f"{STICKY}\n{PLAIN}\n")
    lab.start_monitor(f"{folder} --controller tcp:198.18.0.100")
    lab.connect(CONTROLLER, host="198.18.0.100")
    lab.ofctl("mod-port s1 3 no-flood", versions="OpenFlow10")
    wait_until(lambda: "in-band" in lab.warnings() and lab.events("port"))
    lab.wait_until_all_are_judged()
    time.sleep(1)
    answered = h1.ping("198.18.0.100"), stranger.ping(h2.address)
    with_telnet = f"ip netns exec h1 timeout 2 bash -c 'echo >/dev/tcp/198.18.0.100/{CONTROLLER}'"
    subprocess.run(with_telnet, shell=True, stderr=subprocess.DEVNULL)
    wait_until(lambda: lab.status()["packet_outs"] > 5)
    held = [lab.ofctl(f"dump-{what} s1", versions="OpenFlow15") for what in ("groups", "flows")]
    with (folder / "flows" / "s1.flows").open("a") as file:
        file.write("priority=20,icmp,actions=meter:5,output:2\n")
    wait_until(lambda: "refused" in lab.warnings())
    lab.stop_monitor()
    return *held, answered, lab.warnings(), lab.events("finding"), lab.ofctl("dump-meters s1")


@pytest.fixture(scope="module")
def as_controller():
    return run_sealed(as_the_controller)


def test_rules_and_groups_keep_every_setting_or_are_refused(as_controller):
    groups, flows, _, warnings, _, meters = as_controller
    assert sorted(groups.split()[-2:]) == [STICKY, PLAIN]
    assert re.search("send_flow_rem importance=7, .*priority=9,udp", flows)
    assert ("s1 refused" in warnings, "meter=5" in meters) == (True, False)


def test_in_band_control_no_flood_and_an_unlisted_port_are_named_and_blame_nobody(as_controller):
    _, _, answered, warnings, findings, _ = as_controller
    assert (answered, findings) == ((5, 5), [])
    assert "s1 has in-band control" in warnings
    assert "s1:4 (s1-p4) is not in the topology" in warnings


def nicira(subtype, body):
    return message(of.V10, of.VENDOR, struct.pack(">II", NICIRA, subtype) + body)


def under_a_controller_like_pox():
    """It asks for Nicira's packet-ins, and has rules on registers that expire in table 1."""
    lab = Lab(2)
    h1, h2 = lab.host(1, "s1", 1), lab.host(2, "s2", 1)
    flows = "actions=load:7->NXM_NX_REG0[],resubmit(,1)\n"
    flows += THROUGH.replace("priority", "table=1,priority")
    flows += "table=1,priority=9,reg0=7,udp,hard_timeout=5,actions=output:1\n"
    flows += "table=1,priority=8,reg0=7,tcp,actions=output:1\n"
    flows += "table=1,priority=7,reg0=7,sctp,actions=group:9\n"  # It is refused.
    script = [nicira(16, (1).to_bytes(4)), nicira(15, b"\1".ljust(8, b"\0"))]
    script += encoded(flows, "OpenFlow10")
    subprocess.Popen(command_for(SCRATCH / "script", {1: script, 2: script}).split())
    wait_for_listener(CONTROLLER)
    lab.start_relay("--packet-outs 2000")
    wait_until(lambda: "udp" not in lab.ofctl("dump-flows s2", versions="OpenFlow10"))
    time.sleep(3)
    lab.wait_for_probes(500)
    answered = h1.ping(h2.address)
    status = lab.stop_monitor()
    return lab.events("topology")[-1]["links"], answered, lab.events("finding", "warning"), status


def test_niciras_messages_in_openflow_10_are_followed():
    assert run_sealed(under_a_controller_like_pox) == ([["s1:3", "s2:2"]], 5, [], 0)


def with_tls():
    lab = Lab(1)
    key, certificate = SCRATCH / "key.pem", SCRATCH / "certificate.pem"
    shell(f"openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=s -keyout {key} -out {certificate}")
    (SCRATCH / "flows").write_text(THROUGH)
    controller = f"pssl:{CONTROLLER}:127.0.0.1 -p {key} -c {certificate} -C {certificate}"
    controller += f" -O OpenFlow13 --with-flows {SCRATCH}/flows"
    program = lab.ovs.find("ovs-testcontroller")
    subprocess.Popen([program, *controller.split()], env=lab.ovs.environment)
    wait_for_listener(CONTROLLER)
    lab.start_monitor(f"--controller {RELAY} --upstream {CONTROLLER}")
    lab.vsctl(
        f"set-ssl {key} {certificate} {certificate} -- set-controller s1 ssl:127.0.0.1:{RELAY}"
    )
    wait_until(lambda: "in_port=3" in lab.ofctl("dump-flows s1") and lab.warnings())
    return lab.warnings(), lab.stop_monitor()


def test_a_switch_that_speaks_tls_keeps_its_controller_and_is_not_judged():
    warnings, status = run_sealed(with_tls)
    assert ("speaks TLS" in warnings, status) == (True, 2)

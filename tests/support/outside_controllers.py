"""Other people's controllers on a testbed, with the monitor as relay. Use inside `run_sealed`."""

import json
import os
import random
import re
import time
import urllib.request
from collections import Counter
from dataclasses import replace
from functools import partial
from ipaddress import IPv4Interface
from itertools import cycle, islice

from manual import ROOT

from pazz.controlplane.address import Address
from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.errors import PazzError
from pazz.fuzzer.production import production_headers
from pazz.monitor.monitor import Monitor
from pazz.monitor.site import Settings, connect
from pazz.network import fields as f
from pazz.network.action_syntax import format_actions
from pazz.network.exactness import inexact_causes
from pazz.network.flow_syntax import format_rule_key
from pazz.network.frames import SIGNED_PROBE
from pazz.network.model import Network, output
from pazz.network.topology_file import read_topology
from pazz.switches.ovs_build import find_build
from pazz.switches.packets import frame_for
from pazz.testbed.hosts import Hosts, hosts_of
from pazz.testbed.seal import SCRATCH
from pazz.testbed.testbed import Options, Testbed
from pazz.tester.findings import Finding
from pazz.trial.outside_controller import CONTROLLER, OutsideController

EXAMPLE = ROOT / "examples" / "faucet"
FAUCET = os.environ.get("FAUCET", str(ROOT / ".venv" / "faucet" / "bin" / "faucet"))
RYU = os.environ.get("RYU", str(ROOT / ".venv" / "ryu" / "bin" / "ryu-manager"))
RELAY, SFLOW = Address("127.0.0.1", 6654), Address("127.0.0.1", 6343)
_EXIT = re.compile(r"push\((port=\w+,rule=\w+)\)\),verify_sample\(port=(\d+)")
FAULT_KINDS = ("neighbour", "shadow", "action", "missing", "drop")


def command(name):
    if name == "faucet":  # With hosts that it soon forgets.
        text = (EXAMPLE / "faucet.yaml").read_text()
        short = "    timeout: 40\n    arp_neighbor_timeout: 15\n    nd_neighbor_timeout: 15\n"
        (SCRATCH / "faucet.yaml").write_text(
            text.replace("    interfaces:", f"{short}    interfaces:")
        )
        return f"FAUCET={FAUCET} FAUCET_CONFIG={SCRATCH}/faucet.yaml {EXAMPLE}/start"
    listening = "--ofp-listen-host 127.0.0.1"
    return {
        "os-ken": f"{os.path.dirname(FAUCET)}/osken-manager {listening}"
        f" {ROOT}/tests/data/learning_switch.py",
        "ryu": f"{RYU} {listening} --wsapi-host 127.0.0.1 ryu.app.rest_router",
        "testcontroller": f"OVS_RUNDIR={SCRATCH} {find_build()}/bin/ovs-testcontroller"
        " -O OpenFlow10 --max-idle=10 ptcp:6653:127.0.0.1",
    }[name]


def _topology(name):
    topology = read_topology(EXAMPLE / "topology.yaml")
    if name != "ryu":
        return topology if name == "faucet" else replace(topology, hosts={})
    addresses = (IPv4Interface(f"198.18.{n}.1/24") for n in range(1, 5))
    return replace(topology, hosts={
        port: host._replace(address=address, gateway=address.ip + 253)
        for (port, host), address in zip(topology.hosts.items(), addresses, strict=True)
    })  # fmt: skip


def _configure_routers():
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for n in range(1, 5):
        settings = [{"address": f"198.18.{n}.254/24"}]
        settings += [{"address": f"198.19.{n - 1}.2/24"}] * (n > 1)
        settings += [{"address": f"198.19.{n}.1/24"}] * (n < 4)
        for far in {1, 2, 3, 4} - {n}:
            gateway = f"198.19.{n}.2" if far > n else f"198.19.{n - 1}.1"
            settings.append({"destination": f"198.18.{far}.0/24", "gateway": gateway})
        for one in settings:
            opener.open(f"http://127.0.0.1:8080/router/{n:016x}", json.dumps(one).encode()).read()


class Relayed:
    """Four switches in a line. The monitor has no topology file, and finds the links."""

    def __init__(self, name, seconds):
        topology, self.findings, self.warnings = _topology(name), [], []
        self.rng, self.controller = random.Random(1), OutsideController(command(name))
        self._version = "OpenFlow10" if name == "testcontroller" else "OpenFlow13"
        probing = {}, None, 2000, 30, 5, [], 1
        settings = Settings(None, RELAY, SFLOW, *probing, CONTROLLER, 10_000)
        self.monitor = Monitor(settings, connect(settings))
        plane = ControlPlane(Network(topology, {}))
        self.testbed = Testbed(plane, Options(tags_itself=True), RELAY.port)
        self.testbed.sample_exits(SFLOW.port, 1, 50_000)
        self.run(90, lambda: len(self.monitor.channel.installed_at()) == len(topology.dpids))
        if name == "ryu":
            self.run(1)
            _configure_routers()
        self.hosts = Hosts(hosts_of(topology), self.testbed.wiring.hosts, seconds)
        self.run(60, lambda: self.hosts.pongs > 100)
        assert self.hosts.pongs > 100, self.warnings

    def is_settled(self):
        return self.monitor.session.detector.tools.in_step.trusts_all

    def run(self, seconds, is_done=lambda: False):
        until = time.monotonic() + seconds
        while time.monotonic() < until and not is_done():
            self.controller.check_alive()
            for news in self.monitor.run_briefly():
                self.findings += [news] * isinstance(news, Finding)
                self.warnings += [news] * isinstance(news, str)

    def hosts_come_and_go(self, seconds, stay):
        edges = self.testbed.plane.topology.edges
        for _ in range(round(seconds / stay)):
            self.hosts.away = set(self.rng.sample(edges, self.rng.randint(0, 2)))
            self.run(stay)
        self.hosts.away = set()

    def try_fault(self, kind, seconds):
        """The switch, the change, the findings and the rule. None if no exit could show it."""
        monitor, ofctl = self.monitor, partial(self.testbed.ovs.ofctl, versions=self._version)
        self.hosts.away = set()
        monitor._settings = replace(monitor._settings, sweep_seconds=None)
        self.run(0.25)
        if kind == "missing":  # Or a reactive controller would mend it at once.
            self.hosts.away = set(self.testbed.plane.topology.edges)
            self.run(0.1)
        if not (target := self._target()):
            return None
        source, header, switch, rule = target

        expired = []

        def has_expired():  # At any time, though the controller may have renewed the path since.
            paths = HeaderPaths(monitor.plane, source, header)
            if not (paths.is_delivered and monitor.plane.forwarding.find(switch, rule)):
                expired.append(True)
            return bool(expired)

        if not (before := self._treatment(source, header)):
            return None
        changes, keys = self._changes(kind, switch, rule)
        self.findings.clear()
        try:
            for *words, flow in changes:
                ofctl(*words, switch, flow)
        except PazzError as error:
            if "usable flow formats" not in str(error):
                raise
            return None  # The wider match lacks a field that the actions need.
        if is_observable := self._treatment(source, header) != before:
            monitor.start_anew(monitor.plane.topology, "a new sweep")
            self.run(
                seconds,
                lambda: (
                    any(one.confirmed for one in monitor.session.detector.findings())
                    or has_expired()
                ),
            )
        found = monitor.session.detector.findings()
        if is_observable and not found:  # A reactive controller may have mended it meanwhile.
            is_observable = self._treatment(source, header) != before
        is_deleted = any("del-flows" in one for one in changes)
        monitor.session.detector.tools.in_step.catch_up([switch], is_deleted and not found)
        for key in keys:
            ofctl("--strict", "del-flows", switch, key)
        believed = monitor.plane.forwarding.find(switch, rule)
        if believed and (is_deleted or kind == "action"):
            mending = ["add-flow"] if is_deleted else ["--strict", "mod-flows"]
            ofctl(*mending, switch, _line(believed, format_actions(believed.actions)))
        monitor.start_anew(monitor.plane.topology, "a new sweep")
        is_over = has_expired() and not found
        return (switch, changes, found, rule) if is_observable and not is_over else None

    def _target(self):
        plane = self.monitor.plane
        edges = [edge for edge in plane.topology.edges if edge.number == 1]
        source, destination = self.rng.sample(edges, 2)
        for header in production_headers(plane, source, destination, 30, self.rng.getrandbits(30)):
            if (paths := HeaderPaths(plane, source, header)).is_delivered:
                (port, _), here = self.rng.choice(list(paths.treatments.items()))
                if rules := [rule for rule in here.rules if rule.actions and rule.mask]:
                    return source, header, port.switch, self.rng.choice(rules)
        return None

    def _treatment(self, source, header):
        """The exits that the packet takes, each with its tags."""
        frame = frame_for(header) + SIGNED_PROBE + bytes(4)  # A trace makes a real packet-in.
        arguments = source.switch, f"in_port={source.number}", frame.hex()
        trace = self.testbed.ovs.appctl("ofproto/trace", *arguments)
        return sorted(_EXIT.findall(trace.rpartition("Datapath actions:")[2]))

    def _changes(self, kind, switch, rule):
        """The commands, and the keys of the rules that they add."""
        ports = [n for n in self.monitor.plane.topology.ports[switch] if n < 100]
        ports = [n for n in ports if output(n) != rule.actions[-1:]]
        elsewhere, key = f"output:{self.rng.choice(ports)}", format_rule_key(rule)
        key = key if rule.table else f"table=0,{key}"
        if kind == "action":
            return [("--strict", "mod-flows", f"{key},actions={elsewhere}")], []
        if kind == "missing":
            return [("--strict", "del-flows", key)], []
        if kind == "neighbour":  # Same cookie, priority and actions, but a wider match.
            fields = (f.DL_SRC, f.IN_PORT, f.DL_DST, f.NW_SRC, f.NW_DST, f.VLAN_TCI)
            bits = next((one.mask for one in fields if one.mask & rule.mask), rule.mask)
            other, actions = (
                rule._replace(**rule.match.without(bits)._asdict()),
                format_actions(rule.actions),
            )
            if self.monitor.plane.forwarding.find(switch, other):
                return [], []
            changes = [("--strict", "del-flows", key)]
        else:
            other = rule._replace(priority=min(rule.priority + 1, 0xFFFF))
            actions, changes = "drop" if kind == "drop" else elsewhere, []
            if other != rule and self.monitor.plane.forwarding.find(switch, other):
                return [], []
        added = f"table={other.table},{format_rule_key(other._replace(table=0))}"
        # The addition goes first, or a packet in between would have the controller mend it.
        return [("add-flow", _line(other, actions)), *changes], [added]


def _line(rule, actions):
    return f"cookie={rule.cookie:#x},{format_rule_key(rule)},actions={actions}"


def long_run(name, seconds, faults):
    """Prints what it finds, and returns how many things went wrong."""
    network = Relayed(name, seconds + 60 * faults + 300)
    relay, before = network.monitor.channel, network.monitor.status
    network.hosts_come_and_go(seconds, stay=min(50, seconds or 1))
    status = {
        key: count - (before.get(key) or 0)
        for key, count in network.monitor.status.items()
        if count is not None
    }
    print(
        f"{name}: {len(network.findings)} findings in {seconds} s;"
        f" {1 - status['unjudged'] / max(status['samples'], 1):.2%} of {status['samples']:,}"
        f" samples judged, and {status['packet_outs']:,} more of packet-outs;"
        f" {relay.changes:,} changes, {relay.expiries:,} rules expired",
        *network.findings[:3], *dict.fromkeys(network.warnings), sep="\n", flush=True,
    )  # fmt: skip
    wrong, tried, pinned, blamed = len(network.findings), Counter(), Counter(), 0
    by_state = Counter()
    for kind in islice(cycle(FAULT_KINDS), 20 * faults):
        if tried[kind] < faults / len(FAULT_KINDS) and (result := network.try_fault(kind, 30)):
            switch, changes, findings, rule = result
            places = {one.link or one.switch for one in findings} - {None}
            tried[kind] += 1
            by_state[places == {switch}] += bool(inexact_causes(rule.actions))
            pinned[kind] += places == {switch}
            blamed += bool(places - {switch})
            if not tried.total() % 20:
                print(f"{name}: {pinned.total()} of {tried.total()} so far", flush=True)
            if places != {switch}:
                print(f"{name}: {switch} {changes} gave:", *findings, sep="\n", flush=True)
    print(f"{name}: pinned {pinned.total()} of {tried.total()} {dict(tried)}; {blamed} wrongly")
    print(f"{name}: of those in rules that state decides, {by_state[True]} of {by_state.total()}")
    return wrong + tried.total() - pinned.total()

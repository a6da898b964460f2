"""What a case's files do on stock Open vSwitch, by `ofproto/trace`, without PAZZ's model.

The bridges are not joined. A packet is traced one switch at a time, so that a loop is easy to see.
"""

import itertools
import re
from typing import NamedTuple

from unixctl import Unixctl

from pazz.switches.ovs_build import find_build
from pazz.testbed.ovs import OpenVSwitch
from pazz.testbed.seal import SCRATCH

_VERIFY_ACTIONS = re.compile(r"(?:push_verify|set_verify_port|set_verify_rule),")
_RULE = re.compile(r"^\s*(\d+\. .*priority .*)$", re.MULTILINE)
_ARGUMENTS = re.compile(r"\([^()]*\)")
_MAX_CROSSINGS = 500


class Fate(NamedTuple):
    deliveries: frozenset  # Each exit, with the in-ports, rules and rewrites on the way to it.
    loops: bool

    @property
    def exits(self):
        return {exit_port for exit_port, _ in self.deliveries}


class Oracle:
    def __init__(self, case):
        self._ovs = ovs = OpenVSwitch(find_build(patched=False), SCRATCH / "stock")
        ovs.start_switch("--enable-dummy=override")
        commands = ""
        for name in case.dpids:
            commands += f" -- add-br {name} -- set Bridge {name} datapath_type=dummy"
            commands += " fail_mode=secure other_config:forward-bpdu=true"
            for number in case.ports(name):
                commands += f" -- add-port {name} {name}p{number}"
                commands += f" -- set Interface {name}p{number} type=dummy ofport_request={number}"
        ovs.vsctl(*commands.split())
        for name in case.dpids:
            # The default method would need the datapath to work the hash out.
            groups = "\n".join(case.groups[name]).replace("select", "select,selection_method=hash")
            ovs.ofctl("add-groups", name, "-", stdin=groups, versions="OpenFlow15")
            ovs.ofctl("add-flows", name, "-", stdin="\n".join(case.flows[name]))
        self._unixctl = Unixctl(ovs.rundir)
        shown = re.findall(r"(s\d+)p(\d+) \d+/(\d+)", self._unixctl("dpif/show"))
        self._ports = {datapath: f"{name}:{number}" for name, number, datapath in shown}
        self._peers = dict(itertools.chain(case.links, map(reversed, case.links)))
        self._traced = {}

    def change(self, line):
        switch, command, *rest = _VERIFY_ACTIONS.sub("", line).split()
        self._ovs.ofctl(*rest[:-1], command, switch, *rest[-1:])
        self._traced.clear()

    def stop(self):
        self._ovs.kill_switch()

    def fate(self, source, frame):
        deliveries, loops = set(), False
        pending = [(source, ("", frame.hex()), ())]
        for _ in range(_MAX_CROSSINGS):
            if not pending:
                return Fate(frozenset(deliveries), loops)
            port, packet, path = pending.pop()
            step = self._trace(port, packet)
            if not step or any(port == earlier[0] for earlier in path):
                loops = True
                continue
            outputs, packet, treatment = step
            for out in outputs:
                if out in self._peers:
                    pending.append((self._peers[out], packet, (*path, (port, treatment))))
                else:
                    deliveries.add((out, (*path, (port, treatment))))
        return Fate(frozenset(deliveries), True)

    def _trace(self, port, packet):
        """A packet is a frame or, once it has been rewritten, a flow. None if it loops here."""
        if (port, packet) not in self._traced:
            (switch, number), (flow, frame) = port.split(":"), packet
            arguments = (f"in_port={number}", frame) if frame else (f"in_port={number},{flow}",)
            text = self._unixctl("ofproto/trace", switch, *arguments)
            actions, count = re.search("Datapath actions: (.*)", text)[1], 1
            is_rewritten = bool(re.search(r"set\(|_vlan", actions))
            while count:
                actions, count = _ARGUMENTS.subn("", actions)
            outputs = {self._ports[one] for one in actions.split(",") if one in self._ports}
            final = re.search("Final flow: (.*)", text)[1]
            leaving = packet
            if is_rewritten and final != "unchanged":
                if transport := re.match("udp|sctp", final.removeprefix("eth,")):
                    final = final.replace(",tp_", f",{transport[0]}_")
                leaving = re.sub(r"(?:in_port|\w*vlan\w*1)=\w+,?|eth,", "", final), ""
            treatment = tuple(_RULE.findall(text)), leaving[0]
            self._traced[port, packet] = (
                None if ">>>> over" in text else (outputs, leaving, treatment)
            )
        return self._traced[port, packet]

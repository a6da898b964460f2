"""What a case's files do on stock Open vSwitch, by `ofproto/trace`, without PAZZ's model.

The bridges are not joined. A packet is traced one switch at a time, so that a loop is easy to see.
"""

import itertools
import re
import time
from typing import NamedTuple

from generated import datapath
from pazz.switches.ovs_build import find_build
from pazz.switches.unixctl import Unixctl
from pazz.testbed.ovs import OpenVSwitch
from pazz.testbed.seal import SCRATCH

_VERIFY_ACTIONS = re.compile(r"(?:push_verify|set_verify_port|set_verify_rule),")
_RULE = re.compile(r"^\s*(\d+\. .*priority .*)$", re.MULTILINE)
_MAX_CROSSINGS, _MAX_LAPS = 500, 3
_OLD_VLAN = re.compile(r"(?<=:)\d+(?=->vlan_vid)")  # Old dumps leave the 0x1000 out.
_LOCAL = 0xFFFE
# Later versions of OpenFlow turn these into something else, or refuse them.
_OLD_ACTIONS = re.compile("mod_vlan|strip_vlan|enqueue")


def _is_old(line):
    return bool(_OLD_ACTIONS.search(line))


class Fate(NamedTuple):
    deliveries: frozenset  # Each exit and frame, with the in-ports and rules on the way there.
    loops: bool

    @property
    def exits(self):
        return {(exit_port, frame) for exit_port, frame, _ in self.deliveries}


class Oracle:
    def __init__(self, case):
        self._ovs = ovs = OpenVSwitch(find_build(patched=False), SCRATCH / "stock")
        ovs.start_switch("--enable-dummy=override")
        commands = ""
        for name in case.dpids:
            commands += f" -- add-br {name} -- set Bridge {name} datapath_type=dummy"
            commands += " fail_mode=secure other_config:forward-bpdu=true"
            for number in set(case.ports(name)) - {_LOCAL}:
                commands += f" -- add-port {name} {name}p{number}"
                commands += f" -- set Interface {name}p{number} type=dummy ofport_request={number}"
        ovs.vsctl(*commands.split())
        for name in case.dpids:
            # The default method would need the datapath to work the hash out.
            groups = "\n".join(case.groups[name]).replace("select", "select,selection_method=hash")
            ovs.ofctl("add-groups", name, "-", stdin=groups, versions="OpenFlow15")
            for meter in set(re.findall(r"meter:(\d+)", "".join(case.flows[name]))):
                ovs.ofctl("add-meter", name, f"meter={meter},pktps,band=type=drop,rate=999999999")
            for is_old, lines in itertools.groupby(case.flows[name], _is_old):
                versions = "OpenFlow10" if is_old else "OpenFlow13"
                text = _OLD_VLAN.sub(lambda found: str(int(found[0]) | 0x1000), "\n".join(lines))
                ovs.ofctl("add-flows", name, "-", stdin=text, versions=versions)
        self._unixctl = Unixctl(ovs.rundir)
        self._ports = {
            its_own: f"{name}:{'LOCAL' if int(number) == _LOCAL else number}"
            for name, number, its_own in re.findall(
                r"(s\d+)\w* (\d+)/(\d+)", self._unixctl.ask("dpif/show")
            )
            if int(number) in case.ports(name)
        }
        self._peers = dict(itertools.chain(case.links, map(reversed, case.links)))
        self._traced = {}
        for end in (end for near in case.down for end in (near, self._peers[near])):
            self._unixctl.ask("netdev-dummy/set-admin-state", end.replace(":", "p"), "down")
            self._ports = {number: port for number, port in self._ports.items() if port != end}
            while "LIVE" in ovs.ofctl("dump-ports-desc", *end.split(":"), versions="OpenFlow15"):
                time.sleep(0.01)

    def change(self, line):
        switch, command, *rest = _VERIFY_ACTIONS.sub("", line).split()
        self._ovs.ofctl(*rest[:-1], command, switch, *rest[-1:])
        self._traced.clear()

    def dump(self, what, switch):
        return self._ovs.ofctl(f"dump-{what}", switch, versions="OpenFlow15").splitlines()

    def stop(self):
        self._ovs.kill_switch()

    def fate(self, source, frame):
        deliveries, loops = set(), False
        pending = [(source, frame, ())]
        for _ in range(_MAX_CROSSINGS):
            if not pending:
                return Fate(frozenset(deliveries), loops)
            port, frame, path = pending.pop()
            laps = [earlier for at, earlier, _ in path if at == port]
            if not (step := self.trace(port, frame)) or frame in laps or len(laps) > _MAX_LAPS:
                loops = True
                continue
            sent, rules = step
            path += ((port, frame, rules),)
            for out, leaving in sent:
                if out in self._peers:
                    pending.append((self._peers[out], leaving, path))
                else:
                    deliveries.add((out, leaving, tuple((at, rules) for at, _, rules in path)))
        return Fate(frozenset(deliveries), True)

    def trace(self, port, frame, metadata="", options=()):
        """The ports and frames that leave one switch, and the rules met. None if it loops there."""
        if (key := (port, frame, metadata, options)) not in self._traced:
            switch, number = port.split(":")
            flow = f"in_port={number},{metadata}"
            text = self._unixctl.ask("ofproto/trace", switch, flow, *options, frame.hex())
            sent = datapath.outputs(text, frame)
            sent = {(self._ports[out], leaving) for out, leaving in sent if out in self._ports}
            self._traced[key] = None if ">>>> over" in text else (sent, tuple(_RULE.findall(text)))
        return self._traced[key]

"""Seeded random networks that use every feature of the model, and the packets that tell their
rules apart."""

import itertools
import random

from pazz.network.cookies import with_cookies
from pazz.network.flow_syntax import FlowParser
from pazz.network.match_syntax import parse_header
from pazz.network.model import Network, Port, Topology

# For each field: the terms that rules draw from, and one value from each class they make.
FIELDS = {
    "nw_dst": (
        ["198.18.0.0/16", "198.18.1.0/24", "198.18.1.7", "0.0.0.1/0.0.0.1"],
        [f"{net}.{host}" for net in ("198.18.1", "198.18.2", "198.19.1") for host in (2, 3)]
        + ["198.18.1.7"],
    ),
    "nw_src": (["198.19.0.0/17"], ["198.19.0.1", "198.19.128.1"]),
    "ipv6_dst": (
        ["2001:db8::/48", "::1/::1"],
        ["2001:db8::1", "2001:db8::2", "2001:db8:1::1", "2001:db8:1::2"],
    ),
    "ipv6_src": (["2001:db8:5::/64"], ["2001:db8:5::1", "2001:db8:6::1"]),
    "tp_dst": (["22", "0x400/0xfc00"], ["22", "1025", "80"]),
    "tp_src": (["0x1/0x1"], ["1000", "1001"]),
    "vlan_tci": (["0x1005/0x1fff", "0x0000/0x1000"], ["0x0000", "0x1005", "0x1006"]),
    "dl_dst": (["02:00:00:00:00:01"], ["02:00:00:00:00:01", "02:00:00:00:00:02"]),
    "dl_src": (["02:00:00:00:00:00/ff:00:00:00:00:00"], ["02:00:00:00:00:09", "06:00:00:00:00:09"]),
}
LINK_LAYER = ["vlan_tci", "dl_dst", "dl_src"]
IPV4, IPV6, PORTS = ["nw_dst", "nw_src"], ["ipv6_dst", "ipv6_src"], ["tp_dst", "tp_src"]
RULE_PROTOCOLS = {"": [], "ip": IPV4, "tcp": IPV4 + PORTS, "udp": IPV4 + PORTS}
RULE_PROTOCOLS |= {"ipv6": IPV6, "tcp6": IPV6 + PORTS}
PACKET_PROTOCOLS = {"tcp": IPV4 + PORTS, "udp": IPV4 + PORTS, "ip,nw_proto=253": IPV4}
PACKET_PROTOCOLS |= {"tcp6": IPV6 + PORTS, "udp6": IPV6, "dl_type=0x88b5": []}


class RandomNetwork:
    """`acyclic` networks have no loops, which a real switch would follow for ever."""

    def __init__(self, seed, switches=4, rules=8, fields=3, acyclic=False, ties=True):
        self.random = rng = random.Random(seed)
        self.acyclic, self.ties = acyclic, ties
        self.fields = ["nw_dst", *rng.sample(list(FIELDS)[1:], fields - 1)]
        names = [f"s{number}" for number in range(1, switches + 1)]
        free = {name: itertools.count(2) for name in names}
        pairs = list(itertools.pairwise(names))
        pairs += [sorted(rng.sample(names, 2), key=names.index) for _ in range(switches)]
        links = tuple(tuple(Port(name, next(free[name])) for name in pair) for pair in pairs)
        dpids = {name: rng.getrandbits(64) | 1 for name in names}
        self.topology = Topology(dpids, links, tuple(Port(name, 1) for name in names))
        self.source, self.destination = self.topology.edges[0], self.topology.edges[-1]
        self._priorities = itertools.cycle(rng.sample(range(1, 60000), 5000))
        groups = {name: self._groups(name) for name in names}
        tables = {
            name: with_cookies(
                dpids[name], {(rule := self.rule(name)).key: rule for _ in range(rules)}.values()
            )
            for name in names
        }
        self.network = Network(self.topology, tables, groups)

    def rule(self, switch):
        rng = self.random
        table = rng.choice([0, 0, 0, 1, 2])
        protocol = rng.choice([*RULE_PROTOCOLS, "", "ip", "ip"])
        match = [protocol] + [
            f"{field}={rng.choice(FIELDS[field][0])}"
            for field in RULE_PROTOCOLS[protocol] + LINK_LAYER
            if field in self.fields and rng.random() < 0.4
        ]
        if rng.random() < 0.15:
            match.append(f"in_port={rng.choice(self.topology.ports[switch])}")
        actions = [self._action(switch, table) for _ in range(rng.choice([0, 1, 1, 1, 1, 2, 2, 3]))]
        priority = rng.randrange(6) if self.ties else next(self._priorities)
        return FlowParser().rule(
            f"table={table},priority={priority},{','.join(match)},actions={','.join(actions)}"
        )

    def _output(self, switch):
        ports = self.topology.ports[switch]
        if self.acyclic:
            ports = [1] + [near.number for near, _ in self.topology.links if near.switch == switch]
        return f"output:{self.random.choice(ports)}"

    def _action(self, switch, table):
        tables = range(table + 1, 4) if self.acyclic or self.random.random() < 0.9 else range(3)
        choices = [self._output(switch)] * 6 + [f"resubmit(,{self.random.choice(tables)})"] * 3
        choices += ["controller", "group:1", "group:2"] + ["group:3"] * (table < 2)
        return self.random.choice(choices + ["in_port"] * (not self.acyclic))

    def _groups(self, switch):
        kind = self.random.choice(["select", "all"])
        lines = [
            f"group_id=1,type=select,bucket={self._output(switch)},bucket={self._output(switch)}",
            f"group_id=2,type=all,bucket={self._output(switch)},bucket=group:1",
            f"group_id=3,type={kind},bucket=resubmit(,2),bucket={self._output(switch)}",
        ]
        return {group.id: group for group in map(FlowParser().group, lines)}

    def header_texts(self):
        """One packet from every class that the rules can tell apart."""
        for protocol, carried in PACKET_PROTOCOLS.items():
            used = [field for field in carried + LINK_LAYER if field in self.fields]
            for values in itertools.product(*(FIELDS[field][1] for field in used)):
                yield ",".join([protocol, *map("=".join, zip(used, values, strict=True))])

    def headers(self):
        return [parse_header(text) for text in self.header_texts()]

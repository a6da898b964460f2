"""Stateful firewalls, NAT gateways and load balancers as people write them, with usual faults.

The switches stand in a line, from the clients to the servers. On each, port 1 faces the clients
and port 2 the servers.
"""

import random
import re

from generated.networks import Case

CLIENTS = ["198.18.1.0/24", "198.18.2.0/24"]
SERVERS = ["198.19.1.0/24", "198.19.2.0/24", "198.19.3.0/24"]
SERVICES = ["tcp,tp_dst=443", "tcp,tp_dst=80", "udp,tp_dst=53", "tcp,tp_dst=5432", "icmp", "udp"]
_DENIED_SERVICES = ["tcp,tp_dst=22", "tcp,tp_dst=3389", "udp,tp_dst=161"]
_VIRTUAL = "198.19.9.9"


def draw_firewalls(seed):
    """Odd seeds have a fault."""
    return _Drawer(seed).case()


def _host(prefix, number=7):
    return prefix.replace(".0/24", f".{number}")


class _Drawer:
    def __init__(self, seed):
        self._seed, self._rng = seed, random.Random(seed)
        self._names = [f"s{number}" for number in range(1, self._rng.randint(3, 4) + 1)]
        self._groups = {name: [] for name in self._names}

    def case(self):
        rng, (first, *middle, last) = self._rng, self._names
        flows = {first: self._access(CLIENTS, 2), last: self._access(SERVERS, 1)}
        designs = [self._firewall, self._marking, self._two_zones, self._gateway, self._balancer]
        for name, design in zip(middle, rng.sample(designs, len(middle)), strict=True):
            flows[name] = design(name, rng.choice([0, 7, 7]))  # Two switches may share a zone.
        links = [
            (f"{near}:2", f"{far}:1")
            for near, far in zip(self._names, self._names[1:], strict=False)
        ]
        edges = [f"{first}:{11 + at}" for at in range(len(CLIENTS))]
        edges += [f"{last}:{11 + at}" for at in range(len(SERVERS))]
        dpids = {name: at + 1 for at, name in enumerate(self._names)}
        fault = [self._fault(flows, middle)] if self._seed % 2 else []
        layout = dpids, links, edges, flows, self._groups
        return Case(
            self._seed, *layout, fault, use_dumps=False, openings=tuple(self._openings(edges))
        )

    def _access(self, prefixes, uplink):
        routes = [
            f"table=0,priority=20,ip,nw_dst={prefix},actions=output:{11 + at}"
            for at, prefix in enumerate(prefixes)
        ]
        return [*routes, f"table=0,priority=10,ip,actions=output:{uplink}"]

    def _allowed(self):
        """The matches of what clients may open."""
        rng = self._rng
        pairs = [(service, prefix) for service in SERVICES for prefix in SERVERS]
        allowed = [f"{service},nw_dst={prefix}" for service, prefix in rng.sample(pairs, 4)]
        allowed[0] += f",nw_src={rng.choice(CLIENTS)}"
        return [
            *allowed,
            f"tcp,tp_dst=80,nw_dst={_VIRTUAL}",
            f"tcp,tp_dst=8080,nw_dst={SERVERS[0]}",
        ]

    def _entry(self, zone):
        return [
            f"table=0,priority=100,ip,actions=ct(table=1,zone={zone})",
            "table=1,priority=200,ct_state=+trk+inv,ip,actions=drop",
            "table=1,priority=1,actions=drop",
        ]

    def _new(self, actions):
        return [
            f"table=1,priority={100 + at},ct_state=+trk+new,in_port=1,{match},actions={actions(at)}"
            for at, match in enumerate(self._allowed())
        ]

    def _firewall(self, _, zone):
        rules = [*self._entry(zone), *self._new(lambda _: f"ct(commit,zone={zone}),output:2")]
        rules += [
            "table=1,priority=150,ct_state=+trk+est,ip,in_port=1,actions=output:2",
            "table=1,priority=150,ct_state=+trk+est,ip,in_port=2,actions=output:1",
        ]
        if self._rng.random() < 0.5:
            rules.append("table=1,priority=160,ct_state=+trk+rel,ip,in_port=2,actions=output:1")
        return rules

    def _marking(self, _, zone):
        """Each class of connection gets its own DSCP on the way back."""
        field = self._rng.choice(["ct_mark", "ct_label"])
        commit = "ct(commit,zone={},exec(set_field:{}->{})),output:2".format
        rules = [*self._entry(zone), *self._new(lambda at: commit(zone, 1 + at % 2, field))]
        rules += [
            f"table=1,priority=150,ct_state=+trk+est+rpl,ip,{field}={mark},"
            f"actions=mod_nw_tos:{32 * mark},output:1"
            for mark in (1, 2)
        ]
        return [*rules, "table=1,priority=150,ct_state=+trk+est-rpl,ip,actions=output:2"]

    def _two_zones(self, _, zone):
        """A connection is tracked in its client's zone, and then in the servers'."""
        by_client = [
            f"table=0,priority=100,ip,in_port={port},{field}={prefix},"
            f"actions=load:{20 + at}->NXM_NX_REG6[],ct(table=1,zone=NXM_NX_REG6[0..15])"
            for at, prefix in enumerate(CLIENTS)
            for port, field in ((1, "nw_src"), (2, "nw_dst"))
        ]
        onward = f"ct(table=2,zone={zone})"
        return [
            *by_client,
            *self._new(lambda _: f"ct(commit,zone=NXM_NX_REG6[0..15]),{onward}"),
            f"table=1,priority=150,ct_state=+trk+est,ip,actions={onward}",
            f"table=2,priority=100,ct_state=+trk+new,ip,in_port=1,actions=ct(commit,zone={zone}),output:2",
            "table=2,priority=150,ct_state=+trk+est,ip,in_port=1,actions=output:2",
            "table=2,priority=150,ct_state=+trk+est,ip,in_port=2,actions=output:1",
        ]

    def _gateway(self, _, zone):
        rng = self._rng
        public = _host(CLIENTS[0], 250) + rng.choice(["", ":40000", ":40000-50000"])
        translate = f"ct(commit,zone={zone},nat(src={public})"
        outward = rng.choice([f"{translate}),output:2", f"{translate},table=2)"])
        return [
            *(
                f"table=0,priority=100,ip,in_port=1,nw_src={prefix},actions={outward}"
                for prefix in CLIENTS
            ),
            f"table=0,priority=100,ip,in_port=2,nw_dst={public.partition(':')[0]},"
            f"actions=ct(zone={zone},nat,table=1)",
            *(
                f"table=1,priority=100,ct_state=+trk+est,ip,nw_dst={prefix},actions=output:1"
                for prefix in CLIENTS
            ),
            *(["table=2,priority=10,ip,actions=output:2"] if "table=2" in outward else []),
        ]

    def _balancer(self, name, zone):
        backends = [
            f"ct(commit,zone={zone},table=2,nat(dst={_host(SERVERS[0], host)}:8080))"
            for host in (21, 22)
        ]
        choice = backends[0]
        if self._rng.random() < 0.5:
            buckets = "".join(f",bucket=actions={backend}" for backend in backends)
            self._groups[name], choice = [f"group_id=1,type=select{buckets}"], "group:1"
        return [
            f"table=0,priority=100,ip,actions=ct(table=1,zone={zone},nat)",
            f"table=1,priority=100,ct_state=+trk+new,tcp,nw_dst={_VIRTUAL},tp_dst=80,actions={choice}",
            "table=1,priority=10,ip,actions=resubmit(,2)",
            "table=2,priority=10,ip,in_port=1,actions=output:2",
            "table=2,priority=10,ip,in_port=2,actions=output:1",
        ]

    def _openings(self, edges):
        services = [*SERVICES[:-2], "icmp,icmp_type=8", "udp,tp_dst=999", *_DENIED_SERVICES]
        targets = [(service, _host(prefix)) for service in services for prefix in SERVERS]
        targets += [("tcp,tp_dst=80", _VIRTUAL), ("tcp,tp_dst=8080", _host(SERVERS[0]))]
        for edge, client in zip(edges, map(_host, CLIENTS), strict=False):
            for service, server in targets:
                port = "" if "icmp" in service else ",tp_src=50000"
                yield edge, f"{service}{port},nw_src={client},nw_dst={server}"
        for flags in ("0x002", "0x012"):  # From outside, and unasked for.
            addresses = f"nw_src={_host(SERVERS[-1])},nw_dst={_host(CLIENTS[0])}"
            yield edges[-1], f"tcp,tp_src=443,tp_dst=22,tcp_flags={flags},{addresses}"

    def _fault(self, flows, stateful):
        rng = self._rng
        switch = rng.choice([*stateful * 4, self._names[0], self._names[-1]])
        kind = rng.choice(["deleted", "changed", "changed", "changed", "hidden"])
        changes = [
            changed
            for old, new in _CHANGES
            if (changed := list(_changed_rules(flows[switch], old, new)))
        ]
        if kind == "changed" and changes:
            # The kind of change comes first, or the one that fits most rules would be most faults.
            rule, actions = rng.choice(rng.choice(changes))
            tags = "push_verify,set_verify_port," if rule.startswith("table=0") else ""
            key = rule.partition(",actions=")[0]
            return f"{switch} mod-flows --strict {key},actions={tags}set_verify_rule,{actions}"
        if kind == "hidden" and switch in stateful:
            commit = re.search(
                r"ct\(commit,zone=[^,)]+", "".join(flows[switch] + self._groups[switch])
            )[0]
            hidden = [
                f"ct_state=+trk+new,in_port=1,{rng.choice(_DENIED_SERVICES)},actions={commit}),output:2",
                "ct_state=+trk+new,in_port=2,ip,actions=output:1",
                "ct_state=+trk+inv,in_port=2,ip,actions=output:1",
                f"ct_state=+trk+est+rpl,ip,nw_src={rng.choice(SERVERS)},actions=drop",
                f"ct_state=+trk+est-rpl,{rng.choice(SERVICES)},actions=drop",
                f"ct_state=+trk+new,{rng.choice(SERVICES)},actions=drop",
            ]
            return f"{switch} add-flow table=1,priority=300,{rng.choice(hidden)}"
        return f"{switch} del-flows --strict {rng.choice(flows[switch]).partition(',actions=')[0]}"


def _changed_rules(rules, old, new):
    for rule in rules:
        if re.search(old, actions := rule.partition("actions=")[2]):
            yield rule, re.sub(old, new, actions, count=1)


# What goes wrong in a rule's actions: a pattern, and what takes its place.
_CHANGES = [
    (r"zone=\d+", "zone=99"),
    (r"load:\d+", "load:99"),
    (r"ct\(commit,zone=[^,)]+\),", ""),
    (r",exec\([^)]*\)", ""),
    (r"set_field:\d", "set_field:3"),
    (r"(?<=nat\((src|dst)=)[\d.]+", "198.19.2.99"),
    (r"(?<=\d):(8080|40000)", ":9090"),
    (r",nat\b(?!\()", ""),
    (r",nat\([^)]*\)", ""),
    (r"output:[12]\b", "in_port"),
]

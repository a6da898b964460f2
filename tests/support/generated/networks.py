"""Small networks unlike the evaluation's, as the text that a user would write."""

import itertools
import json
import random
from dataclasses import dataclass, replace

from generated import edits
from pazz.network.folder import write_folder

# For each field: what rules match, and what packets carry.
VALUES = {
    "nw_dst": (
        ["198.18.0.0/15", "198.18.1.0/24", "198.18.1.128/25", "198.18.1.7", "0.0.0.1/0.0.0.1"],
        ["198.18.1.7", "198.18.1.2", "198.18.1.201", "198.19.4.4", "203.0.113.9"],
    ),
    "nw_src": (["198.19.0.0/17", "192.0.2.0/24"], ["198.19.0.1", "192.0.2.1", "198.51.100.1"]),
    "ipv6_dst": (["2001:db8::/32", "2001:db8:1::/48"], ["2001:db8::1", "2001:db8:1::2", "3fff::1"]),
    "ipv6_src": (["2001:db8:5::/64"], ["2001:db8:5::1", "2001:db8:6::1"]),
    "arp_tpa": (["198.18.1.0/24"], ["198.18.1.7", "198.19.4.4"]),
    "arp_op": (["1", "2"], ["1", "2"]),
    "tp_dst": (["22", "443", "0x400/0xfc00", "0"], ["22", "443", "1025", "80"]),
    "tp_src": (["53", "0x1/0x1"], ["53", "1000", "1001"]),
    "icmp_type": (["8", "0"], ["8", "0", "3"]),
    "vlan_tci": (
        ["0x100a/0x1fff", "0x1014/0x1fff", "0x0000/0x1000", "0x1000/0x1000", "0xb000/0xf000"],
        ["0x0000", "0x0000", "0x100a", "0x1014", "0xb00a", "0x1000"],
    ),
    "dl_dst": (
        ["02:00:00:00:00:02", "01:00:00:00:00:00/01:00:00:00:00:00"],
        ["02:00:00:00:00:02", "02:00:00:00:00:01", "ff:ff:ff:ff:ff:ff", "01:80:c2:00:00:0e"],
    ),
    "dl_src": (["02:00:00:00:00:01"], ["02:00:00:00:00:01", "02:00:00:00:00:09"]),
    "nw_ttl": (["64", "63", "1"], ["64", "64", "64", "3", "2", "1"]),
    "ip_dscp": (["46", "0"], ["0", "0", "46"]),
    "nw_ecn": (["3", "0"], ["0", "0", "3"]),
    "ip_frag": (["no", "yes", "later"], ["no"]),
    "tcp_flags": (["+syn-ack", "+ack"], ["0x002", "0x012", "0x010"]),
    "arp_sha": (["02:00:00:00:00:01"], ["02:00:00:00:00:01", "02:00:00:00:00:09"]),
    "icmpv6_type": (["135", "128"], ["135", "136", "128"]),
}
LINK_LAYER = ["vlan_tci", "dl_dst", "dl_src"]
_IP, _PORTS = ["nw_ttl", "ip_dscp", "nw_ecn", "ip_frag"], ["tp_dst", "tp_src"]
_IPV4, _IPV6, _TCP = (
    ["nw_dst", "nw_src", *_IP],
    ["ipv6_dst", "ipv6_src", *_IP],
    [*_PORTS, "tcp_flags"],
)
PROTOCOLS = {
    "ip": _IPV4, "tcp": _IPV4 + _TCP, "udp": _IPV4 + _PORTS, "sctp": _IPV4 + _PORTS,
    "icmp": [*_IPV4, "icmp_type"], "ipv6": _IPV6, "tcp6": _IPV6 + _TCP, "udp6": _IPV6 + _PORTS,
    "icmp6": [*_IPV6, "icmpv6_type"], "arp": ["arp_tpa", "arp_op", "arp_sha"],
    "dl_type=0x88cc": [],
}  # fmt: skip
LAST_TABLE = 3
_FEATURES = [
    "edits", "vlans", "registers", "action sets", "clones", "conjunctions", "floods", "failover",
    "meters",
]  # fmt: skip


@dataclass(frozen=True)
class Case:
    seed: int
    dpids: dict[str, int]
    links: list[tuple[str, str]]
    edges: list[str]  # The source first, and the destination last.
    flows: dict[str, list[str]]
    groups: dict[str, list[str]]
    fault: list[str]  # Inject lines, all for one switch.
    use_dumps: bool
    down: tuple[str, ...] = ()  # One end of each link that is down, which is no fault.
    openings: tuple[tuple[str, str], ...] = ()  # Of a stateful one: edges, and headers to send in.

    @property
    def faulty_switch(self):
        return self.fault[0].split()[0] if self.fault else None

    @property
    def injected(self):
        return [end.replace(":", " link-down ") for end in self.down] + self.fault

    def ports(self, switch):
        ends = (end.split(":") for end in (*self.edges, *itertools.chain(*self.links)))
        return sorted(int(n.replace("LOCAL", "65534")) for name, n in ends if name == switch)

    def write(self, folder):
        switches = {name: {"dpid": hex(dpid)} for name, dpid in self.dpids.items()}
        topology = {"switches": switches, "links": self.links, "edges": self.edges}
        files = {"topology.yaml": [json.dumps(topology)], "fault.inject": self.injected}
        files |= {f"flows/{name}.flows": lines for name, lines in self.flows.items()}
        files |= {f"groups/{name}.groups": lines for name, lines in self.groups.items()}
        write_folder({name: "\n".join([*lines, ""]) for name, lines in files.items()}, folder)


def draw_case(seed, is_stateful=False):
    """Odd seeds have a fault."""
    return _Drawer(seed, is_stateful).case()


class _Drawer:
    def __init__(self, seed, is_stateful):
        self._seed, self._rng = seed, (rng := random.Random(seed))
        self._names = names = [f"s{number}" for number in range(1, rng.randint(2, 6) + 1)]
        numbers = {name: iter(rng.sample([*range(1, 20), 300, 65000], 20)) for name in names}

        def port(name):
            return f"{name}:{next(numbers[name])}"

        # A tree, then cycles, parallel links and links from a switch to itself.
        pairs = [(rng.choice(names[max(at - 2, 0) : at]), names[at]) for at in range(1, len(names))]
        pairs += [sorted(rng.choices(names, k=2)) for _ in range(rng.randint(0, len(names)))]
        self._links = [(port(near), port(far)) for near, far in pairs]
        others = rng.choices(names, k=rng.randint(0, len(names)))
        self._edges = list(map(port, [names[0], *others, names[-1]]))
        self._features = set(rng.sample(_FEATURES, rng.choice([0, 0, 1, 2, 3, 5, len(_FEATURES)])))
        self._features |= {"edits"} if self._features and rng.random() < 0.5 else set()
        if "floods" in self._features:
            self._edges.insert(1, f"{rng.choice(names)}:LOCAL")
        self._protocols = ["", "ip", *rng.sample(list(PROTOCOLS), rng.randint(1, 4))]
        self._fields = {"nw_dst", *rng.sample(list(VALUES), rng.randint(1, 6))}
        self._wildness = rng.choice([0, 0, 0.05, 0.2])  # The share of outputs that may lead back.
        if is_stateful:
            # Stock Open vSwitch aborts on a packet that takes an action set through `ct`.
            self._features = self._features - {"action sets"} | {"connections"}
            self._protocols += ["ip", "tcp", "udp"]
        self._priorities = rng.choice([range(1, 4), range(1, 60000)])

    def case(self):
        rng = self._rng
        groups = {name: self._groups(name) for name in self._names}
        flows = {name: self._flows(name) for name in self._names}
        dpids = {name: rng.getrandbits(rng.choice([8, 64])) for name in self._names}
        dpids = {name: dpid & ~7 | at + 1 for at, (name, dpid) in enumerate(dpids.items())}
        fault = self._fault(flows) if self._seed % 2 else []
        layout = dpids, self._links, self._edges
        down = [rng.choice(self._links)[0]] * ("failover" in self._features) * rng.randrange(2)
        case = Case(self._seed, *layout, flows, groups, fault, rng.random() < 0.5, tuple(down))
        if "connections" not in self._features:
            return case
        return replace(case, openings=tuple((self._edges[0], self._opening()) for _ in range(40)))

    def _opening(self):
        protocol = self._rng.choice(["tcp", "tcp", "udp", "udp", "icmp", "tcp6", "udp6"])
        fields = PROTOCOLS[protocol] + LINK_LAYER
        return ",".join(
            [protocol, *(f"{one}={self._rng.choice(VALUES[one][1])}" for one in fields)]
        )

    def _has(self, feature, share):
        return feature in self._features and self._rng.random() < share

    def _port(self, switch, wildness):
        ends = [*self._edges[1:], *(near for near, far in self._links if near[:2] != far[:2])]
        onward = [end for end in ends if end.startswith(f"{switch}:")]
        if not onward or self._rng.random() < wildness:
            ends = itertools.chain(self._edges, *self._links)
            onward = [end for end in ends if end.startswith(f"{switch}:")]
        return self._rng.choice(onward).partition(":")[2]

    def _groups(self, switch):
        rng, lines = self._rng, []
        for number in (1, 2):
            kind = rng.choice(["select", "select", "all", "indirect"])
            kind = "ff" if self._has("failover", 0.7) else kind
            buckets = ""
            for _ in range(1 if kind == "indirect" else rng.randint(1, 3)):
                actions = [f"output:{(port := self._port(switch, self._wildness))}"] * 8
                actions += ["drop", f"resubmit(,{LAST_TABLE})"] + ["group:1"] * (number - 1)
                weight = f"weight:{rng.choice([0, 1, 1, 5])}," * (kind == "select")
                watch = f"watch_port:{port.replace('LOCAL', '999')}," * (kind == "ff")
                if (action := rng.choice(actions)) != "drop" and self._has("edits", 0.4):
                    action = f"{rng.choice(edits.LINK_LAYER)},{action}"
                buckets += f",bucket={weight}{watch}actions={action}"
            lines.append(f"group_id={number},type={kind}{buckets}")
        return lines

    def _match(self, switch, table=0):
        rng = self._rng
        protocol = rng.choice(self._protocols)
        fields = [one for one in PROTOCOLS.get(protocol, []) + LINK_LAYER if one in self._fields]
        terms = [f"{one}={rng.choice(VALUES[one][0])}" for one in fields if rng.random() < 0.4]
        terms += [f"in_port={self._port(switch, 1)}"] * (rng.random() < 0.15)
        if "ip_frag=later" in terms:
            terms = [one for one in terms if not one.startswith(("tp_", "tcp_", "icmp"))]
        terms += (
            [rng.choice(edits.REGISTER_MATCHES)] if table and self._has("registers", 0.5) else []
        )
        if table and self._has("connections", 0.5):
            terms.append(rng.choice(edits.CONNECTION_MATCHES))
        return ",".join(filter(None, [protocol, *terms]))

    def _actions(self, switch, table, wildness, match=None):
        """Only with a `match`, which says what a packet has, do they go beyond forwarding."""
        rng, actions = self._rng, []
        for _ in range(rng.choice([0, *[1] * 8, 2, 2, 3])):
            choices = [f"output:{self._port(switch, wildness)}"] * 10 + ["controller"]
            if table < LAST_TABLE:
                later = rng.randint(table + 1, LAST_TABLE)
                choices += ["group:1", "group:2"] * (1 + 3 * ("failover" in self._features))
                choices += [f"resubmit(,{later})"] * (1 + 4 * ("registers" in self._features))
                choices += [f"resubmit({self._port(switch, 1)},{later})"] * self._has("clones", 1)
            choices += ["FLOOD", "ALL", "LOCAL"] * self._has("floods", 0.5)
            if rng.random() < wildness:
                choices += ["in_port"] * 4 + [f"resubmit(,{rng.randint(0, LAST_TABLE)})"]
            action = rng.choice(choices)
            if match and self._has("connections", 0.5):
                action = self._tracked(action, table, match)
            actions.append(action if match is None else self._edited(action, match))
        goes_on = table < LAST_TABLE and rng.random() < 0.2 + 0.3 * self._has("action sets", 1)
        actions = actions[goes_on:]
        if match is not None and not edits.needs_openflow_10(actions):
            actions = ["meter:1"] * self._has("meters", 0.3) + actions
            actions += ["clear_actions"] * self._has("action sets", 0.1)
            if self._has("action sets", 0.4):
                written = rng.sample(edits.fitting(match, in_set=True), rng.randint(0, 2))
                written += [f"output:{self._port(switch, wildness)}"] * rng.randrange(2)
                actions += [f"write_actions({','.join(written)})"] * bool(written)
            actions += ["write_metadata:1/1"] * self._has("registers", 0.2)
        actions += [f"goto_table:{rng.randint(table + 1, LAST_TABLE)}"] if goes_on else []
        return ",".join(actions) or "drop"

    def _tracked(self, action, table, match):
        """A `ct` that goes to a later table in place of the action, or one that goes before it."""
        later = self._rng.choice([None, *range(table + 1, LAST_TABLE + 1)])
        if not (tracking := edits.conntrack(self._rng, match, later)):
            return action
        return tracking if later else f"{tracking},{action}"

    def _edited(self, action, match):
        rng, before = self._rng, []
        before += rng.sample(edits.fitting(match), rng.randint(1, 2) * self._has("edits", 0.6))
        before += [rng.choice(edits.of_vlans(match, self._seed))] * self._has("vlans", 0.4)
        before += [rng.choice(edits.REGISTERS)] * self._has("registers", 0.6)
        before += ["set_queue:1"] * self._has("meters", 0.2)
        before += ["load:0->NXM_OF_IN_PORT[]"] * self._has("clones", 0.05)
        if action[7:].isdigit() and action.startswith("output:") and self._has("registers", 0.3):
            action = f"load:{action[7:]}->NXM_NX_REG5[],output:NXM_NX_REG5[0..15]"
        text = ",".join([*before, action])
        return f"clone({text})" if self._has("clones", 0.4) else text

    def _flows(self, switch):
        rng, rules = self._rng, {}
        for table in range(LAST_TABLE + 1):
            if rng.random() < 0.8:  # A default route.
                rules[table, 0, rng.choice(["", "ip"])] = None
            for _ in range(rng.randint(0, 2) if table else rng.randint(1, 6)):
                rules[table, rng.choice(self._priorities), self._match(switch, table)] = None
            if self._has("conjunctions", 0.5):
                priority = self._priorities[-1] + 1
                rules[table, priority - rng.choice([0, 0, 0, 1, -1]), "conj_id=7,ip"] = None
                for clause in (1, 1, 2, 2):
                    rules[table, priority, self._match(switch)] = f"conjunction(7,{clause}/2)"
        return [
            ",".join(filter(None, (f"table={table},priority={priority}", match)))
            + ",idle_timeout=900" * self._has("meters", 0.2)
            + f",actions={actions or self._actions(switch, table, self._wildness, match)}"
            for (table, priority, match), actions in rules.items()
        ]

    def _fault(self, flows):
        """Any one `ovs-ofctl` command, with any match and any actions that the switch takes."""
        rng = self._rng
        switch = rng.choice(self._names[: rng.randint(1, len(self._names))])
        first_table = [rule for rule in flows[switch] if rule.startswith("table=0")]
        known = rng.choice(rng.choice([first_table, first_table, flows[switch]]))
        key = known.partition(",actions=")[0].removesuffix(",idle_timeout=900")
        command = rng.choice(["add-flow"] * 3 + ["mod-flows --strict"] * 2 + ["del-flows"] * 2)
        if command == "del-flows":
            wide = rng.choice([self._match(switch), "table=0"])
            return [f"{switch} del-flows {rng.choice([f'--strict {key}'] * 3 + [wide])}"]
        if command == "add-flow" and rng.random() < 0.8:
            priority = rng.choice([60001, 60001, *self._priorities[:2]])
            key = f"table={rng.choice([0, 0, 0, 1])},priority={priority},{self._match(switch)}"
        rewrites = ["mod_vlan_vid:20", "mod_dl_dst:02:00:00:00:00:02"]
        rewrites += ["mod_dl_src:02:00:00:00:00:09"] + ["strip_vlan"] * ("vlan_tci=0x1" in key)
        if {"ip", "tcp", "udp", "icmp"} & set(key.split(",")):
            rewrites += ["mod_nw_dst:198.18.1.7", "mod_nw_src:192.0.2.1"]
        if {"tcp", "udp", "tcp6", "udp6"} & set(key.split(",")) and "later" not in key:
            rewrites += ["mod_tp_dst:22"]
        actions = self._actions(switch, int(key[len("table=")]), 0.5)
        actions = rng.choice([actions] * 8 + ["NORMAL", "FLOOD", "ALL"])
        if actions != "drop":
            tagging = ["push_verify,set_verify_port,set_verify_rule,", "set_verify_rule,", ""]
            rewriting = f"{rng.choice(rewrites)}," * (rng.random() < 0.3)
            actions = rng.choice(tagging) + rewriting + actions
        return [f"{switch} {command} {key.rstrip(',')},actions={actions}"]

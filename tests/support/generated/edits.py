"""The actions with which a generated network's own rules change packets."""

LINK_LAYER = [
    "set_field:02:00:00:00:00:02->eth_dst",
    "mod_dl_dst:02:00:00:00:00:01",
    "mod_dl_src:02:00:00:00:00:09",
    "move:NXM_OF_ETH_SRC[]->NXM_OF_ETH_DST[]",
    "load:1->NXM_OF_ETH_DST[40]",
]
REGISTERS = [
    "load:1->NXM_NX_REG0[]",
    "set_field:0x2/0x2->reg0",
    "move:NXM_OF_ETH_DST[0..1]->NXM_NX_REG0[0..1]",
    "move:NXM_OF_IN_PORT[0..1]->NXM_NX_REG0[0..1]",
    "move:NXM_NX_REG0[0..1]->NXM_OF_ETH_SRC[0..1]",
    "load:1->OXM_OF_METADATA[]",
    "set_tunnel:5",
]
REGISTER_MATCHES = ["reg0=1", "reg0=0x2/0x2", "reg0=0", "metadata=1", "xreg0=0x100000000"]
CONNECTION_MATCHES = [
    "ct_state=+trk+new", "ct_state=+trk+est", "ct_state=+trk+est+rpl", "ct_state=+trk+inv",
    "ct_state=-trk", "ct_state=+trk+rel", "ct_state=+trk+dnat", "ct_state=+trk+snat", "ct_mark=1",
    "ct_label=0x2/0x2", "ct_state=+trk,ct_zone=1",
]  # fmt: skip

_IP = ["dec_ttl"] * 4 + ["mod_nw_tos:184", "set_field:3->nw_ecn", "mod_nw_ttl:2"]
_IPV4 = [
    *_IP,
    "mod_nw_dst:198.18.1.7",
    "set_field:192.0.2.1->ip_src",
    "load:19->NXM_OF_IP_DST[16..23]",
    "move:NXM_OF_IP_SRC[]->NXM_OF_IP_DST[]",
]
_IPV6 = [*_IP, "set_field:2001:db8:1::2->ipv6_dst", "set_field:5->ipv6_label"]
_PORTS = ["mod_tp_dst:22", "mod_tp_src:53"]
_BY_PROTOCOL = {
    "ip": _IPV4, "tcp": _IPV4 + _PORTS, "udp": _IPV4 + _PORTS, "sctp": _IPV4 + _PORTS,
    "icmp": [*_IPV4, "set_field:0->icmp_type"], "ipv6": _IPV6, "tcp6": _IPV6 + _PORTS,
    "udp6": _IPV6 + _PORTS, "icmp6": _IPV6,
    "arp": [
        "load:2->NXM_OF_ARP_OP[]", "set_field:198.18.1.7->arp_tpa",
        "move:NXM_NX_ARP_SHA[]->NXM_NX_ARP_THA[]",
    ],
}  # fmt: skip


def fitting(match, in_set=False):
    found = LINK_LAYER + [one for term in match.split(",") for one in _BY_PROTOCOL.get(term, ())]
    found = [one for one in found if not ("later" in match and ("tp_" in one or "icmp" in one))]
    return found + ["push_vlan:0x8100", "set_queue:1"] * in_set


def conntrack(rng, match, table):
    """Any `ct` action that Open vSwitch takes with this match, or None. `table` may be None."""
    if not (protocols := set(match.split(",")) & (_BY_PROTOCOL.keys() - {"arp"})):
        return None
    address = (
        "[2001:db8:1::2]" if "6" in min(protocols) else rng.choice(["198.18.1.7", "192.0.2.9"])
    )
    settings = [f"zone={rng.choice([0, 0, 1])}", *([f"table={table}"] if table else [])]
    if rng.random() < 0.4 or "+inv" in match:
        return f"ct({','.join(settings + rng.choice([[], [], ['nat']]))})"
    extras = [f"nat({way}={address}{port})" for way in ("src", "dst") for port in ("", ":22")]
    extras += ["nat", "nat(src)", "force", "exec(set_field:1->ct_mark)"]
    extras += ["exec(load:1->NXM_NX_CT_LABEL[1],move:NXM_OF_ETH_DST[0..1]->NXM_NX_CT_MARK[0..1])"]
    return f"ct({','.join(['commit', *settings, *rng.sample(extras, rng.randint(0, 1))])})"


def of_vlans(match, seed):
    """A network keeps to the actions of one version of OpenFlow."""
    if seed // 2 % 2:
        return ["mod_vlan_vid:20", "mod_vlan_vid:10", "mod_vlan_pcp:5", "strip_vlan"]
    pushing = ["push_vlan:0x8100,set_field:4116->vlan_vid", "set_field:0x100a->vlan_tci"]
    return [*pushing, "push_vlan:0x8100,pop_vlan", "load:1->vlan_tci[12],pop_vlan"]


def needs_openflow_10(actions):
    return any("mod_vlan" in one or "strip_vlan" in one for one in actions)

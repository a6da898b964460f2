"""Reading a datapath's keys, and writing one header of each."""

import pytest

from pazz.audit.cached_flows import cached_flows, essence, parse_key
from pazz.errors import InputError
from pazz.network.match_syntax import parse_match, terms

NO_MACS = "eth(src=00:00:00:00:00:00,dst=00:00:00:00:00:00)"


def typical(key, within=""):
    parsed = parse_key(key)
    return parsed.text(parsed.typical_header(parse_match(terms(within), {})))


def test_a_dump_of_several_threads_gives_each_entry_once():
    entry = (
        "recirc_id(0),in_port(2),eth(),eth_type(0x0806), packets:{}, bytes:0, used:never, actions:3"
    )
    dump = f"flow-dump from pmd on cpu core: 1\n{entry.format(1)}\n{entry.format(7)}\n"
    ((_, key, actions),) = cached_flows("netdev@ovs-netdev", dump)
    assert (key, actions) == ("recirc_id(0),in_port(2),eth(),eth_type(0x0806)", "3")


def test_an_open_protocol_is_tried_as_udp_and_never_as_0():
    key = (
        "recirc_id(0),in_port(2),eth(),eth_type(0x0800),ipv4(dst=198.18.2.9/255.255.255.0,frag=no)"
    )
    assert typical(key) == (
        f"recirc_id(0),in_port(2),{NO_MACS},eth_type(0x800),"
        "ipv4(src=0.0.0.0,dst=198.18.2.0,proto=17,tos=0,ttl=64,frag=no),udp(src=8,dst=9)"
    )
    assert typical(key, "tcp,tp_dst=22").endswith("tcp(src=8,dst=22),tcp_flags(0x2)")


def test_a_tunnel_and_a_connection_are_kept_and_a_hash_is_never_0():
    tunnel = "tun_id=0x1,geneve({class=0x102,type=0x80,len=4,0x1/0x7f}),flags(-df+key)"
    key = f"recirc_id(0x5),dp_hash(0/0xf),tunnel({tunnel}),in_port(2),ct_state(+new-est+trk),eth()"
    assert typical(f"{key},eth_type(0x88b5)") == (
        f"recirc_id(0x5),dp_hash(0x80000000),tunnel(ttl=64,{tunnel}),in_port(2),"
        f"ct_state(0x21),ct_zone(0x0),ct_mark(0x0),ct_label(0x0),{NO_MACS},eth_type(0x88b5)"
    )


def test_one_vlan_tag_is_written_around_the_rest_and_two_are_refused():
    tagged = "in_port(2),eth(),eth_type(0x8100),vlan(vid=10),encap({})"
    assert typical(tagged.format("eth_type(0x88b5)")).endswith(
        "eth_type(0x8100),vlan(vid=10,pcp=0),encap(eth_type(0x88b5))"
    )
    with pytest.raises(InputError, match="VLAN"):
        parse_key(tagged.format("eth_type(0x8100),vlan(vid=20),encap(eth_type(0x88b5))"))


def test_a_field_that_only_the_kernel_knows_is_left_out_if_it_is_open():
    key = "in_port(2),eth(),eth_type(0x86dd),ipv6(frag=no)"
    assert typical(f"{key},key32(00 00/00 00)") == typical(key)
    with pytest.raises(InputError, match="no name"):
        parse_key(f"{key},key32(00 00/ff 01)")


def test_only_numbers_that_the_switch_hands_out_are_left_out_of_actions():
    assert essence("ct(zone=1),recirc(0x1)") == essence("ct(zone=1),recirc(0x2f)")
    assert essence("ct(zone=1),recirc(0x1)") != essence("ct(zone=2),recirc(0x1)")

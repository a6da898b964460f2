"""The relay and the belief, on messages that `ovs-ofctl` encodes."""

import re
import socket
import struct

import pytest
from encoded_flows import encoded

from pazz.controlplane.address import Address
from pazz.errors import PazzError
from pazz.network.flow_syntax import format_rule
from pazz.network.frames import SIGNED_PROBE
from pazz.relay import messages as of
from pazz.relay.belief import Belief
from pazz.relay.relay import Relay
from pazz.relay.session import Session
from pazz.switches.framing import message, with_xid, xid_of
from pazz.switches.printed import printed

COMMANDS = {"modify": 1, "delete": 3, "delete_strict": 4}


def change_for(line, version):
    """`ovs-ofctl` encodes only additions, so the rest is set here."""
    command, _, rest = line.rpartition(" ")
    filters = re.fullmatch(r"cookie=(\w+)/(\w+)|out_port=(\d)", rest)
    flow = "" if filters else rest
    data = bytearray(encoded(flow + ",actions=drop" * ("actions" not in flow), version)[0])
    data[57 if version == "OpenFlow10" else 25] = COMMANDS.get(command, 0)
    if "delete" in command and "table" not in rest:
        data[24] = 255
    if filters and filters[3]:
        struct.pack_into(">I", data, 36, int(filters[3]))
    elif filters:
        struct.pack_into(">QQ", data, 8, int(filters[1], 0), int(filters[2], 0))
    return bytes(data)


def believed(*lines, version="OpenFlow13", on_rule=lambda old, new: None):
    belief = Belief(on_rule)
    for text in printed([change_for(line, version) for line in lines]):
        belief.change(text, 0, version == "OpenFlow10")
    return belief


RULES = (
    "cookie=0x11,priority=5,ip,nw_dst=198.18.0.0/16,actions=output:1",
    "cookie=0x12,priority=6,tcp,nw_dst=198.18.1.0/24,actions=output:2",
    "cookie=0x21,table=1,priority=7,arp,actions=output:2",
)


@pytest.mark.parametrize(
    ("change", "left"),
    [
        ("delete ip", [7]),
        ("delete ip,nw_dst=198.18.1.0/24", [5, 7]),
        ("delete table=1", [5, 6]),
        ("delete cookie=0x10/0xf0", [7]),
        ("delete out_port=2", [5]),
        ("delete_strict priority=6,ip,nw_dst=198.18.0.0/16", [5, 6, 7]),
        ("delete_strict priority=7,arp", [5, 6]),
        ("modify udp,actions=drop", [5, 6, 7]),
    ],
)
def test_a_deletion_takes_the_rules_that_openflow_says(change, left):
    assert [rule.priority for rule in believed(*RULES, change).rules()] == left


def test_a_modification_keeps_the_cookie_and_in_openflow_10_adds_a_missing_rule():
    (rule,) = believed(RULES[0], "modify ip,actions=drop").rules()
    assert format_rule(rule) == "cookie=0x11,priority=5,ip,nw_dst=198.18.0.0/16,actions=drop"
    assert len(believed("modify udp,actions=drop", version="OpenFlow10").rules()) == 1


def test_rules_with_one_cookie_and_priority_get_different_tags():
    lines = (f"cookie=7,priority=1,dl_dst=02:00:00:00:00:{n:02x},actions=1" for n in range(50))
    assert len({rule.cookie for rule in believed(*lines).rules()}) == 50


@pytest.mark.parametrize(
    ("notice", "left"),
    [("idle duration9.1s", 0), ("delete duration9.1s", 1), ("idle duration60s", 1)],
)
def test_only_the_expiry_of_this_very_rule_removes_it(notice, left):
    belief = believed("priority=3,ip,idle_timeout=9,actions=1")
    belief.expire(f" priority=3,ip reason={notice.replace(' ', ' table_id=0 ')} idle9", heard_at=10)
    assert len(belief.rules()) == left


@pytest.mark.parametrize(("timeout", "changes"), [("hard_timeout=9,", 1), ("", 0)])
def test_a_rule_that_is_renewed_may_have_expired_just_before(timeout, changes):
    line, heard = f"priority=3,ip,{timeout}actions=1", []
    belief = believed(line, on_rule=lambda *change: heard.append(change))
    heard.clear()
    belief.change(*printed([change_for(line, "OpenFlow13")]), 9, False)
    assert len(heard) == changes


def test_a_switch_with_older_rules_is_doubted_until_they_have_gone():
    (belief := believed(RULES[0])).reconnect()
    belief.count(3)
    assert ("before PAZZ" in belief.doubt, len(belief.rules())) == (True, 1)
    belief.count(1)
    assert belief.doubt is None


FEATURES = message(4, of.FEATURES_REPLY, struct.pack(">Q16x", 1))


@pytest.fixture
def session():
    (made := Session({}, is_trial=False)).from_switch([FEATURES])
    confirm(made)
    made.to_switch.clear()
    made.to_controller.clear()
    return made


def confirm(session):
    """Answers the relay's barrier, and gives the changes that the model then hears of."""
    session.to_model.clear()
    session.from_switch([message(4, of.BARRIER_REPLY[4], b"")])
    return [event.value for event in session.to_model if event.kind == "change"]


def refusal(request):
    return message(4, of.ERROR, bytes(4) + request[:64], xid_of(request))


def test_a_refused_change_is_not_believed_and_the_controller_hears_of_it(session):
    good, bad = (with_xid(one, 0) for one in encoded("\n".join(RULES[:2])))
    session.from_controller([good, bad])
    session.from_switch([refusal(bad)])
    assert (confirm(session), session.to_controller) == ([good], [refusal(bad)])


@pytest.mark.parametrize(("ending", "is_refused", "count"), [(4, 0, 1), (4, 1, 0), (6, 0, 0)])
def test_a_bundle_counts_once_it_is_committed(session, ending, is_refused, count):
    (change,) = encoded(RULES[0])
    added = message(4, of.VENDOR, of.BUNDLE_ADD + struct.pack(">I4x", 9) + change, xid_of(change))
    last = message(4, of.VENDOR, of.BUNDLE_CONTROL + struct.pack(">IHH", 9, ending, 0), 77)
    session.from_controller([added, last])
    session.from_switch([refusal(last)] * is_refused)
    assert confirm(session) == [change] * count


@pytest.mark.parametrize(("flag", "passes"), [("", False), ("send_flow_rem,", True)])
def test_the_controller_hears_only_of_the_expiries_that_it_asked_for(session, flag, passes):
    session.from_controller(encoded(f"{flag}cookie=5,priority=3,idle_timeout=9,actions=1"))
    assert "send_flow_rem" in printed(session.to_switch)[0]
    removed = message(4, of.FLOW_REMOVED, struct.pack(">QHBB8xHH16xHH4x", 5, 3, 0, 0, 9, 0, 1, 4))
    entry = struct.pack(">H10xHHHH4xQ16xHH4x", 56, 3, 9, 0, 1, 5, 1, 4)
    session.from_switch([removed, message(4, 19, struct.pack(">H6x", of.FLOW_STATS) + entry)])
    assert (removed in session.to_controller) == passes
    assert ("send_flow_rem" in printed(session.to_controller)[-1]) == passes


def test_the_controller_gets_its_own_barrier_replies_and_packet_ins_but_no_probe(session):
    session.from_controller([*encoded(RULES[0]), message(4, of.BARRIER_REQUEST[4], b"", 8)])
    theirs, packet = message(4, 21, b"", 8), message(4, of.PACKET_IN, bytes(90))
    probe = message(4, of.PACKET_IN, bytes(80) + SIGNED_PROBE + bytes(4))
    session.from_switch([probe, theirs, packet, message(4, 21, b"", 1)])
    assert session.to_controller == [theirs, packet]


@pytest.mark.parametrize("version", [1, 4])
def test_a_message_of_any_type_that_is_cut_short_passes(session, version):
    stubs = [message(version, kind, b"\1", 5) for kind in range(40) if kind not in (19, 21)]
    session.from_controller(stubs)
    session.from_switch(stubs)
    assert [one for one in session.to_switch if xid_of(one) == 5] == stubs
    assert session.to_controller == stubs


def test_messages_pass_while_the_model_reads_nothing_and_rubbish_closes_one_connection():
    with socket.create_server(("127.0.0.1", 0)) as controller:
        controller.settimeout(30)
        relay = Relay(Address("127.0.0.1", 0), Address(*controller.getsockname()))
        pairs = []
        for _ in range(2):
            switch = socket.create_connection(("127.0.0.1", relay.port), timeout=30)
            pairs.append((switch, controller.accept()[0]))
        pairs[0][0].sendall(b"\4\0\0\3" + bytes(4))
        assert pairs[0][1].recv(8) == b""
        pairs[1][0].sendall(echo := message(4, 2, b"still there"))
        assert pairs[1][1].recv(99) == echo
        relay.process.kill()
        relay.process.wait()
        for end in (end for pair in pairs for end in pair):
            end.close()
        with pytest.raises(PazzError, match="the relay has ended"):
            relay.read(30)
        relay.close()

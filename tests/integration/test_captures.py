"""`pazz.check` on captures that Scapy and editcap write."""

import gzip
import random
import shutil
import struct
import subprocess
import warnings

import pytest
from made_up_sflow import datagram, expected_samples, sample
from manual import ROOT, blocks
from scapy.layers.inet import IP, TCP, UDP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6
from scapy.layers.l2 import CookedLinux, CookedLinuxV2, Dot1Q, Ether, Loopback
from scapy.utils import PcapWriter

import pazz
from pazz import InputError, PazzWarning

pytestmark = pytest.mark.filterwarnings("error")

NETWORK = pazz.load_network(ROOT / "examples" / "tiny")
HEADER = "tcp,nw_dst=198.18.0.9,tp_dst=80"
HEALTHY = expected_samples(NETWORK, "s1:1", HEADER)
FAULTY = sample("tcp,nw_dst=198.18.0.9,tp_dst=22", (3, 1), (0xA910, 7))
ETHERNET = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
IPV4, IPV6 = IP(src="127.0.0.1", dst="127.0.0.1"), IPv6(src="::1", dst="::1")


def udp(samples, sequence=1, port=6343):
    return UDP(sport=40000, dport=port) / datagram(samples, sequence)


@pytest.fixture
def save(tmp_path):
    def save(packets, link_type=1, **options):
        with PcapWriter(str(tmp_path / "saved.pcap"), link_type, **options) as writer:
            writer.write([bytes(packet) for packet in packets])
        return tmp_path / "saved.pcap"

    return save


def editcap(path, *options):
    subprocess.run(["editcap", *options, path, path.with_name("edited")], check=True)
    return path.with_name("edited")


@pytest.mark.parametrize(
    ("link_type", "start"),
    [
        (1, ETHERNET / IPV4),
        (1, ETHERNET / Dot1Q(vlan=5) / IPV6),
        (113, CookedLinux() / IPV4),
        (276, CookedLinuxV2() / IPV6),
        (108, Loopback() / IPV4),
        (101, IPV4),
    ],
    ids=["ethernet", "vlan", "cooked", "cooked-2", "loopback", "raw"],
)
def test_each_link_type_on_any_port(save, link_type, start):
    packets = [start / udp(HEALTHY), start / TCP(), start / udp([FAULTY], 2, port=9999)]
    result = pazz.check(NETWORK, save(packets, link_type))
    assert (result.samples, result.inconsistent) == (3, 1)
    assert [finding.header for finding in result.findings] == ["tcp,nw_dst=198.18.0.9,tp_dst=22"]


def test_each_file_format(save):
    path = save([ETHERNET / IPV4 / udp(HEALTHY)], endianness=">", nano=True)
    assert pazz.check(NETWORK, path).samples == 2
    pcapng = editcap(path, "-F", "pcapng", "-a", "1:a comment").read_bytes()
    path.write_bytes(gzip.compress(pcapng * 2))
    assert pazz.check(NETWORK, path).samples == 4


@pytest.mark.parametrize(
    "pieces",
    [
        fragment(IPV4 / udp(HEALTHY * 10), 500),
        fragment6(IPV6 / IPv6ExtHdrFragment() / udp(HEALTHY * 10), 600),
    ],
    ids=["ipv4", "ipv6"],
)
def test_fragments_are_joined_or_counted(save, pieces):
    assert pazz.check(NETWORK, save(reversed(pieces), 101)).samples == 20
    with pytest.warns(PazzWarning, match="1 datagrams lack a fragment"):
        assert pazz.check(NETWORK, save([*pieces[1:], IPV4 / udp(HEALTHY)], 101)).samples == 2


@pytest.mark.parametrize(
    ("second", "warning"),
    [
        (udp(HEALTHY, 4), "2 datagrams are missing"),
        (UDP(dport=6343) / b"nonsense", "1 datagrams are not valid"),
        (udp([sample(HEADER, (9, 1), (1, 1))], 2), "1 samples come from a dpid"),
        (udp([sample(HEADER)], 2), "1 samples are plain sFlow"),
    ],
    ids=["lost", "malformed", "stranger", "untagged"],
)
def test_what_is_not_judged_is_said(save, second, warning):
    with pytest.warns(PazzWarning, match=warning):
        result = pazz.check(NETWORK, save([IPV4 / udp(HEALTHY), IPV4 / second], 101))
    assert warning in result.warnings[0]


@pytest.mark.parametrize("form", ["pcap", "pcapng"])
def test_a_cut_file_gives_its_whole_packets_and_a_warning(save, form):
    path = editcap(save([IPV4 / udp(HEALTHY, n) for n in (1, 2)], 101), "-F", form)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.warns(PazzWarning, match="cut short after packet 1"):
        assert pazz.check(NETWORK, path).samples == 2


def test_a_capture_with_nothing_to_judge_does_not_pass(save):
    def refused(path, cause):
        with pytest.raises(InputError, match=cause):
            pazz.assert_consistent(NETWORK, path)

    refused(save([IPV4 / udp([sample(HEADER)])], 101), "plain sFlow without verify tags")
    refused(save([IPV4 / TCP()], 101), "none of its 1 packets")
    refused(editcap(save([IPV4 / udp(HEALTHY)], 101), "-s", "96"), "snap length")
    refused(save([b"radio"], 105), "link type 105")
    refused(ROOT / "LICENSE", "not a pcap or pcapng file")
    path = save([IPV4 / udp(HEALTHY)], 101)
    path.write_bytes(path.read_bytes() + struct.pack("=4I", 0, 0, 1 << 31, 0))
    refused(path, "damaged after packet 1")


@pytest.mark.parametrize("form", ["pcap", "pcapng"])
def test_damage_anywhere_gives_a_result_or_an_input_error(save, form):
    packets = [*fragment(IPV4 / udp(HEALTHY), 128), IPV6 / udp(HEALTHY, 2)]
    path = editcap(save([ETHERNET / packet for packet in packets]), "-F", form)
    whole, rng, outcomes = path.read_bytes(), random.Random(1), set()
    for _ in range(150):
        at = rng.randrange(len(whole))
        path.write_bytes(whole[:at] + rng.randbytes(4) + whole[at + 4 :])
        with warnings.catch_warnings(action="ignore"):
            try:
                outcomes.add(pazz.check(NETWORK, path).consistent)
            except InputError:
                outcomes.add("refused")
    assert outcomes == {True, False, "refused"}


def test_assert_consistent(save):
    assert pazz.assert_consistent(NETWORK, save([IPV4 / udp(HEALTHY)], 101), "s1:1").samples == 2
    with pytest.raises(AssertionError, match="tp_dst=22"):
        pazz.assert_consistent(NETWORK, save([IPV4 / udp([FAULTY])], 101))
    with pytest.raises(AssertionError, match="2 of 2 samples differ"):
        pazz.assert_consistent(NETWORK, save([IPV4 / udp(HEALTHY)], 101), ["s3:1"])


def test_the_manual_s_test_passes_on_enough_healthy_samples_alone(save, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples" / "tiny", "policy")
    exec(blocks("api.md", "py")[0], names := {"pazz": pazz})
    their_test = names["test_the_switches_follow_the_policy"]
    packets = [IPV4 / udp(HEALTHY * 3, number) for number in range(1, 201)]
    their_test(save(packets, 101))
    with pytest.raises(AssertionError):
        their_test(save(packets[:10], 101))

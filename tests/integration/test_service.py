import json
import signal
import socket
import subprocess
import sys
import time
import warnings

import pytest
from fake_clock import FakeClock
from random_networks import RandomNetwork
from scapy.utils import RawPcapReader
from small_networks import DESTINATION, DETOUR, SOURCE, healthy_report, write_network

from pazz.controlplane.address import Address
from pazz.controlplane.client import RETRY_SECONDS, RemoteControlPlane
from pazz.controlplane.history import GRACE_SECONDS
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import Query, Unavailable
from pazz.controlplane.service import serve
from pazz.errors import InputError, PazzError, PazzWarning
from pazz.evaluation.benchmarks.datagrams import datagram_of
from pazz.network.fields import NW_DST
from pazz.network.folder import load_network
from pazz.network.frames import header_of
from pazz.network.model import Port
from pazz.paper.algorithm2 import fuzz_headers
from pazz.tester.tester import Tester

# The service shares the test's process, which a busy machine can stall for seconds.
PATIENCE = 120


@pytest.fixture
def folder(tmp_path):
    return write_network(tmp_path / "net")


@pytest.fixture
def plane(folder):
    return ControlPlane(load_network(folder))


@pytest.fixture
def address(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # A socket's path has at most 107 bytes.
    return "./pazz.sock"


@pytest.mark.parametrize("seed", range(8))
def test_remote_answers_equal_local_ones(seed):
    case = RandomNetwork(seed, acyclic=True)
    plane, pair = ControlPlane(case.network), (case.source, case.destination)
    queries = [Query(header, recent=bool(n % 2)) for n, header in enumerate(case.headers())]
    with serve(plane) as service:
        remote = RemoteControlPlane(str(service.address), answer_seconds=PATIENCE)
        for _ in range(2):
            assert remote.expected_reports(pair, queries) == plane.expected_reports(pair, queries)
            ours, theirs = plane.corpus(*pair), remote.corpus(*pair)
            assert (theirs.bits, theirs.protocols) == (ours.bits, ours.protocols)
            for header in case.headers():
                for name in ("entry", "exit"):
                    here, there = (
                        (getattr(one, name) & one.space.matching(header, -1)).satisfiable()
                        for one in (ours, theirs)
                    )
                    assert here == there
            plane.add_rule("s1", case.rule("s1")._replace(table=0, priority=9))
        remote.close()


def test_answers_are_batched_and_cached_until_the_version_changes(plane, address, monkeypatch):
    asked, answer = [], plane.expected_reports
    queries = [Query(healthy_report(plane).header + n) for n in range(50)]
    monkeypatch.setattr(
        plane, "expected_reports", lambda s, q: asked.append(len(q)) or answer(s, q)
    )
    with serve(plane, address):
        remote = RemoteControlPlane(address, answer_seconds=PATIENCE)
        before, corpus = remote.expected_reports((SOURCE,), queries), remote.corpus(SOURCE, SOURCE)
        assert remote.expected_reports((SOURCE,), queries) == before
        assert remote.corpus(SOURCE, SOURCE) is corpus
        assert asked == [50]
        plane.add_rule("s1", DETOUR)
        assert remote.expected_reports((SOURCE,), queries) != before
        assert remote.corpus(SOURCE, SOURCE).version != corpus.version
        assert asked == [50, 50]


def test_a_restart_that_loses_the_history_causes_no_false_finding(plane, address):
    clock = FakeClock()
    remote = RemoteControlPlane(address, clock.now, PATIENCE)
    tester, before = Tester(remote, plane.topology, [SOURCE]), healthy_report(plane)
    with serve(plane, address):
        assert not tester.check([datagram_of(before)])
    plane.add_rule("s1", DETOUR)
    both = [datagram_of(before, healthy_report(plane))]
    with pytest.warns(PazzWarning, match="retrying"):
        assert not tester.check(both)
    assert tester.counts.unjudged == 2
    # Its count of updates is 0, as the first service's was.
    with serve(ControlPlane(plane.network()), address):
        with pytest.raises(Unavailable):  # Too soon for another attempt.
            remote.version()
        clock.sleep(RETRY_SECONDS)
        with pytest.warns(PazzWarning, match="answers now"):
            assert not tester.check(both)
        assert tester.counts.unjudged == 3
        clock.sleep(GRACE_SECONDS)
        assert [mismatch.report for mismatch in tester.check(both)] == [before]
    assert remote.outages == 1


def test_bad_requests_and_other_protocols_leave_the_service_running(plane, address):
    with serve(plane, address):
        for noise in (b"GET / HTTP/1.0\r\n\r\n", b"\0\0\0\4\xff\xff\xff\xff", b"\xff" * 64):
            with Address.parse(address).connect(5) as connection:
                connection.sendall(noise)
        remote = RemoteControlPlane(address, answer_seconds=PATIENCE)
        with pytest.raises(InputError, match="s9:1"):
            remote.corpus(Port("s9", 1), DESTINATION)
        assert remote.corpus(SOURCE, DESTINATION).entry.satisfiable()


def test_only_a_dead_socket_is_replaced(plane, address, tmp_path):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(address)
    with serve(plane, address), pytest.raises(PazzError, match="in use"):
        serve(plane, address)
    (tmp_path / "notes").write_text("kept")
    with pytest.raises(PazzError, match="in use"):
        serve(plane, "./notes")
    assert (tmp_path / "notes").read_text() == "kept"


def test_addresses():
    assert Address.parse("9090") == Address.parse(":9090") == ("127.0.0.1", 9090)
    assert str(Address.parse("[::1]:80")) == "[::1]:80"
    for text in ("", "host", "host:65536", "host:-1"):
        with pytest.raises(InputError):
            Address.parse(text)


def test_waiting_for_an_absent_service_ends(address):
    with warnings.catch_warnings(record=True) as shown, pytest.raises(Unavailable, match="sock"):
        warnings.simplefilter("always") or RemoteControlPlane(address).wait(0.7)
    assert len(shown) == 1


@pytest.fixture
def start():
    started = []

    def run(*arguments):
        command = [sys.executable, "-m", "pazz", *map(str, arguments)]
        pipe = subprocess.PIPE
        started.append(subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.communicate()


def test_control_plane_fuzzer_and_tester_as_three_processes(folder, plane, address, start):
    server = start("serve", folder, "--listen", address, "--seconds", 120)
    assert "Serving 4 rules" in server.stderr.readline()
    remote = ("--control-plane", address)
    fuzzer = start("fuzz", *remote, "--from=s1:1", "--to=s4:1", "--count=300", "--pcap=out.pcap")
    tester = start("test", folder, *remote, "--sflow=0", "--seconds=100", "--json", "--from=s1:1")
    collector = Address.parse(tester.stderr.readline().split()[-1])

    assert fuzzer.wait(60) == 0
    with RawPcapReader("out.pcap") as pcap:
        probes = [header_of(frame) for frame, _ in pcap]
    local = fuzz_headers(plane.corpus(SOURCE, DESTINATION), 1)
    assert probes == [next(local) for _ in range(300)]
    assert {NW_DST.of(header) >> 8 for header in probes[:256]} == {0xC61201}  # The sweep area.

    good = healthy_report(plane)
    with socket.socket(type=socket.SOCK_DGRAM) as agent:
        agent.sendto(datagram_of(good, good._replace(header=probes[0])), collector.target)
        assert "unexpected, suspect s1" in tester.stderr.readline()
        server.kill()
        server.wait()
        agent.sendto(datagram_of(good._replace(verify_rule=0), sequence=2), collector.target)
        assert "retrying" in tester.stderr.readline()
    time.sleep(0.2)
    tester.send_signal(signal.SIGTERM)
    result = json.loads(tester.communicate(timeout=60)[0])
    assert tester.returncode == 1
    assert (result["samples"], result["unjudged"], result["outages"]) == (3, 1, 1)
    assert [finding["symptom"] for finding in result["findings"]] == ["unexpected"]

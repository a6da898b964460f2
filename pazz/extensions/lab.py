"""What a detector gets: the controller's rules, and the switches as far as it may use them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from random import Random

from pazz.controlplane.header_paths import treatment
from pazz.controlplane.header_space import HeaderSet
from pazz.controlplane.packet_kinds import with_random_source_port
from pazz.errors import InputError
from pazz.extensions.corpus import Corpus, SwitchRule, rules_of
from pazz.extensions.expected import Expected, Packet, Step
from pazz.extensions.headers import Header
from pazz.extensions.observation import Observation, require_sight
from pazz.extensions.registry import SENDS, Means
from pazz.fuzzer.probe import Probe, judged_paths, over_link
from pazz.fuzzer.solver import HeaderSolver
from pazz.fuzzer.strategy import Pair
from pazz.network.fields import FRAME_BITS, NW_TTL, PROTOCOL_BITS, TP_SRC
from pazz.network.model import Port
from pazz.probing.dumps import Dump, DumpReader
from pazz.probing.prober import Prober
from pazz.session.observer import Observer
from pazz.switches.packets import as_read
from pazz.testbed.links import TestbedLinks
from pazz.testbed.taps import Taps
from pazz.testbed.testbed import Testbed
from pazz.testbed.wiring import host_sender
from pazz.tester.collector import Collector
from pazz.tester.tester import Tester
from pazz.yaml_file import unknown

MAX_PACKETS = 10_000_000
_PACKETS_A_WAIT = 1024
_PACKETS_A_TURN = 64  # With their copies, they still fit a switch's socket.
_EXPECTED_KEPT = 4096


class OutOfTime(BaseException):
    """Ends a detector that has used up its time or its packets. Its own handlers let it pass."""


@dataclass(frozen=True)
class LabSetting:
    """The network that detectors run in. Its links must be veth if one sees hops."""

    testbed: Testbed
    collector: Collector
    pairs: Sequence[Pair]
    production: Sequence[Packet]
    dump: Dump
    seed: int


@dataclass
class LabCounts:
    probes: int = 0
    production_packets: int = 0
    withheld: int = 0  # Packets that may loop or leave the model, and so were not sent.
    reports: int = 0
    dumps: int = 0


class Lab:
    """One detector's view of a network. docs/extending.md lists what is public."""

    def __init__(self, setting: LabSetting, means: Means, seconds: float) -> None:
        testbed, plane = setting.testbed, setting.testbed.plane
        self.random = Random(setting.seed)
        self.switches, self.edges = list(plane.topology.dpids), list(plane.topology.edges)
        self.peers = dict(plane.topology.peers)
        self.production = list(setting.production)
        self.counts = LabCounts()
        self._setting, self._means, self._plane = setting, means, plane
        self._production = frozenset(setting.production)
        self._deadline = plane.clock.now() + seconds
        self._dumps = DumpReader(setting.dump, tags_itself=False)
        self._solvers: dict[Port, HeaderSolver] = {}
        self._delivered_but_for: dict[tuple[str, int], HeaderSet] = {}
        self._expected = lru_cache(_EXPECTED_KEPT)(lambda packet: Expected(plane, packet))
        self._taps = Taps(testbed.wiring) if "hops" in means.sees else None
        tester = Tester(plane, plane.topology, self.edges)
        self._observer = Observer(setting.collector, tester, testbed.controller.take_packet_ins)
        senders = {edge: host_sender(host) for edge, host in testbed.wiring.hosts.items()}
        links = TestbedLinks(testbed.wiring, plane.topology)
        self._prober = Prober(plane, self._observer, senders, testbed.controller, links)

    def close(self) -> None:
        if self._taps:
            self._taps.close()

    # What the controller believes.

    @cached_property
    def rules(self) -> list[SwitchRule]:
        return rules_of(self._plane)

    @cached_property
    def corpora(self) -> list[Corpus]:
        """What a strategy would get, for each source under test."""
        return [Corpus(self._plane, pair) for pair in self._setting.pairs]

    def expected(self, packet: Packet) -> Expected:
        return self._expected(packet)

    def step(self, packet: Packet) -> Step:
        """What the packet's own switch should do with it."""
        return Step(packet, treatment(self._plane, packet.port, packet.header.bits))

    # Packets to send.

    def packet(self, port: Port | str, header: Header | str) -> Packet:
        ports = {str(known): known for known in (*self.edges, *self.peers)}
        if str(port) not in ports:
            raise InputError(unknown("port", str(port), ports))
        return Packet(ports[str(port)], Header.from_bits(as_read(Header(header).bits)))

    def packet_to(self, rule: SwitchRule) -> Packet | None:
        """A packet from an edge port that may meet the rule, if there is one."""
        self._check_limits()
        sources = (source for source, _ in self._setting.pairs)
        for edge in dict.fromkeys((*sources, *self.edges)):
            if probe := self._solver(edge).at_rule(rule.switch, rule.parsed, self._telling(rule)):
                return Packet(edge, Header.from_bits(as_read(probe.header)))
        return None

    def packets_at(self, rule: SwitchRule) -> list[Packet]:
        """A packet that meets the rule, for each port of its switch by which that one does."""
        self._check_limits()
        probes = self._solver(self.edges[0]).at_rule_from_any_port(
            rule.switch, rule.parsed, self._telling(rule)
        )
        if not (probe := next(probes, None)):
            return []
        header = Header.from_bits(as_read(probe.header))
        packets = (Packet(port, header) for port in self._ports_of(rule.switch))
        return [
            packet
            for packet in packets
            if rule in self.step(packet).rules and self._may_send(packet)
        ]

    def flows_like(self, packet: Packet, count: int) -> list[Packet]:
        """Packets that the rules treat alike, and that select groups may send different ways.

        They differ in their source ports, unless the rules look at those or write them.
        """
        if self._bits_in_use & TP_SRC.mask:
            return [packet]
        others = (
            with_random_source_port(packet.header.bits, self.random) for _ in range(count - 1)
        )
        flows = (Packet(packet.port, Header.from_bits(bits)) for bits in others)
        return list(dict.fromkeys([packet, *flows]))

    # What the switches do.

    def send(self, packets: Iterable[Packet]) -> list[Observation]:
        """Sends each packet once over the cable into its port, and waits for what it shows.

        One that may loop or leave the model is not sent, and has no observation.
        """
        observations: list[Observation] = []
        batch: dict[Packet, None] = {}
        for packet in packets:
            self._check_limits()
            self._require_leave_to_send(packet)
            if not self._may_send(packet):
                self.counts.withheld += 1
                continue
            if packet in batch or len(batch) == _PACKETS_A_WAIT:
                observations += self._observe(list(batch))
                batch.clear()
            batch[packet] = None
        return observations + self._observe(list(batch))

    def dump(self, switch: str) -> str:
        """The switch's flows, as it lists them."""
        self._prepare_dump(switch)
        return self._setting.dump(switch)

    def compare_dump(self, switch: str) -> tuple[list[SwitchRule], list[SwitchRule]]:
        """The rules that only the switch lists, and those that only the controller has."""
        self._prepare_dump(switch)
        if not (differences := self._dumps.differences(self._plane, switch)):
            return [], []
        extra = [SwitchRule(switch, rule) for rule in differences.unknown]
        return extra, [SwitchRule(switch, rule) for rule in differences.missing]

    @cached_property
    def _bits_in_use(self) -> int:
        corpus = self._plane.corpus(*self._setting.pairs[0])
        return corpus.bits | self._plane.forwarding.traits.written

    def _prepare_dump(self, switch: str) -> None:
        require_sight(self._means, "dumps")
        if switch not in self.switches:
            raise InputError(unknown("switch", str(switch), self.switches))
        self._check_limits()
        self.counts.dumps += 1

    def _observe(self, packets: list[Packet]) -> list[Observation]:
        if not packets:
            return []
        probes = list(map(self._probe, packets))
        seen = self._prober.observe(probes, at_once=_PACKETS_A_TURN)
        self._observer.take_all(0)  # What comes too late belongs to no packet of the next batch.
        hops = self._taps.take() if self._taps else {}
        production = sum(packet in self._production for packet in packets)
        self.counts.production_packets += production
        self.counts.probes += len(packets) - production
        self.counts.reports += sum(reports.total() for reports in seen.values())
        observations = []
        for packet, probe in zip(packets, probes, strict=True):
            (number,) = seen.numbers[probe]
            shown = seen.most_times(probe), hops.get(number, ())
            observations.append(Observation(packet, self._means, self._plane, *shown))
        return observations

    def _probe(self, packet: Packet) -> Probe:
        probe = Probe(packet.port, packet.header.bits)
        if packet.port in self.peers:
            return over_link(self._plane, probe)
        return probe._replace(by_host=True)

    def _require_leave_to_send(self, packet: Packet) -> None:
        if not isinstance(packet, Packet):
            raise InputError("expected packets, such as lab.packet(port, header) makes")
        if packet.port in self.peers:
            needed = "packet-outs"
        else:
            needed = "production" if packet in self._production else "probes"
        if SENDS.index(needed) > SENDS.index(self._means.sends):
            raise InputError(f"the detector may not send this; give it sends={needed!r}")

    def _may_send(self, packet: Packet) -> bool:
        plane, bits = self._plane, packet.header.bits
        if NW_TTL.of(bits) != NW_TTL.usual:  # The model's sets miss a loop that the TTL soon ends.
            return judged_paths(plane, packet.port, bits) is not None
        return not plane.space.holds(plane.unjudgeable(packet.port), bits)

    def _check_limits(self) -> None:
        if self._plane.clock.now() > self._deadline or self._prober.sent > MAX_PACKETS:
            raise OutOfTime

    def _telling(self, rule: SwitchRule) -> HeaderSet:
        """The headers that show most of a rule: those that its match alone keeps from an exit."""
        plane, matched = self._plane, rule.parsed.mask & FRAME_BITS & ~PROTOCOL_BITS
        if (key := (rule.switch, matched)) not in self._delivered_but_for:
            switch = plane.graph(*self._ports_of(rule.switch), one_switch=True)
            delivered = plane.graph(*self.edges).headers_leaving(self.edges)
            delivered &= switch.headers_leaving(switch.leaving)
            self._delivered_but_for[key] = plane.space.ignoring(delivered, matched)
        return self._delivered_but_for[key]

    def _ports_of(self, switch: str) -> list[Port]:
        return [Port(switch, number) for number in self._plane.topology.ports[switch]]

    def _solver(self, edge: Port) -> HeaderSolver:
        if edge not in self._solvers:
            corpus = self._plane.corpus(edge, None)
            self._solvers[edge] = HeaderSolver(self._plane, [edge], corpus, self.random, False)
        return self._solvers[edge]

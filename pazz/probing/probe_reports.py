"""The reports that a set of probes has given."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from pazz.controlplane.reports import ActualReport
from pazz.fuzzer.probe import Probe
from pazz.network.model import Topology
from pazz.session.observer import is_packet_in
from pazz.switches.links import Links

_LAPS = 8


class ProbeReports(dict[Probe, Counter[ActualReport]]):
    """For each probe, how many of its copies gave each report."""

    def __init__(
        self, topology: Topology, links: Links, numbers: Mapping[Probe, list[int]]
    ) -> None:
        super().__init__((probe, Counter()) for probe in numbers)
        self.numbers = numbers  # Those that each probe's copies carried.
        self._topology, self._links = topology, links
        # How many of its copies gave a report that many times, where that is more than once.
        self.repeats: defaultdict[Probe, Counter[tuple[ActualReport, int]]] = defaultdict(Counter)

    def note(self, probe: Probe, report: ActualReport, times: int) -> None:
        """Records that one copy of the probe gave this report so many times."""
        self[probe][report] += 1
        if times > 1:
            self.repeats[probe][report, times] += 1

    def add(self, more: ProbeReports) -> None:
        for probe, reports in more.items():
            self[probe] += reports
            self.repeats[probe] += more.repeats[probe]

    def most_times(self, probe: Probe) -> Counter[ActualReport]:
        """For each report, the most times that one of the probe's copies gave it."""
        most = Counter(self[probe].keys())
        for report, times in self.repeats[probe]:
            most[report] = max(most[report], times)
        return most

    def flood_sizes(self) -> Iterator[int]:
        """How many reports came of each probe that did not loop."""
        return (self.most_times(probe).total() for probe in self if not self.loops(probe))

    def may_be_cut_off(self, *probes: Probe) -> bool:
        """Whether these give so many copies between them that the links may lose some."""
        copies = sum(self.most_times(probe).total() for probe in probes)
        return self._links.may_cut_off(copies, any(map(self.loops, probes)))

    def is_loop(self, report: ActualReport) -> bool:
        """Whether a link gave the report. A testbed's does, of a packet that comes round again."""
        return self._topology.by_dpid.get(report.exit_id) in self._topology.peers

    def at_exits(self, probe: Probe) -> set[ActualReport]:
        """The probe's reports from exit ports, without those of loops and packet-ins."""
        return {
            report for report in self[probe] if not (self.is_loop(report) or is_packet_in(report))
        }

    def laps(self, probe: Probe) -> bool:
        """Whether it loops on a wire: each lap gives a copy by the same ports, with other rules."""
        ways = Counter((report.exit_id, report.verify_port) for report in self[probe])
        return max(ways.values(), default=0) >= _LAPS

    def loops(self, probe: Probe) -> bool:
        return any(map(self.is_loop, self[probe])) or self.laps(probe)

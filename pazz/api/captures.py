"""Judging a saved sFlow capture."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from os import PathLike
from pathlib import Path

from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError, PazzWarning, locate
from pazz.fuzzer.coverage import Coverage
from pazz.network.folder import NetworkOrFolder, as_network
from pazz.progress import Progress, silent
from pazz.session.passive import TagDetector, passive_session
from pazz.session.verdict import Grounds
from pazz.tester.capture import Capture, CaptureCounts
from pazz.tester.findings import Finding
from pazz.tester.tester import Counts

_DATAGRAMS_PER_BATCH = 256


@dataclass(frozen=True)
class CheckResult:
    samples: int  # Those that were judged.
    inconsistent: int
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]  # Everything in the capture that could not be judged.
    coverage: Coverage | None = None
    unjudged_samples: int = 0
    verdict: str = field(init=False)  # faults, consistent or incomplete

    def __post_init__(self) -> None:
        object.__setattr__(self, "verdict", grounds_of(self).verdict)

    @property
    def consistent(self) -> bool:
        """Whether every sample that was judged is consistent, however few rules they show."""
        return not self.inconsistent

    def __str__(self) -> str:
        total = f"{self.inconsistent:,} of {self.samples:,} samples differ."
        return "\n".join((*map(str, self.findings), total, grounds_of(self).last_line))


def grounds_of(result: CheckResult) -> Grounds:
    findings = len(result.findings) or int(not result.consistent)
    return Grounds(findings, result.coverage, result.samples, result.unjudged_samples)


class _Batches:
    """A capture's datagrams, handed to a session as a socket would hand them."""

    def __init__(self, capture: Capture) -> None:
        self.is_spent = False
        self._datagrams = iter(capture)

    def read(self, seconds: float) -> list[bytes]:
        batch = list(islice(self._datagrams, _DATAGRAMS_PER_BATCH))
        self.is_spent = len(batch) < _DATAGRAMS_PER_BATCH
        return batch


def check(
    network: NetworkOrFolder,
    capture: str | PathLike[str],
    sources: str | Iterable[str] = (),
    progress: Progress = silent,
) -> CheckResult:
    """Judge the samples in a pcap or pcapng file, as having entered at `sources` or at any edge.

    A capture with no sample to judge raises `InputError`, so that it cannot pass for consistent.
    """
    network, path = as_network(network, progress), Path(capture)
    topology, plane = network.topology, ControlPlane(network)
    is_failover_open = plane.set_port_states(None)
    entries = list(map(topology.edge, [sources] if isinstance(sources, str) else sources))
    reader = Capture(path)
    source = _Batches(reader)
    session = passive_session(plane, entries or topology.edges, source, TagDetector)
    tester, seen_rules = session.tester, session.detector.remember_rules()

    def goes_on() -> bool:
        if tester.counts.samples:
            progress(f"judged {tester.counts.samples:,} samples")
        return not source.is_spent

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PazzWarning)
        session.run(goes_on)
    counts, gaps = tester.counts, list(_gaps(reader.counts, tester.counts))
    doubts = [str(warning.message) for warning in caught if warning.category is PazzWarning]
    if not (judged := counts.samples - counts.unjudged):
        gaps = gaps or [f"none of its {reader.counts.packets:,} packets is an sFlow flow sample"]
        raise InputError(f"nothing to judge: {'; '.join(gaps + doubts)}", path)
    if is_failover_open:
        gaps.append("it does not show which ports were up, so any backup bucket is accepted")
    doubts += [locate(gap, path) for gap in gaps]
    for doubt in doubts:
        warnings.warn(doubt, PazzWarning, stacklevel=2)
    progress("grouping the mismatches into findings")
    findings = tuple(session.detector.findings())
    progress("counting the rules that the samples show")
    coverage = seen_rules.coverage()
    return CheckResult(
        judged, counts.inconsistent, findings, tuple(doubts), coverage, counts.unjudged
    )


def assert_consistent(
    network: NetworkOrFolder, capture: str | PathLike[str], sources: str | Iterable[str] = ()
) -> CheckResult:
    """`check`, raising `AssertionError` with the findings if there are any."""
    __tracebackhide__ = True  # pytest then points at the caller's line.
    if not (result := check(network, capture, sources)).consistent:
        raise AssertionError(f"the data plane differs from the control plane:\n{result}")
    return result


def _gaps(capture: CaptureCounts, tester: Counts) -> Iterator[str]:
    for count, what in (
        (
            tester.untagged,
            "samples are plain sFlow without verify tags; only the exit ports of the"
            " Open vSwitch fork (other_config:verify-exit=true) report tags",
        ),
        (
            tester.looping,
            "samples are not judged, as the controller's own rules send them round a loop;"
            " `pazz validate` shows it",
        ),
        (
            tester.unmodelled,
            "samples are not judged, as they may have met an action outside the model, or are"
            " fragments or had two VLAN tags; `pazz validate` lists such actions",
        ),
        (
            tester.unjudged - tester.looping - tester.unmodelled,
            "samples come from a dpid and port that is no edge in topology.yaml,"
            " or end inside their headers",
        ),
        (capture.cut_packets, "packets were cut by the snap length; capture with `tcpdump -s 0`"),
        (
            capture.incomplete_datagrams,
            "datagrams lack a fragment; a capture filter on the port keeps only the first",
        ),
        (tester.malformed_datagrams, "datagrams are not valid sFlow version 5"),
        (tester.lost_datagrams, "datagrams are missing, going by their sequence numbers"),
    ):
        if count:
            yield f"{count:,} {what}"

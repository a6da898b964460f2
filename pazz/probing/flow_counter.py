"""Sending many flows through a select group, and counting the ways that they take."""

from __future__ import annotations

from collections import Counter
from itertools import chain
from typing import NamedTuple

from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import HeaderPaths, treatment
from pazz.controlplane.pipeline import Choice, Result, departures
from pazz.controlplane.probe_pipeline import pipeline_for_probes
from pazz.controlplane.reports import ActualReport, ExpectedReport, walk
from pazz.controlplane.steps import OneOf
from pazz.fuzzer.guided import GuidedFuzzer
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.network import fields as f
from pazz.network.model import Rule
from pazz.paper.algorithm3 import equal_reports
from pazz.probing.checks import SwitchCheck, probes_of
from pazz.probing.locator import Locator
from pazz.probing.probe_reports import ProbeReports
from pazz.probing.tools import Tools
from pazz.probing.weights import healthy_shares, is_skewed
from pazz.switches.packets import as_read

_HASHED = {f.IPV4: (f.NW_SRC, f.NW_DST), f.IPV6: (f.IPV6_SRC, f.IPV6_DST)}


class Split(NamedTuple):
    """A select group, as the flows of one rule meet it."""

    rule: Rule
    probe: Probe
    step: OneOf

    @property
    def shares(self) -> list[tuple[float, float]]:
        """The least and most that each alternative may get. One may stand for several buckets."""
        places, weights = zip(*self.step.weights, strict=True)
        least, most = [0.0] * len(self.step.alternatives), [0.0] * len(self.step.alternatives)
        for place, (its_least, its_most) in zip(places, healthy_shares(weights), strict=True):
            least[place] += its_least
            most[place] += its_most
        return list(zip(least, most, strict=True))


class _Flow(NamedTuple):
    choice: Choice
    beside: Result  # What the switch does with the packet apart from this group.
    check: SwitchCheck


class Tally(NamedTuple):
    """What became of the flows of one split."""

    counts: list[int]  # For each alternative, the flows that took it,
    unknown: list[int]  # and those that may have.
    flows: int
    reported: int

    def is_skewed(self, split: Split) -> bool:
        return is_skewed(self.counts, self.unknown, self.flows, split.shares)


class FlowCounter:
    def __init__(self, fuzzer: GuidedFuzzer, tools: Tools, locator: Locator) -> None:
        self._fuzzer, self._solver, self._locator = fuzzer, fuzzer.solver, locator
        self._plane, self._prober = tools.plane, tools.prober
        self._in_step, self._located = tools.in_step, tools.located

    def tally(self, splits: list[Split], numbers: list[int], copies: int = 0) -> list[Tally]:
        """Sends so many flows through each split. Those that vanish get `copies` more.

        A split whose rule has changed meanwhile has no flow at all.
        """
        mark = self._in_step.mark()
        flows = [self._flows(split, number) for split, number in zip(splits, numbers, strict=True)]
        seen = self._prober.observe(chain(*flows))
        silent = [flow for of_split in flows for probe, flow in of_split.items() if not seen[probe]]
        possible = self._silent_alternatives(silent, copies) if copies and silent else {}
        if not self._in_step.all_held_still({split.probe.port.switch for split in splits}, mark):
            possible = {}
            flows = [
                its_flows if self.flow(split, split.probe.header) else {}
                for split, its_flows in zip(splits, flows, strict=True)
            ]
        return [
            self._count(split, its_flows, seen, possible)
            for split, its_flows in zip(splits, flows, strict=True)
        ]

    def _count(
        self,
        split: Split,
        flows: dict[Probe, _Flow],
        seen: ProbeReports,
        possible: dict[Probe, list[int]],
    ) -> Tally:
        places = range(len(split.step.alternatives))
        counts, unknown = Counter[int | None](), Counter[int]()
        for probe, flow in flows.items():
            taken = {self._alternative(flow, report) for report in seen[probe]} - {None}
            maybe = possible.get(probe, [])
            if taken or len(maybe) == 1:
                counts.update(taken or maybe)
            else:
                unknown.update(maybe or places)
        return Tally(
            [counts[place] for place in places],
            [unknown[place] for place in places],
            len(flows),
            sum(1 for probe in flows if seen[probe]),
        )

    def _silent_alternatives(self, flows: list[_Flow], copies: int) -> dict[Probe, list[int]]:
        """The alternatives that each vanished flow may have taken, where the rules may drop it.

        It has not taken one behind which it arrives.
        """
        first = flows[0].check
        must_arrive = Copies(HeaderPaths(self._plane, first.port, first.header)).is_one_missing
        if must_arrive or self._locator.may_treat_sides_apart(first):
            return {}
        flows = [
            flow for flow in flows if not self._located.affects(flow.check.port, flow.check.header)
        ]
        seen = self._prober.observe(probes_of([flow.check for flow in flows]), copies)
        return {
            check.before: [
                place
                for place, alternative in enumerate(choice.alternatives)
                if check.may_have_done(alternative, seen, copies)
            ]
            for choice, _, check in flows
            if check.holds(seen, copies)
        }

    def _flows(self, split: Split, number: int) -> dict[Probe, _Flow]:
        """Flows that differ in the address which the rule leaves freest, and keeps as it is."""
        # The method that PAZZ's own controller asks for hashes the MAC addresses too.
        of_any_frame = () if self._prober.is_relayed else (f.DL_DST,)
        addresses = _HASHED.get(f.DL_TYPE.of(split.probe.header), of_any_frame)
        free = {address: address.at(0xFFFF) & ~split.rule.mask for address in addresses}
        most: dict[Probe, _Flow] = {}
        for field in sorted(free, key=lambda address: -free[address].bit_count()):
            if len(most) < number / 2:
                most = max(most, self._varying(split, number, field, free[field]), key=len)
        return most

    def _varying(self, split: Split, number: int, field: f.Field, bits: int) -> dict[Probe, _Flow]:
        """Flows that differ in these bits, and in the two addresses' XOR, which a group hashes."""
        header, rng = split.probe.header, self._solver.rng
        source, destination = _HASHED.get(f.DL_TYPE.of(header), (f.DL_SRC, f.DL_DST))
        flows: dict[int, tuple[Probe, _Flow]] = {}
        seen = set[int]()
        for _ in range(2 * number if bits else 0):
            varied = header & ~bits | field.at(rng.getrandbits(16)) & bits
            if len(flows) < number and varied not in seen:
                seen.add(varied)
                probe = split.probe._replace(header=as_read(self._solver.spread(varied)))
                is_safe = not bits & self._solver.bits or judged_paths(
                    self._plane, probe.port, probe.header
                )
                if is_safe and (flow := self.flow(split, probe.header)):
                    hashed = source.of(flow.choice.header) ^ destination.of(flow.choice.header)
                    flows[hashed] = probe, flow
        return dict(flows.values())

    def flow(self, split: Split, header: int) -> _Flow | None:
        here = treatment(self._plane, split.probe.port, header)
        choices = (part for part in here.result if isinstance(part, Choice) and part.step)
        alike = (
            choice for choice in choices if choice.step and choice.step.group == split.step.group
        )
        found = [
            choice for choice in alike if choice.step and choice.step.weights == split.step.weights
        ]
        if len(found) != 1 or split.rule not in here.rules:
            return None
        beside = [part for part in here.result if part is not found[0]]
        return _Flow(found[0], beside, SwitchCheck(split.probe.port, header, here))

    def _alternative(self, flow: _Flow, report: ActualReport) -> int | None:
        """The alternative that gives this report, if nothing else does."""
        plane, giving = self._plane, dict[int, ExpectedReport]()
        exit_port = plane.topology.by_dpid.get(report.exit_id)
        with plane.lock:
            pipeline = pipeline_for_probes(plane.forwarding)
            for place, result in enumerate((flow.beside, *flow.choice.alternatives), -1):
                expected = walk(departures(result), pipeline, report.verify_port)
                for way in equal_reports(report, exit_port, expected):
                    giving[place] = way
        if len(giving) != 1 or -1 in giving:
            return None
        ((place, way),) = giving.items()
        self._fuzzer.note(way, False)
        return place

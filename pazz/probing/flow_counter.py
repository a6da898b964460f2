"""Sending many flows through a select group, and counting the ways that they take."""

from __future__ import annotations

from collections import Counter
from itertools import chain
from typing import NamedTuple

from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import HeaderPaths, treatment
from pazz.controlplane.pipeline import Choice, Pipeline, Result, departures
from pazz.controlplane.reports import ActualReport, ExpectedReport, walk
from pazz.controlplane.steps import OneOf
from pazz.fuzzer.guided import GuidedFuzzer
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.network import fields as f
from pazz.network.model import Rule
from pazz.paper.algorithm3 import equal_reports
from pazz.probing.checks import SwitchCheck, probes_of
from pazz.probing.locator import Locator
from pazz.probing.prober import Prober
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
        """Of each alternative, which may stand for several equal buckets."""
        places, weights = zip(*self.step.weights, strict=True)
        shares = [[0.0, 0.0] for _ in self.step.alternatives]
        for place, (least, most) in zip(places, healthy_shares(weights), strict=True):
            shares[place] = [shares[place][0] + least, shares[place][1] + most]
        return [(least, most) for least, most in shares]


class _Flow(NamedTuple):
    choice: Choice
    beside: Result  # What the switch does with the packet apart from this group.
    check: SwitchCheck


class Tally(NamedTuple):
    counts: list[int]
    unknown: list[int]
    flows: int
    reported: int

    def is_skewed(self, split: Split) -> bool:
        return is_skewed(self.counts, self.unknown, self.flows, split.shares)


class FlowCounter:
    def __init__(self, fuzzer: GuidedFuzzer, locator: Locator, prober: Prober) -> None:
        self._fuzzer, self._solver, self._locator, self._prober = (
            fuzzer,
            fuzzer.solver,
            locator,
            prober,
        )

    def tally(self, splits: list[Split], numbers: list[int], copies: int = 0) -> list[Tally]:
        """No flow at all, if the rules changed meanwhile. `copies` is for the flows that vanish."""
        plane = self._locator.plane
        version = plane.version()
        flows = [self._flows(*request) for request in zip(splits, numbers, strict=True)]
        seen = self._prober.observe(chain(*flows))
        silent = [flow for of_split in flows for probe, flow in of_split.items() if not seen[probe]]
        possible = self._silent_alternatives(silent, copies) if copies and silent else {}
        self._prober.catch_up({split.probe.port.switch for split in splits}, with_expiries=False)
        tallies = []
        for split, its_flows in zip(splits, flows, strict=True):
            places = range(len(split.step.alternatives))
            counts, unknown = Counter[int | None](), Counter[int]()
            if plane.version() != version and not self.flow(split, split.probe.header):
                its_flows = {}
            for probe, flow in its_flows.items():
                taken = {self._alternative(flow, report) for report in seen[probe]} - {None}
                maybe = possible.get(probe) if plane.version() == version else None
                if taken or len(maybe or ()) == 1:
                    counts.update(taken or maybe)
                else:
                    unknown.update(maybe or places)
            sums = ([tally[place] for place in places] for tally in (counts, unknown))
            reported = sum(bool(seen[probe]) for probe in its_flows)
            tallies.append(Tally(next(sums), next(sums), len(its_flows), reported))
        return tallies

    def _silent_alternatives(self, flows: list[_Flow], copies: int) -> dict[Probe, list[int]]:
        """Where the rules may drop a flow, it has not taken a bucket behind which it arrives."""
        locator, first = self._locator, flows[0].check
        may_be_dropped = not Copies(
            HeaderPaths(locator.plane, first.port, first.header)
        ).is_one_missing
        if locator.may_treat_sides_apart(first) or not may_be_dropped:
            return {}
        flows = [flow for flow in flows if not locator.is_known(flow.check.port, flow.check.header)]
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
        """The addresses that the rule leaves freest are varied, unless it writes over them."""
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
        """Both methods hash the two addresses' XOR at the group, so that is what must differ."""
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
                    self._locator.plane, probe.port, probe.header
                )
                if is_safe and (flow := self.flow(split, probe.header)):
                    hashed = source.of(flow.choice.header) ^ destination.of(flow.choice.header)
                    flows[hashed] = probe, flow
        return dict(flows.values())

    def flow(self, split: Split, header: int) -> _Flow | None:
        here = treatment(self._locator.plane, split.probe.port, header)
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
        """The one that gives this report, if nothing else does."""
        plane, giving = self._locator.plane, dict[int, ExpectedReport]()
        exit_port = plane.topology.by_dpid.get(report.exit_id)
        with plane.lock:
            for place, result in enumerate((flow.beside, *flow.choice.alternatives), -1):
                expected = walk(departures(result), Pipeline(), report.verify_port)
                for way in equal_reports(report, exit_port, expected):
                    giving[place] = way
        if len(giving) != 1 or -1 in giving:
            return None
        ((place, way),) = giving.items()
        self._fuzzer.note(way, False)
        return place

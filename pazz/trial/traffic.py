"""The streams that a trial replays. None of their packets should loop, or leave the model."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from random import Random
from typing import NamedTuple

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.header_space import minus
from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError
from pazz.fuzzer.production import production_headers
from pazz.fuzzer.strategy import Pair
from pazz.network.changes import changes
from pazz.network.fields import TUNNEL_BITS
from pazz.network.frames import Stream, read_trailer
from pazz.network.match_syntax import format_match
from pazz.network.model import Port, Verb, flattened
from pazz.paper.algorithm2 import fuzz_headers
from pazz.tester.critical import CriticalFlow
from pazz.tester.tester import Mismatch

_PRODUCTION_FLOWS = 1000
_FUZZ_FLOWS = 16384
_MAX_SOURCES = 4  # Each takes a tcpreplay. Probes come in at all.


class HeaderStream(NamedTuple):
    source: Port
    stream: Stream
    headers: list[int]  # Over and over.
    rate: float


def traffic_streams(
    plane: ControlPlane,
    pairs: Sequence[Pair],
    production_rate: float,
    critical: Sequence[CriticalFlow],
    seed: int,
    fuzz_rate: float,
) -> list[HeaderStream]:
    """A trial's streams: production traffic, each critical flow, and Algorithm 2's probes."""
    forwarding = [pair for pair in pairs if plane.corpus(*pair).entry.satisfiable()] or pairs
    chosen = Random(seed).sample(forwarding, min(len(forwarding), _MAX_SOURCES))
    flows, rate = _PRODUCTION_FLOWS // len(chosen), production_rate / len(chosen)
    streams = [
        HeaderStream(
            source, Stream.PRODUCTION, production_headers(plane, source, end, flows, seed), rate
        )
        for source, end in chosen
    ]
    streams += (_critical_stream(plane, pairs, flow) for flow in critical)
    if fuzz_rate:
        source, _ = pairs[0]
        left_out = plane.unjudgeable(source)
        drawn = islice(fuzz_headers(plane.corpus(*pairs[0]), seed), _FUZZ_FLOWS)
        headers = [header for header in drawn if not plane.space.holds(left_out, header)]
        streams.append(HeaderStream(source, Stream.FUZZ, headers, fuzz_rate))
    return streams


def _critical_stream(
    plane: ControlPlane, pairs: Sequence[Pair], flow: CriticalFlow
) -> HeaderStream:
    space = plane.space
    for source, destination in pairs:
        exits = [destination] if destination else plane.topology.edges
        delivered = space.matching(*flow.match) & plane.graph(source).headers_leaving(exits)
        delivered = minus(delivered, plane.unjudgeable(source)) & space.matching(0, TUNNEL_BITS)
        if delivered.satisfiable():
            return HeaderStream(source, Stream.PRODUCTION, [space.example(delivered)], flow.rate)
    raise InputError(
        f"the rules do not deliver the critical flow {format_match(flow.match)},"
        " or it cannot be judged"
    )


def sent_header(streams: Sequence[HeaderStream], mismatch: Mismatch) -> int | None:
    """The header with which a sampled frame was sent, by the number in its trailer."""
    stream, number = read_trailer(mismatch.frame)
    alike = (sent.headers for sent in streams if sent.stream == stream and sent.headers)
    numbered = [headers[number % len(headers)] for headers in alike]
    return min(numbered, key=lambda sent: len(changes(sent, mismatch.report.header)), default=None)


def without_packet_ins(plane: ControlPlane, stream: HeaderStream) -> HeaderStream:
    """The stream without what goes to another's controller, as that would swamp its line."""

    def stays_in_switches(header: int) -> bool:
        paths = HeaderPaths(plane, stream.source, header)
        rules = (rule for treatment in paths.treatments.values() for rule in treatment.rules)
        verbs = {action.verb for rule in rules for action in flattened(rule.actions)}
        return paths.is_delivered and Verb.CONTROLLER not in verbs

    return stream._replace(headers=list(filter(stays_in_switches, stream.headers)))

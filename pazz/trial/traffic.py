"""The streams that a trial replays. None of their packets should loop, or leave the model."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.header_space import minus
from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError
from pazz.fuzzer.areas import fuzz_headers
from pazz.fuzzer.production import production_headers
from pazz.network.changes import changes
from pazz.network.fields import TUNNEL_BITS
from pazz.network.frames import Stream, read_trailer
from pazz.network.match_syntax import format_match
from pazz.network.model import Port, Verb, flattened
from pazz.probing.schedule import Pair
from pazz.tester.critical import CriticalFlow
from pazz.tester.judge import Mismatch

_PRODUCTION_FLOWS = 1000
_FUZZ_FLOWS = 16384


class HeaderStream(NamedTuple):
    stream: Stream
    headers: list[int]  # Over and over.
    rate: float


def traffic_streams(
    plane: ControlPlane,
    pair: Pair,
    production_rate: float,
    critical: Sequence[CriticalFlow],
    seed: int,
    fuzz_rate: float,
) -> list[HeaderStream]:
    """Production traffic first, then each critical flow, then Algorithm 2's probes."""
    space, left_out = plane.space, plane.unjudgeable(pair[0])
    headers = production_headers(plane, *pair, _PRODUCTION_FLOWS, seed)
    streams = [HeaderStream(Stream.PRODUCTION, headers, production_rate)]
    for match, rate in critical:
        delivered = minus(space.matching(*match) & plane.reachable(*pair), left_out)
        delivered &= space.matching(0, TUNNEL_BITS)
        if not delivered.satisfiable():
            raise InputError(
                f"the rules do not deliver the critical flow {format_match(match)},"
                " or it cannot be judged"
            )
        streams.append(HeaderStream(Stream.PRODUCTION, [space.example(delivered)], rate))
    if fuzz_rate:
        drawn = islice(fuzz_headers(plane.corpus(*pair), seed), _FUZZ_FLOWS)
        headers = [header for header in drawn if not space.holds(left_out, header)]
        streams.append(HeaderStream(Stream.FUZZ, headers, fuzz_rate))
    return streams


def sent_header(streams: Sequence[HeaderStream], mismatch: Mismatch) -> int | None:
    """The header with which a sampled frame was sent, by the number in its trailer."""
    stream, number = read_trailer(mismatch.frame)
    alike = (one.headers for one in streams if one.stream == stream and one.headers)
    numbered = [headers[number % len(headers)] for headers in alike]
    return min(numbered, key=lambda sent: len(changes(sent, mismatch.report.header)), default=None)


def without_packet_ins(plane: ControlPlane, source: Port, stream: HeaderStream) -> HeaderStream:
    """What goes to another's controller would only swamp the line to it."""

    def stays_in_switches(header: int) -> bool:
        paths = HeaderPaths(plane, source, header)
        rules = (rule for one in paths.treatments.values() for rule in one.rules)
        verbs = {action.verb for rule in rules for action in flattened(rule.actions)}
        return paths.is_delivered and Verb.CONTROLLER not in verbs

    return stream._replace(headers=list(filter(stays_in_switches, stream.headers)))

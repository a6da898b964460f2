"""`pazz diff`: the traffic that two networks treat otherwise."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from textwrap import indent

from pazz.api.expectations import Expectation, expectation_in
from pazz.controlplane.difference_search import DifferenceSearch, Traffic
from pazz.controlplane.header_space import HeaderSet, HeaderSpace
from pazz.controlplane.matches import matches_of
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.traits import UNEDITABLE
from pazz.controlplane.translator import AssumedState
from pazz.errors import PazzError
from pazz.network.differences import Differing
from pazz.network.fields import DL_SRC, IPV4, NW_SRC, TP_SRC, UDP, protocol_match
from pazz.network.flow_syntax import format_group, format_rule
from pazz.network.folder import NetworkOrFolder
from pazz.network.lone_dumps import as_networks
from pazz.network.match_syntax import format_header, format_match
from pazz.network.model import Group, Network, Rule, Topology
from pazz.progress import Progress, silent

_MAX_DESCRIBED = 1000
_MAX_PRINTED = 20


@dataclass(frozen=True)
class RuleDifference:
    """A rule, group, link or edge port of one switch. It is None in the network that lacks it."""

    switch: str
    old: str | None
    new: str | None

    def __str__(self) -> str:
        signed = (("-", self.old), ("+", self.new))
        return "\n".join(f"{sign} {self.switch}  {text}" for sign, text in signed if text)


@dataclass(frozen=True)
class TrafficDifference:
    """Traffic that fares otherwise, and that meets the same differing rules."""

    sources: tuple[str, ...]
    matches: tuple[str, ...]  # As the packets enter. It is in one of these,
    exceptions: tuple[str, ...]  # and in none of these.
    is_whole: bool  # Otherwise more matches would be needed.
    opens_connection: bool  # It differs as the first packet of a tracked connection.
    rules: tuple[RuleDifference, ...]
    example: str  # From the first source.
    before: Expectation
    after: Expectation

    @property
    def in_words(self) -> str:
        """The headers, as one phrase."""
        traffic = " or ".join(self.matches) + ("" if self.is_whole else " and more")
        if self.exceptions:
            traffic += f", except {' and '.join(self.exceptions)}"
        return f"{traffic} when it opens a connection" if self.opens_connection else traffic

    def __str__(self) -> str:
        parts = {
            "because of": "\n".join(map(str, self.rules)) or "the links and ports",
            "example": self.example,
            "before": str(self.before),
            "after": str(self.after),
        }
        lines = (f"  {name:12}{indent(text, ' ' * 14).lstrip()}" for name, text in parts.items())
        return "\n".join((f"from {', '.join(self.sources)}: {self.in_words}", *lines))


@dataclass(frozen=True)
class Diff:
    traffic: tuple[TrafficDifference, ...]
    undescribed: int  # Further differences in traffic.
    without_effect: tuple[RuleDifference, ...]
    unjudged: tuple[RuleDifference, ...]  # No effect was shown, and none is ruled out.
    topology: tuple[RuleDifference, ...]  # The links and edge ports that only one network has.
    verdict: str = field(init=False)  # differs, same or incomplete

    def __post_init__(self) -> None:
        verdict = "differs" if self.traffic else "incomplete" if self.unjudged else "same"
        object.__setattr__(self, "verdict", verdict)

    def __str__(self) -> str:
        parts = [str(difference) for difference in self.traffic[:_MAX_PRINTED]]
        if more := len(self.traffic[_MAX_PRINTED:]) + self.undescribed:
            parts.append(f"{more:,} more kinds of traffic differ; --json has {_MAX_DESCRIBED:,}")
        for title, items in (
            ("the topologies differ", self.topology),
            ("differences without effect", self.without_effect),
            ("differences whose effect PAZZ cannot judge", self.unjudged),
        ):
            if items:
                lines = [*map(str, items[:_MAX_PRINTED])]
                if more := len(items[_MAX_PRINTED:]):
                    lines.append(f"and {more:,} more")
                parts.append(f"{title}:\n" + indent("\n".join(lines), "  "))
        conclusion = {
            "differs": "some traffic is treated otherwise",
            "incomplete": "no traffic was shown to differ, but not every difference can be judged",
            "same": "all traffic is treated alike",
        }
        return "\n\n".join([*parts, f"{self.verdict}: {conclusion[self.verdict]}"])


def diff(old: NetworkOrFolder, new: NetworkOrFolder) -> Diff:
    """Compare two networks, each a folder or one switch's saved `ovs-ofctl dump-flows`."""
    return diff_with_progress(old, new, silent)


def diff_with_progress(old: NetworkOrFolder, new: NetworkOrFolder, progress: Progress) -> Diff:
    networks = as_networks(old, new, progress)
    search = DifferenceSearch(networks)
    try:
        traffic = search.run(progress)
    except RecursionError:
        raise PazzError("a path has too many steps to be compared") from None
    progress("describing the differences")
    causes = {cause for some in traffic for cause in some.causes}
    others = [difference for difference in search.differences if difference not in causes]
    unjudged = dict.fromkeys(filter(search.may_have_effect, others))
    topology = tuple(_topology_differences(*networks))
    return Diff(
        tuple(described(search.space, networks, traffic[:_MAX_DESCRIBED])),
        len(traffic[_MAX_DESCRIBED:]),
        tuple(_in_words(difference) for difference in others if difference not in unjudged),
        (*map(_in_words, unjudged), *(topology if search.leaves_model else ())),
        topology,
    )


def described(
    space: HeaderSpace, networks: tuple[Network, Network], traffic: Iterable[Traffic]
) -> Iterator[TrafficDifference]:
    planes: dict[AssumedState, list[ControlPlane]] = {}
    for sources, headers, state, causes in traffic:
        if state not in planes:
            planes[state] = [ControlPlane(network, space) for network in networks]
            for plane in planes[state]:
                plane.forwarding.assumed_state = state
        example, matches = _example(planes[state], headers), matches_of(space, headers)
        before, after = (
            expectation_in(plane, sources[0], example)
            if sources[0] in plane.topology.edges
            else Expectation((), ())
            for plane in planes[state]
        )
        yield TrafficDifference(
            tuple(map(str, sources)),
            tuple(format_match(match) or "any" for match in matches.included),
            tuple(map(format_match, matches.excluded)),
            matches.is_whole,
            state is AssumedState.NEW,
            tuple(map(_in_words, causes)),
            format_header(example),
            before,
            after,
        )


def _example(planes: list[ControlPlane], headers: HeaderSet) -> int:
    """If it can be, one in which each rewrite shows."""
    space, liked = planes[0].space, []
    traits = [plane.forwarding.traits for plane in planes]
    if any(some.edits_network_layer for some in traits):
        odd = space.union(space.matching(*match) for match in UNEDITABLE)
        liked += [~odd, space.matching(*protocol_match(IPV4, UDP))]
    if any(some.moved for some in traits):
        liked += (space.matching(*source.equal(2)) for source in (DL_SRC, NW_SRC, TP_SRC))
    for some in liked:
        headers = headers & some if (headers & some).satisfiable() else headers
    return space.example(headers)


def _in_words(difference: Differing) -> RuleDifference:
    def text(item: Rule | Group | None) -> str | None:
        if isinstance(item, Group):
            return format_group(item)
        return format_rule(item._replace(cookie=0)) if item else None

    return RuleDifference(difference.switch, text(difference.old), text(difference.new))


def _topology_differences(old: Network, new: Network) -> Iterator[RuleDifference]:
    def parts(topology: Topology) -> dict[str, str]:
        """Each link and edge port, with its switch."""
        links = {f"link {near} - {far}": near.switch for near, far in map(sorted, topology.links)}
        return links | {f"edge port {edge}": edge.switch for edge in topology.edges}

    before, after = parts(old.topology), parts(new.topology)
    yield from (RuleDifference(before[part], part, None) for part in before if part not in after)
    yield from (RuleDifference(after[part], None, part) for part in after if part not in before)

"""What the probes have covered, what they have not, and why."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pazz.controlplane.own_rules import Place
from pazz.network.flow_syntax import format_rule_key

_EXAMPLES = 3
NO_TIME = "time ran out before a probe was sent"
UNANSWERED = "probes were sent, and none was reported as expected"
DROPPED = "the rules drop the packets before any exit, so only their silence is checked"
NO_SUCH_PROBE = "no probe is made with such a header"
UNJUDGED = "only headers that loop or leave the model get there"
BEYOND_MODEL = "only packets that have left the model could get there"
OPAQUE_MATCH = "the match has a field that is outside the model, so no probe can be aimed at it"
NEEDS_STATE = "it needs a state of a connection that no sequence of probes has brought about"
STATE_DECIDES = "probes were sent, but state, a group or a tie lets them take another way"
NO_TAG = "no packet leaves the switch after it, so no tag shows it"
UNSEEN = "no packet has shown it at work"
UNSEEN_DROP = "it drops, which only a probe's silence can show"


@dataclass(frozen=True)
class Gap:
    what: str  # rule, bucket, link, entry port or select group
    why: str
    count: int
    examples: tuple[str, ...]

    @property
    def things(self) -> str:
        return f"{self.count:,} {self.what}{'' if self.count == 1 else 's'}"

    def __str__(self) -> str:
        examples = "; ".join(self.examples)
        if self.count > len(self.examples):
            examples += "; ..."
        return f"{self.things}: {self.why} ({examples})"


def gaps_of(what: str, reasons: Iterable[tuple[str, str]]) -> Iterator[Gap]:
    """From the name of each thing left out, and why it was."""
    names: dict[str, list[str]] = {}
    for name, why in reasons:
        names.setdefault(why, []).append(name)
    for why, some in names.items():
        yield Gap(what, why, len(some), tuple(sorted(some)[:_EXAMPLES]))


def gaps_of_rules(reasons: Iterable[tuple[Place, str]]) -> Iterator[Gap]:
    named = ((f"{switch} {format_rule_key(rule)}", why) for (switch, rule), why in reasons)
    return gaps_of("rule", named)


class RuleCounts(NamedTuple):
    forwarding: int
    forwarding_exercised: int
    dropping: int
    dropping_exercised: int


@dataclass(frozen=True)
class Coverage:
    rules: int  # The user's reachable rules, but for those that only drop.
    rules_exercised: int
    # Outside the entry switches' rules, each prefix of these lengths or shorter had a probe.
    ipv4_prefix: int | None
    ipv6_prefix: int | None
    buckets: int = 0
    buckets_exercised: int = 0
    links: int = 0  # Each direction counts.
    links_exercised: int = 0
    edge_ports: int = 0  # As ways in.
    edge_ports_exercised: int = 0
    varied: dict[str, int] = field(default_factory=dict)  # The values that every switch has met.
    gaps: tuple[Gap, ...] = ()
    drop_rules: int = 0
    drop_rules_exercised: int = 0

    @property
    def all_rules(self) -> int:
        return self.rules + self.drop_rules

    @property
    def all_exercised(self) -> int:
        return self.rules_exercised + self.drop_rules_exercised

    @property
    def share(self) -> float:
        """The share of all reachable rules that were exercised."""
        return self.all_exercised / max(self.all_rules, 1)

    def __str__(self) -> str:
        counts = [f"{self.rules_exercised:,} of {self.rules:,} forwarding rules"]
        for name, exercised, total in (
            ("drop rules", self.drop_rules_exercised, self.drop_rules),
            ("buckets", self.buckets_exercised, self.buckets),
            ("link directions", self.links_exercised, self.links),
            ("entry ports", self.edge_ports_exercised, self.edge_ports),
        ):
            if total:
                counts.append(f"{exercised:,} of {total:,} {name}")
        lengths = (("IPv4", self.ipv4_prefix), ("IPv6", self.ipv6_prefix))
        probed = " and ".join(f"{name} /{n}" for name, n in lengths if n is not None)
        varied = ", ".join(f"{count:,} {name}s" for name, count in self.varied.items() if count)
        parts = [f"{', '.join(counts)} exercised"]
        if probed:
            parts.append(f"every uncovered {probed} probed")
        if varied:
            parts.append(f"each switch sent {varied}")
        return "; ".join(parts)

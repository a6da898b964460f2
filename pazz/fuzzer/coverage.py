"""What the probes have covered, what they have not, and why."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

_EXAMPLES = 3
NO_TIME = "time ran out before a probe was sent"
UNANSWERED = "probes were sent, and none was reported as expected"
DROPPED = "the rules drop the packets before any exit, so only their silence is checked"
NO_SUCH_PROBE = "no probe is made with such a header"
UNJUDGED = "only headers that loop or leave the model get there"


@dataclass(frozen=True)
class Gap:
    what: str  # rule, bucket, link, entry port, select group or dump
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


@dataclass(frozen=True)
class Coverage:
    rules: int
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

    def __str__(self) -> str:
        counts = [f"{self.rules_exercised:,} of {self.rules:,} forwarding rules"]
        for name, exercised, total in (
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

"""What a topology function returns: a graph of switches, and the pairs to test."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pazz.errors import InputError
from pazz.network.topology_file import MAX_SWITCHES, SWITCH_NAME


@dataclass(frozen=True)
class Layout:
    """A topology: its switches and links, and where its traffic goes.

    Traffic enters at `sources` and takes every shortest path to `destination`.

    No route makes a step listed in `avoid`. `positions` only place the switches in pictures.
    """

    links: Sequence[tuple[str, str]]
    sources: Sequence[str]
    destination: str
    avoid: Sequence[tuple[str, str]] = ()
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Generators, networkx views and numpy numbers all become plain values.
        positions = {name: (float(x), float(y)) for name, (x, y) in self.positions.items()}
        object.__setattr__(self, "positions", positions)
        for steps in ("links", "avoid"):
            object.__setattr__(self, steps, tuple(map(_pair, getattr(self, steps))))
        if len(switches := self.switches) > MAX_SWITCHES:
            raise InputError(f"the layout passes the limit of {MAX_SWITCHES:,} switches")
        for switch in switches:
            if not (isinstance(switch, str) and SWITCH_NAME.fullmatch(switch)):
                raise InputError(f"{switch!r} is no switch name: use letters, digits, _ . and -")
        if isinstance(self.sources, str) or not self.sources or self.destination in self.sources:
            raise InputError("sources is a list of switches other than the destination")
        named = (*self.sources, self.destination, *itertools.chain(*self.avoid))
        if strays := set(named).difference(switches):
            raise InputError(f"{min(strays, key=str)!r} is on no link")

    @property
    def switches(self) -> list[str]:
        return list(dict.fromkeys(switch for link in self.links for switch in link))


def _pair(link: Sequence[str]) -> tuple[str, str]:
    if isinstance(link, str) or len(link) != 2:
        raise InputError(f"a link is a pair of switch names, not {link!r}")
    return link[0], link[1]

"""How the testbed's links differ from real cables."""

from __future__ import annotations

from collections.abc import Iterable

from pazz.network.model import Topology
from pazz.switches.links import CROWD, Links
from pazz.testbed.wiring import Wiring

_MAX_MORE_TURNS = 8


class TestbedLinks(Links):
    """Patch links, or veth pairs that one process serves."""

    __test__ = False

    def __init__(self, wiring: Wiring, topology: Topology) -> None:
        # The switch takes a packet one cable further a turn.
        self.turns = Links.turns + min(wiring.cables, _MAX_MORE_TURNS)
        self.end_loops = not wiring.has_live_cable
        self.was_crowded = False  # By a probe that does not loop, so that cables would carry it.
        self._has_patch_links = wiring.cables < len(topology.links)

    def may_cut_off(self, copies: int, loops: bool) -> bool:
        # Over patch links, a packet's copies share 48 kB of actions: 600 plain ones at most.
        return copies >= CROWD and (loops or self._has_patch_links)

    def note_floods(self, sizes: Iterable[int]) -> None:
        if self._has_patch_links and any(size >= CROWD for size in sizes):
            self.was_crowded = True

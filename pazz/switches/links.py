"""What the links between switches do to probes, apart from carrying them."""

from __future__ import annotations

from collections.abc import Iterable

CROWD = 128  # With this many copies of one packet under way, some may be cut off.


class Links:
    """Real cables. The testbed, whose links are not quite that, has a subclass."""

    turns = 2  # How many of a switch's turns a probe may take to get to an exit.
    end_loops = False  # Whether they end a loop on its second lap, so that a probe may enter one.

    def may_cut_off(self, copies: int, loops: bool) -> bool:
        """Whether some of a packet's copies may be lost with no switch at fault."""
        return loops and copies >= CROWD

    def note_floods(self, sizes: Iterable[int]) -> None:
        """Hears how many copies came of each of some probes that did not loop."""

"""Warning of the loops that the controller's own changes make."""

from __future__ import annotations

from collections import deque

from pazz.controlplane.loops import Loop
from pazz.controlplane.plane import MAX_LOOPS_SHOWN, ControlPlane
from pazz.session.scheduler import Budget

_REMEMBERED = 1000


class LoopWatch:
    """Looks for loops between other work, so one that lasts a moment may go unseen."""

    budget = Budget(pause=0, share=0.1, starts_at_once=True)

    def __init__(self) -> None:
        self._standing: deque[str] = deque(maxlen=_REMEMBERED)  # A new layout repeats none.

    def look(self, plane: ControlPlane) -> list[str]:
        """Returns a warning for each loop that has begun or ended since the last look."""
        warnings = []
        with plane.lock:
            begun, ended = plane.take_loop_news()
            for found, headers in ended[:MAX_LOOPS_SHOWN]:
                self._standing.clear()
                warnings.append(f"this loop has ended: {Loop.of(plane.space, found.way, headers)}")
            for found in begun[:MAX_LOOPS_SHOWN]:
                loop = str(Loop.of(plane.space, found.way, found.headers))
                if loop not in self._standing:
                    self._standing.append(loop)
                    warnings.append(f"the controller's rules make a loop: {loop}")
        return warnings

"""Warning of the loops that the controller's own changes make."""

from __future__ import annotations

from collections import deque

from pazz.controlplane.loops import Loop
from pazz.controlplane.plane import MAX_LOOPS_SHOWN, ControlPlane
from pazz.probing.chores import Chore

_SHARE_OF_TIME = 0.1
_REMEMBERED = 1000


class LoopWatch:
    """It looks between other work, so a loop that lasts a moment of an update may go unseen."""

    def __init__(self) -> None:
        self._chore = Chore(self._look, pause=0, share=_SHARE_OF_TIME)
        self._standing: deque[str] = deque(maxlen=_REMEMBERED)  # A new layout repeats none.
        self._new: list[str] = []

    def warnings(self, plane: ControlPlane, is_settled: bool) -> list[str]:
        self._plane, self._new = plane, []
        if is_settled and plane.topology.edges:
            self._chore.run_if_due()
        return self._new

    def _look(self) -> None:
        with self._plane.lock:
            space, (begun, ended) = self._plane.space, self._plane.take_loop_news()
            for found, headers in ended[:MAX_LOOPS_SHOWN]:
                self._standing.clear()
                self._new.append(f"this loop has ended: {Loop.of(space, found.way, headers)}")
            for found in begun[:MAX_LOOPS_SHOWN]:
                if (loop := str(Loop.of(space, found.way, found.headers))) not in self._standing:
                    self._standing.append(loop)
                    self._new.append(f"the controller's rules make a loop: {loop}")

"""Changes to the testbed that are made while traffic runs."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby

from pazz.errors import PazzError
from pazz.network.injections import Injection
from pazz.testbed.testbed import Testbed

TimedChange = tuple[float, Callable[[], None]]  # Seconds from the start, and what makes it.


def timed_changes(testbed: Testbed, injections: Iterable[Injection]) -> Iterator[TimedChange]:
    """The changes of those injections that have a time. They must be in the order of it."""
    for seconds, together in groupby(injections, key=lambda injection: injection.at):
        if seconds:
            yield seconds, partial(testbed.inject, list(together))


class Timeline:
    """Makes each change when it is due, counted from the making of this object.

    It has a thread of its own, as a session may spend seconds on locating one fault.
    """

    def __init__(self, changes: Iterable[TimedChange]) -> None:
        self.longest_delay = 0.0  # From a change's time until it had been made.
        self._started = time.monotonic()
        self._is_stopping = threading.Event()
        self._error: PazzError | None = None
        self._thread = threading.Thread(target=self._follow, args=(changes,), daemon=True)
        self._thread.start()

    @property
    def is_over(self) -> bool:
        return not self._thread.is_alive()

    def check(self) -> None:
        """Raises the error of a change that has failed."""
        if self._error:
            raise self._error

    def stop(self) -> None:
        """Finishes the change at hand, and makes no more."""
        self._is_stopping.set()
        self._thread.join()
        self.check()

    def _follow(self, changes: Iterable[TimedChange]) -> None:
        try:
            for seconds, make in changes:
                due = self._started + seconds
                is_stopped = self._is_stopping.wait(due - time.monotonic())
                if not is_stopped:
                    make()
                self.longest_delay = max(self.longest_delay, time.monotonic() - due)
                if is_stopped:
                    return
        except PazzError as error:
            self._error = error

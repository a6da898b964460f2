"""How long work says where it is."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str], None]


def silent(_: str) -> None:
    pass


@contextmanager
def repeating(say: Progress, every: float) -> Iterator[Progress]:
    """Says the latest message every few seconds, so that short work stays quiet."""
    latest, done, started = deque(["starting"], 1), threading.Event(), time.monotonic()

    def show() -> None:
        while not done.wait(every):
            say(f"{latest[0]} ({time.monotonic() - started:.0f} s)")

    (thread := threading.Thread(target=show, daemon=True)).start()
    try:
        yield latest.append
    finally:
        done.set()
        thread.join()

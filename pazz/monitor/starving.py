"""Warning when far fewer probes go out than were asked for."""

from __future__ import annotations

_WINDOW_SECONDS = 20
_LEAST_SHARE = 0.1


class StarvingWatch:
    """Holds the probes that were sent against those that were due, one window after another."""

    def __init__(self, now: float) -> None:
        self.is_starved = False
        self._begun_at = self._noted_at = now
        self._due, self._sent_before = 0.0, 0

    def note_rate(self, rate: float, now: float) -> None:
        self._due += rate * (now - self._noted_at)
        self._noted_at = now

    def look(self, sent: int, now: float, cause: str) -> str | None:
        """Takes the count of all probes so far. Returns a warning when starving begins or ends."""
        if now < self._begun_at + _WINDOW_SECONDS:
            return None
        due, lately, seconds = self._due, sent - self._sent_before, now - self._begun_at
        self._begun_at, self._due, self._sent_before = now, 0.0, sent
        was_starved, self.is_starved = self.is_starved, lately < _LEAST_SHARE * due
        if self.is_starved and not was_starved:
            return f"only {lately:,} of {due:,.0f} probes went out in {seconds:.0f} s, as {cause}"
        return "probes go out again" if was_starved and lately and not self.is_starved else None

"""The one answer to "were the model and the switches in step when this packet passed?".

A packet that raced a change must blame nobody. There are three ways for the two to be out of step.

1. The model is ahead: a switch has yet to apply a change. For a few seconds after each change,
   the judge accepts the old rule too (`controlplane/history.py`). Nothing is needed here.
2. The model is behind: a relay hears of a change, or an expiry, only after the switch made it.
   Reports wait until the model has caught up, and a check counts only if its rules held still.
3. A switch has restarted or reconnected, and may hold anything. Suspicions wait until the
   switches on their way are trusted again (`trust.py`).
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Iterator
from typing import NamedTuple

from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.network.model import Port
from pazz.probing.prober import Prober
from pazz.probing.suspicion import Suspicion
from pazz.probing.trust import SwitchTrust
from pazz.session.observer import Batch
from pazz.switches.channel import BARRIER_SECONDS, EXPIRY_SECONDS, Channel
from pazz.tester.judge import Judge

_ASK_SECONDS = 0.02
_EXPIRY_TURNS = 10


class Mark(NamedTuple):
    """The moment at which a check began, and the model's version then."""

    time: float
    version: int


class InStep:
    """Decides when reports may be judged, and whether a check or a suspicion counts."""

    def __init__(
        self,
        plane: ControlPlane,
        channel: Channel,
        prober: Prober,
        may_restart: bool,
    ) -> None:
        """Unless the switches `may_restart`, they are trusted from the start."""
        self.voided_checks = 0  # How often the rules changed under a check's probes.
        self._plane, self._clock = plane, plane.clock
        self._channel, self._prober = channel, prober
        self._judge = Judge(plane, plane.topology)
        self._trust: SwitchTrust | None = None
        if may_restart:
            # With packet-outs, each check waits for the news of an expiry by itself.
            awaits_expiries = channel.is_relayed and not prober.has_packet_outs
            hold_seconds = EXPIRY_SECONDS if awaits_expiries else 0
            self._trust = SwitchTrust(plane, channel, hold_seconds)
        self._waiting: deque[Batch] = deque()
        self._answered_until = self._asked_at = 0.0

    # Reports: the session's gate.

    def listen(self) -> float:
        self._channel.poll()
        return self._channel.answered_until()

    def batches_in_step(self, batch: Batch) -> Iterator[Batch]:
        """Yields each batch once the model has every change that the switches made before it."""
        self._waiting.append(batch)
        while self._waiting and self._has_caught_up_with_oldest(batch.answered_until):
            oldest = self._waiting.popleft()
            self._answered_until = oldest.answered_until
            yield oldest
            self._plane.history.judged_until = oldest.read_at
        if self._waiting and (now := self._clock.now()) > self._asked_at + _ASK_SECONDS:
            self.ask(now)
            self._asked_at = now

    def ask(self, since: float) -> None:
        """Has each switch answer a barrier that is no older than `since`."""
        self._channel.ask(since)

    def _has_caught_up_with_oldest(self, answered_until: float) -> bool:
        if not self._channel.is_relayed or self._waiting[0].is_empty:
            return True
        # A batch has been read in full when the next is begun.
        return len(self._waiting) > 1 and self._waiting[1].read_at <= answered_until

    # Checks by probes.

    def mark(self) -> Mark:
        return Mark(self._clock.now(), self._plane.version())

    def held_still(
        self, paths: HeaderPaths, mark: Mark, await_expiries: bool, seconds_before: float = 0
    ) -> bool:
        """Whether no rule on these paths has changed since the mark, or so long before it."""
        self.catch_up(paths.switches, await_expiries)
        visits = (visit for here in paths.treatments.values() for visit in here.visits)
        has_changed = self._plane.has_changed(visits, mark.time - seconds_before)
        start, _ = paths.start
        sender = self._plane.topology.peers.get(start, start).switch  # Of a probe over a link.
        if has_changed or not self.were_there({*paths.switches, sender}, mark):
            self.voided_checks += 1
            return False
        return True

    def were_there(self, switches: Collection[str], mark: Mark) -> bool:
        """Whether these switches have been connected, and have had their rules, since the mark.

        One that is away takes no packet-out, and its links would look dead.
        """
        if not self._trust:
            return True
        installed = self._channel.installed_at()
        return all(installed.get(switch, math.inf) <= mark.time for switch in switches)

    def all_held_still(self, switches: Collection[str], mark: Mark) -> bool:
        """Whether no rule anywhere has changed since the mark, as far as these switches tell."""
        self.catch_up(switches, await_expiries=False)
        return self._plane.version() == mark.version and self.were_there(switches, mark)

    def catch_up(self, switches: Collection[str], await_expiries: bool) -> None:
        """Has the model hear of all that another controller has told these switches."""
        if not self._prober.is_relayed:
            return
        pauses = [0.0]
        if await_expiries:
            pauses += [EXPIRY_SECONDS / _EXPIRY_TURNS] * _EXPIRY_TURNS
        for pause in pauses:
            self._prober.wait(pause)
            for switch in switches:
                self._channel.send_frames(switch, [])
            self._channel.wait_until_installed(BARRIER_SECONDS)

    # Suspicions.

    @property
    def trusts_all(self) -> bool:
        """Whether every switch is there, and has stopped acting on rules from before."""
        return self._trust is None or self._trust.trusts_all

    @property
    def withheld_samples(self) -> int:
        """The mismatches of other traffic that are being held, or were excused."""
        return self._trust.withheld if self._trust else 0

    @property
    def excused_samples(self) -> int:
        return self._trust.excused if self._trust else 0

    def that_count(self, suspicions: list[Suspicion]) -> list[Suspicion]:
        """Takes new suspicions, and gives those, new or held, that no restart can explain."""
        if not self._trust:
            return suspicions
        for suspicion in suspicions:
            self._trust.hold(suspicion)
        return list(self._trust.release(self._answered_until))

    def is_explained_by_late_news(self, suspicion: Suspicion, sources: tuple[Port, ...]) -> bool:
        """Whether a change that was heard of only after the suspicion gives its report.

        A switch tells of an expiry late, after the samples that went without the rule.
        """
        has_news = self._plane.history.has_news(suspicion.since)
        return has_news and suspicion.is_expected(self._judge, sources)

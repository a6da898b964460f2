"""The protocol of the checks that look for faults which no single probe can show."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from pazz.controlplane.copies import Copies
from pazz.fuzzer.coverage import Gap
from pazz.probing.located_faults import LocatedFault
from pazz.session.scheduler import Budget


class SpecialCheck(ABC):
    """Work that comes round again beside the fuzzer, within a budget. It needs packet-outs.

    A check is made anew with each plan of probes. Its budget is the class's, and so runs on.
    """

    budget: ClassVar[Budget]

    @abstractmethod
    def run(self) -> list[LocatedFault]:
        """Does a small part of the work, and returns the faults that this has located."""

    @property
    def has_done_a_round(self) -> bool:
        """Whether a trial may end, as far as this check goes."""
        return True

    @property
    def share_done(self) -> float:
        """Of that work, roughly."""
        return 1

    def note_passed(self, copies: Copies) -> None:  # noqa: B027
        """Hears of a fuzzer's probe of which no copy is surely missing."""

    def gaps(self) -> Iterable[Gap]:
        """What it has not been able to test."""
        return ()

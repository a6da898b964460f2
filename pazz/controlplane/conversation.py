"""The packets that go before a probe, so that it meets a connection which they have opened."""

from __future__ import annotations

from typing import NamedTuple

from pazz.controlplane.connections import Connections
from pazz.controlplane.reports import ActualReport
from pazz.network.model import Port


class Conversation(NamedTuple):
    """The last of those packets, with what they have left in the switches."""

    port: Port
    header: int
    report: ActualReport | None  # The one that shows it to have arrived. None until it is sent.
    connections: tuple[tuple[str, Connections | None], ...]  # By switch. None if not known.
    earlier: Conversation | None = None

    @property
    def packets(self) -> list[Conversation]:
        """The conversation as it stood after each packet, from the opening one on."""
        return [*(self.earlier.packets if self.earlier else ()), self]

"""What probing needs of the OpenFlow connections, whoever's controller is at their end."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from pazz.switches.condition import Condition

BARRIER_SECONDS = 60  # The longest that a check waits for one.
ANSWER_SECONDS = 10  # A switch that takes longer over a barrier counts as absent.
# A switch tells of an expiry only once its cached flows have let go of the rule.
EXPIRY_SECONDS = 1
MAX_PACKET_INS = 1 << 16  # Of those that wait to be taken.


class PacketOut(NamedTuple):
    """A frame for a switch to send or look up. The ports are numbered as in OpenFlow 1.0."""

    in_port: int
    out_port: int
    frame: bytes
    tunnel: int = 0  # The tunnel fields to set first, where a header has them.


class ChangedMeter(NamedTuple):
    """A meter whose unit and rates, as `ovs-ofctl` words them, are not the controller's."""

    switch: str
    id: int
    believed: str
    actual: str


class Channel(Protocol):
    """PAZZ's own controller, or the relay in front of another."""

    installs: int
    # The rules are another controller's: switches tag by themselves, and the model lags them.
    is_relayed: bool

    def installed_at(self) -> dict[str, float]:
        """Since when each switch should hold the model's rules, if it is there and answers."""

    def conditions(self) -> Mapping[str, Condition]:
        """The ports and the set-up of each switch that is connected."""

    def poll(self) -> None:
        """Takes in what the switches have said, without waiting."""

    def answered_until(self) -> float:
        """A time such that each switch that is present has answered a barrier sent then or later.

        So it had not restarted by then, and has since had its turn, however busy its machine is.
        The model has every change that it made before.
        """

    def ask(self, since: float) -> None:
        """Sends the barriers that will bring `answered_until` up to `since`."""

    def send_frames(self, switch: str, frames: Sequence[PacketOut]) -> None:
        """Sends packet-outs, with a barrier behind them."""

    def wait_until_installed(self, timeout: float) -> None:
        """Waits for every switch to answer a barrier behind all that was sent to it."""

    def take_packet_ins(self) -> list[tuple[int, int]]:
        """The dpid and number of each probe that a switch has sent to its controller."""

    def take_errors(self) -> list[str]: ...

    def without_fork(self) -> list[str]:
        """The switches that cannot tag as needed, and so are left alone."""

"""A user's controller inside a trial's namespaces, with the relay in front of it."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable

from pazz.controlplane.address import LOOPBACK, Address
from pazz.errors import PazzError
from pazz.relay.relay import Relay
from pazz.testbed.seal import SCRATCH, require_seal

CONTROLLER = Address(LOOPBACK, 6653)
CONNECT_SECONDS, SETTLE_SECONDS = 120, 30
_QUIET_SECONDS = 3


class OutsideController:
    """The process of a user's controller. It ends with the namespaces."""

    def __init__(self, command: str) -> None:
        require_seal()
        self._log = SCRATCH / "controller.log"
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                command, shell=True, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def check_alive(self) -> None:
        if status := self._process.poll():  # A script may leave the controller in the background.
            raise PazzError(f"the controller ended with status {status}{self._last_words()}")

    def wait_until_connected(self, relay: Relay, switches: int) -> None:
        deadline = time.monotonic() + CONNECT_SECONDS
        while (connected := len(relay.installed_at())) < switches:
            relay.read(0.05)
            self.check_alive()
            if time.monotonic() > deadline:
                raise PazzError(
                    f"after {CONNECT_SECONDS} s, {connected} of {switches} switches have a"
                    f" controller on {CONTROLLER}, by OpenFlow 1.0 or 1.3{self._last_words()}"
                )

    def wait_until_settled(self, relay: Relay, say: Callable[[str], None]) -> None:
        started = changed_at = time.monotonic()
        while (now := time.monotonic()) < changed_at + _QUIET_SECONDS:
            version = relay.changes
            relay.read(0.05)
            self.check_alive()
            changed_at = changed_at if relay.changes == version else now
            if now > started + SETTLE_SECONDS:
                say(f"pazz: warning: the rules still change after {SETTLE_SECONDS} s; going on")
                return

    def _last_words(self) -> str:
        lines = self._log.read_text(errors="replace").splitlines()[-15:]
        return "".join(f"\n  {line}" for line in lines)

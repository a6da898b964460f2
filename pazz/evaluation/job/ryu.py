"""Ryu, the paper's controller, in charge of a testbed's switches."""

from __future__ import annotations

import json
import os
import shlex
import sys
import time
from pathlib import Path

from pazz.controlplane.plane import ControlPlane
from pazz.errors import PazzError
from pazz.locations import shipped
from pazz.switches.openflow import SwitchEncoder
from pazz.testbed.seal import SCRATCH
from pazz.testbed.testbed import Testbed
from pazz.trial.outside_controller import CONNECT_SECONDS, CONTROLLER, OutsideController

PORT = CONTROLLER.port


def find_ryu() -> Path | None:
    """The `ryu-manager` that RYU names, or else the one that set-up installed."""
    program = Path(os.environ.get("RYU") or Path(sys.prefix, "ryu", "bin", "ryu-manager"))
    return program if program.is_file() else None


def install_by_ryu(ryu: Path, testbed: Testbed) -> None:
    """Starts Ryu, and waits until it has given every switch the rules of the testbed's model."""
    plane, folder = testbed.plane, SCRATCH / "ryu"
    folder.mkdir()
    dpids = plane.topology.dpids
    messages = {dpid: _messages(plane, switch) for switch, dpid in dpids.items()}
    (folder / "messages.json").write_text(json.dumps(messages))
    application = shipped("examples") / "ryu" / "install_rules.py"
    listening = ["--ofp-listen-host", CONTROLLER.host, "--ofp-tcp-listen-port", str(PORT)]
    command = shlex.join([str(ryu), *listening, str(application)])
    controller = OutsideController(f"PAZZ_RULES={folder} {command}")
    deadline = time.monotonic() + CONNECT_SECONDS
    while late := [name for name, dpid in dpids.items() if not (folder / f"{dpid}.done").exists()]:
        controller.check_alive()
        if time.monotonic() > deadline:
            raise PazzError(f"after {CONNECT_SECONDS} s, Ryu has not set up {', '.join(late)}")
        time.sleep(0.1)


def _messages(plane: ControlPlane, switch: str) -> list[str]:
    """A switch's groups and rules, in hexadecimal. Ryu has no classes for the verify actions."""
    exits = {edge.number for edge in plane.topology.edges if edge.switch == switch}
    encoder = SwitchEncoder(plane.topology.dpids[switch], exits)
    groups = map(encoder.group_mod, plane.forwarding.groups[switch].values())
    return [message.hex() for message in (*groups, *encoder.flow_mods(plane.rules(switch)))]

"""Mininet on the fork."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from pazz.controlplane.address import Address
from pazz.errors import PazzError
from pazz.programs import find_program
from pazz.switches.ovs_build import find_build
from pazz.testbed.ovs import OpenVSwitch


def run_mininet(arguments: Sequence[str], sflow: Address, sampling: int) -> int:
    """`mn` with these arguments, and with the fork's programs first on its path."""
    if os.geteuid():
        raise PazzError("Mininet needs root")
    program, build = find_program("mn"), find_build()
    find_program("ethtool")
    with tempfile.TemporaryDirectory(prefix="pazz-") as folder, contextlib.ExitStack() as stack:
        stack.callback((ovs := OpenVSwitch(build, Path(folder), is_for_trial=False)).stop)
        ovs.start_switch()
        environment = ovs.environment | {
            "PATH": f"{build / 'bin'}:{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin",
            "PAZZ_SFLOW": str(sflow),
            "PAZZ_SAMPLING": str(sampling),
        }
        custom = str(Path(__file__).with_name("mininet_switch.py"))
        command = [program, "--custom", custom, "--switch", "pazz", *arguments]
        with subprocess.Popen(command, env=environment) as mininet:
            stack.callback(
                signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN)
            )
            return mininet.wait()

"""Whether this host can run the steps itself."""

from __future__ import annotations

import json
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from launch import LaunchError

_USE_A_VM = "run `vagrant up`"


def pazz_command(root: Path) -> list[str]:
    """The checkout's own command, or else the one installed beside Snakemake."""
    if sys.platform != "linux":
        raise LaunchError(f"no VM is up and trials need Linux: {_USE_A_VM}")
    if (own := root / ".venv" / "bin" / "pazz").exists():
        return [str(own)]
    try:
        metadata.distribution("pazz")
    except metadata.PackageNotFoundError:
        raise LaunchError(
            f"no VM is up and this host is not set up: {_USE_A_VM} or `./reproduce setup`"
        ) from None
    return [sys.executable, "-P", "-m", "pazz"]


def require_ready(root: Path) -> None:
    try:
        done = subprocess.run([*pazz_command(root), "doctor", "--json"], capture_output=True)
        unmet = [
            prerequisite
            for prerequisite in json.loads(done.stdout)["prerequisites"]
            if not prerequisite["met"]
        ]
    except (OSError, ValueError):
        raise LaunchError(
            f"no VM is up and PAZZ does not start here: {_USE_A_VM} or `./reproduce setup`"
        ) from None
    if unmet:
        name, detail = unmet[0]["name"], " ".join(unmet[0]["detail"].split())
        raise LaunchError(
            f"no VM is up and this host is not ready ({name}: {detail}); or {_USE_A_VM}"
        )

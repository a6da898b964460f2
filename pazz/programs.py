"""Running the system's programs, and saying which one is missing."""

from __future__ import annotations

import os
import shutil
import subprocess
from collections.abc import Mapping
from os import PathLike

from pazz.errors import PazzError

DEBIAN_PACKAGES = {
    "ip": "iproute2",
    "mount": "mount",
    "nft": "nftables",
    "tcpreplay": "tcpreplay",
    "unshare": "util-linux",
}
_FOR_MININET = {"ethtool": "ethtool", "mn": "mininet"}
_TIMEOUT = 300


def find_program(name: str) -> str:
    # Debian leaves the sbin folders off an ordinary user's path.
    path = os.pathsep.join((os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"))
    if found := shutil.which(name, path=path):
        return found
    package = (DEBIAN_PACKAGES | _FOR_MININET)[name]
    raise PazzError(f"{name} is missing: run `apt install {package}` as root")


def run(
    *command: str | PathLike[str], stdin: str = "", env: Mapping[str, str] | None = None
) -> str:
    """The program's output. If it fails, its own message becomes a `PazzError`."""
    name = os.path.basename(command[0])
    program = find_program(name) if name in DEBIAN_PACKAGES else command[0]
    try:
        done = subprocess.run(
            [program, *command[1:]],
            input=stdin,
            env=env,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIMEOUT,
        )
    except subprocess.TimeoutExpired:
        raise PazzError(f"{name} did not finish within {_TIMEOUT} s") from None
    if done.returncode:
        message = done.stderr.strip() or f"exit status {done.returncode}"
        raise PazzError(message if message.startswith(name) else f"{name}: {message}")
    return done.stdout

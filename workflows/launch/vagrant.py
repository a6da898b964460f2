"""Finding the VMs that are up."""

from __future__ import annotations

import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

_TIMEOUT_SECONDS = 120


def running_vms(root: Path) -> list[Path]:
    """An SSH configuration file for each, named after it."""
    state = root / os.environ.get("VAGRANT_DOTFILE_PATH", ".vagrant")
    names = sorted({file.parts[-3] for file in state.glob("machines/*/*/id")})
    if not names or not shutil.which("vagrant"):
        return []
    with ThreadPoolExecutor() as pool:
        answers = list(pool.map(lambda name: _ssh_config(root, name), names))
    found = []
    for name, answer in zip(names, answers, strict=True):
        if answer:
            file = state / "ssh" / name
            file.parent.mkdir(exist_ok=True)
            draft = file.with_suffix(f".{os.getpid()}")
            draft.write_text(answer)
            found.append(draft.replace(file))
    return found


def _ssh_config(root: Path, name: str) -> str | None:
    # Vagrant knows only the VMs that PAZZ_VMS counts, and it may have been set just for `up`.
    count = {"PAZZ_VMS": number} if (number := name.removeprefix("pazz")).isdigit() else {}
    try:
        done = subprocess.run(
            ["vagrant", "ssh-config", name],
            cwd=root,
            env=os.environ | count,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_TIMEOUT_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return None
    # Plugins print their notices before the configuration.
    _, host, rest = done.stdout.partition(f"Host {name}\n")
    return host + rest if done.returncode == 0 and host else None

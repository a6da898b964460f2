"""Running one `pazz` command in a VM as if it ran here.

Its files get the same absolute paths there, so arguments, plans and messages need no rewriting.
"""

from __future__ import annotations

import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path

from launch import guest_code, pool
from launch.guest import Guest


def run_in_vm(
    guests: Sequence[Guest],
    root: Path,
    arguments: Sequence[str],
    inputs: Sequence[Path],
    outputs: Sequence[Path],
) -> int:
    """The command's exit status. If that is 0, its outputs are here."""
    inputs = sorted({Path(os.path.abspath(path)) for path in inputs})
    outputs = [Path(os.path.abspath(path)) for path in outputs]
    settings = [f"PAZZ_COMMIT={_commit(root)}"]
    if stanford := os.environ.get("PAZZ_STANFORD_DIR"):
        folder = Path(os.path.abspath(stanford))
        settings.append(f"PAZZ_STANFORD_DIR={folder}")
        inputs += sorted(folder.glob("*_rtr_route.txt"))
        inputs += _backbone_files(folder.parent / "stanford-backbone")
    if backbone := os.environ.get("PAZZ_BACKBONE_DIR"):
        settings.append(f"PAZZ_BACKBONE_DIR={os.path.abspath(backbone)}")
        inputs += _backbone_files(Path(os.path.abspath(backbone)))
    command = ["env", *settings, str(guest_code.GUEST_ROOT / ".venv/bin/pazz"), *arguments]
    remove = ["rm", "-rf", *map(str, [*inputs, *outputs])]
    make = ["mkdir", "-p", str(Path.cwd()), *(str(path.parent) for path in outputs)]
    with pool.claim(guests, lambda guest: guest_code.update(guest, root)) as guest:
        print(f"{outputs[0].name} is being made in {guest.name}.", flush=True)
        guest.send({path: path for path in inputs}, f"{shlex.join(remove)}\n{shlex.join(make)}")
        status = guest.run(command, Path.cwd())
        if status == 0:
            guest.take(outputs)
    return status


def _backbone_files(folder: Path) -> list[Path]:
    files = (folder / name for name in ("topo.txt", "vlan.txt", "updates"))
    return [file for file in files if file.is_file()]


def _commit(root: Path) -> str:
    """The VM has the files but no history."""
    if commit := os.environ.get("PAZZ_COMMIT"):
        return commit
    try:
        done = subprocess.run(
            ["git", "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*"],
            cwd=root,
            capture_output=True,
            text=True,
        )
    except OSError:
        return ""
    return done.stdout.strip()

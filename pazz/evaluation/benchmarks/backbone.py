"""Whole commands on the Stanford backbone, timed from the interpreter's start."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from pazz.errors import PazzError
from pazz.evaluation.routes.backbone import read_backbone
from pazz.evaluation.translate.backbone import BackboneSwitches
from pazz.network.folder import save_network

# A child's own account of its peak would start from this large process's.
_START = (
    "import sys; from pazz.cli import main; from pazz.evaluation.benchmarks.memory import"
    " peak_megabytes; main(sys.argv[1:]); print(peak_megabytes(), file=sys.stderr)"
)


class Timed(NamedTuple):
    seconds: float
    megabytes: float
    result: dict[str, Any]


def time_backbone(files: list[Path], runs: int) -> tuple[Timed, Timed]:
    """`validate --changes` from before the first update, and `reach` with every rule in."""
    switches = BackboneSwitches(read_backbone(*files))
    with tempfile.TemporaryDirectory() as scratch:
        before, whole, changes = (Path(scratch, name) for name in ("before", "whole", "changes"))
        save_network(switches.before_updates(), before)
        save_network(switches.scenario().network, whole)
        changes.write_text("".join(f"{line}\n" for line in switches.changes()))
        return _timed(runs, "validate", before, "--changes", changes), _timed(runs, "reach", whole)


def _timed(runs: int, *arguments: str | Path) -> Timed:
    seconds, peaks = [], []
    for _ in range(runs):
        started, command = time.monotonic(), [sys.executable, "-P", "-c", _START, *arguments]
        done = subprocess.run([*command, "--json"], capture_output=True, text=True)
        if done.returncode or not done.stdout:
            raise PazzError(f"pazz {arguments[0]} failed: {done.stderr.strip()}")
        seconds.append(time.monotonic() - started)
        peaks.append(float(done.stderr.split()[-1]))
    return Timed(median(seconds), max(peaks), json.loads(done.stdout))

"""What the Snakefile needs to know about where its steps run."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from launch import ROOT, LaunchError, host, run_lock
from launch.outcome import last_error, refuse
from launch.vagrant import running_vms


@dataclass(frozen=True)
class Place:
    profile: str
    vms: tuple[Path, ...]  # Their SSH configurations. With none, steps run on the host.

    @classmethod
    def find(cls, profile: str, on_cluster_node: bool) -> Place:
        on_host = on_cluster_node or os.environ.get("PAZZ_RUN_ON") == "host"
        return cls(profile, () if on_host else tuple(running_vms(ROOT)))

    @property
    def launcher(self) -> str:
        """The command behind `launch` in the rules."""
        return shlex.join(self._launch)

    @property
    def _launch(self) -> list[str]:
        command = [sys.executable, "-P", str(Path(__file__).parent), f"--profile={self.profile}"]
        return [*command, *(f"--vm={vm}" for vm in self.vms)]

    def check_profile(self) -> None:
        """For a dry run, in which no rule does so. Ends with the cause if the profile is wrong."""
        _check_profile_once(self)

    def start(self, on_cluster: bool) -> None:
        """Claim the profile and say where it runs, or end with one line that says what to do."""
        try:
            run_lock.hold(self.profile)
            if on_cluster:  # The host that submits the jobs need not be fit to run them.
                return
            if self.vms:
                print(f"Running in {', '.join(vm.name for vm in self.vms)}.", file=sys.stderr)
            else:
                host.require_ready(ROOT)
        except LaunchError as error:
            refuse(str(error))


@cache  # Snakemake asks for a rule's inputs several times.
def _check_profile_once(place: Place) -> None:
    try:
        if not place.vms:
            host.pazz_command(ROOT)
    except LaunchError as error:
        print(f"pazz: warning: the profile is not checked, since {error}", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as scratch:
        step = ["step", "plan", place.profile, "--output", str(Path(scratch, "plan.json"))]
        done = subprocess.run([*place._launch, "--", *step], capture_output=True, text=True)
    if done.returncode:
        refuse(last_error(done.stderr) or f"the profile could not be checked: {done.stderr}")

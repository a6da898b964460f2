"""`ovs-vsctl`, `ovs-ofctl` and `ovs-appctl`, pointed at one running Open vSwitch."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from pazz.errors import PazzError
from pazz.programs import run

_TIMEOUT = "--timeout=120"


class OvsTools:
    def __init__(self, build: Path, rundir: Path) -> None:
        # The build's programs come first, as stock ones cannot print the verify actions.
        self._path = os.pathsep.join((str(build / "bin"), os.environ.get("PATH", os.defpath)))
        self.rundir = rundir.absolute()
        self.environment = os.environ | {"OVS_RUNDIR": str(self.rundir)}

    def vsctl(self, *arguments: str) -> str:
        return self.run("ovs-vsctl", _TIMEOUT, *arguments)

    def ofctl(self, *arguments: str, stdin: str = "", versions: str = "OpenFlow13") -> str:
        options = (_TIMEOUT, "-O", versions, "--no-names")
        return self.run("ovs-ofctl", *options, *arguments, stdin=stdin)

    def appctl(self, *arguments: str) -> str:
        return self.run("ovs-appctl", "-t", f"{self.rundir}/ovs-vswitchd.ctl", *arguments)

    def find(self, name: str) -> str:
        if not (program := shutil.which(name, path=self._path)):
            raise PazzError(
                f"{name} is missing: install Open vSwitch, or run `pazz doctor --build`"
            )
        return program

    def run(self, name: str, *arguments: str, stdin: str = "") -> str:
        return run(self.find(name), *arguments, stdin=stdin, env=self.environment)

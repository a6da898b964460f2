"""The `ovsdb-server` and `ovs-vswitchd` of one testbed."""

from __future__ import annotations

import subprocess
import time
from pathlib import Path

from pazz.errors import PazzError
from pazz.switches.ovs_tools import OvsTools
from pazz.testbed.seal import SCRATCH, require_seal

_START_SECONDS = 60


class OpenVSwitch(OvsTools):
    def __init__(self, build: Path, folder: Path = SCRATCH, is_for_trial: bool = True) -> None:
        if is_for_trial:
            require_seal()
        folder.mkdir(exist_ok=True)
        super().__init__(build, folder)
        self.environment |= dict.fromkeys(
            ("OVS_LOGDIR", "OVS_DBDIR", "OVS_SYSCONFDIR"), str(folder)
        )
        self._daemons: dict[str, subprocess.Popen[bytes]] = {}
        database = folder / "conf.db"
        self.run("ovsdb-tool", "create", str(database), str(build / "vswitch.ovsschema"))
        self._start("ovsdb-server", str(database), f"--remote=punix:{folder}/db.sock")
        self.vsctl("--retry", "--no-wait", "init")

    def start_switch(self, *options: str) -> None:
        self._start("ovs-vswitchd", "--disable-system", "--disable-system-route", *options)

    def kill_switch(self) -> None:
        daemon = self._daemons.pop("ovs-vswitchd")
        daemon.kill()
        daemon.wait()
        (self.rundir / "ovs-vswitchd.ctl").unlink(missing_ok=True)

    def stop(self) -> None:
        while self._daemons:
            (daemon := self._daemons.popitem()[1]).terminate()
            daemon.wait()

    @property
    def switch_pid(self) -> int:
        return self._daemons["ovs-vswitchd"].pid

    def check_alive(self) -> None:
        for name, daemon in self._daemons.items():
            if daemon.poll() is not None:
                tail = "\n".join(self.log(name).splitlines()[-10:])
                raise PazzError(f"{name} ended with status {daemon.returncode}:\n{tail}")

    def log(self, name: str = "ovs-vswitchd") -> str:
        return (self.rundir / f"{name}.log").read_text(errors="replace")

    def run(self, name: str, *arguments: str, stdin: str = "") -> str:
        try:
            return super().run(name, *arguments, stdin=stdin)
        except PazzError:
            self.check_alive()
            raise

    def _start(self, name: str, *arguments: str) -> None:
        control = self.rundir / f"{name}.ctl"
        with (self.rundir / f"{name}.log").open("ab") as log:
            self._daemons[name] = subprocess.Popen(
                [self.find(name), *arguments, f"--unixctl={control}", "-vsyslog:off"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self.environment,
                start_new_session=True,  # Ctrl-C at a prompt is not meant for it.
            )
        deadline = time.monotonic() + _START_SECONDS
        while not control.exists():
            self.check_alive()
            if time.monotonic() > deadline:
                raise PazzError(f"{name} did not start within {_START_SECONDS} s")
            time.sleep(0.005)

"""Reading the database and the tables of someone's running Open vSwitch."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

from pazz.errors import PazzError
from pazz.network.action_syntax import VERIFY_ACTIONS
from pazz.network.model import PortFlag
from pazz.switches.ovs_build import build_dir
from pazz.switches.ovs_tools import OvsTools

Row = dict[str, Any]

ALL_VERSIONS = ",".join(f"OpenFlow1{minor}" for minor in range(6))
_PORT_CONFIG = re.compile(r"^ (\d+)\(.*\n\s+config:(.*)", re.MULTILINE)
_FLAGS = {
    "NO_FLOOD": PortFlag.NO_FLOOD,
    "NO_FWD": PortFlag.NO_FORWARD,
    "NO_RECV": PortFlag.NO_RECEIVE,
}
_VERIFY = re.compile(rf"(?<=[=,])(?:{'|'.join(VERIFY_ACTIONS)})(?:,|$)", re.MULTILINE)


class RunningSwitch:
    """The Open vSwitch whose sockets are in a run directory. It is only read."""

    def __init__(self, rundir: Path) -> None:
        self.tools = OvsTools(build_dir(), rundir)
        if not (rundir / "db.sock").exists():
            raise PazzError(f"no Open vSwitch runs in {rundir}: it has no db.sock; try --rundir")

    def rows(self, table: str, columns: str) -> dict[str, Row]:
        """Some columns of a table of the database, by each row's UUID."""
        text = self.tools.vsctl("--format=json", f"--columns=_uuid,{columns}", "list", table)
        names = columns.split(",")
        return {
            uuid[1]: dict(zip(names, map(_plain, values), strict=True))
            for uuid, *values in json.loads(text)["data"]
        }

    def dump(self, what: str, bridge: str) -> str:
        """A bridge's `flows` or `groups`, one on each line, without the fork's actions."""
        target = f"unix:{self.tools.rundir}/{bridge}.mgmt"
        text = self.tools.ofctl("--no-stats", f"dump-{what}", target, versions=ALL_VERSIONS)
        if "_verify" in text:
            text = _VERIFY.sub("", text)
        lines = (line.strip(" ,") for line in text.splitlines())
        return "".join(f"{line}\n" for line in lines if not line.startswith(("OFPST_", "NXST_")))

    def port_flags(self, bridge: str) -> dict[int, frozenset[PortFlag]]:
        """The flags of a bridge's ports, by the number of each that has some."""
        target = f"unix:{self.tools.rundir}/{bridge}.mgmt"
        try:  # No later version shows no-flood.
            text = self.tools.ofctl("dump-ports-desc", target, versions="OpenFlow10")
        except PazzError:
            text = self.tools.ofctl("dump-ports-desc", target, versions=ALL_VERSIONS)
        flags = {
            int(number): frozenset(_FLAGS[word] for word in words.split() if word in _FLAGS)
            for number, words in _PORT_CONFIG.findall(text)
        }
        return {number: some for number, some in flags.items() if some}


def members(value: Any) -> list[Any]:
    """The elements of a column that holds a set. A set of one is written as its element."""
    return value if isinstance(value, list) else [value]


def _plain(value: Any) -> Any:
    """An OVSDB value as a Python one."""
    if not isinstance(value, list):
        return value
    kind, content = value
    return (
        dict(content) if kind == "map" else list(map(_plain, content)) if kind == "set" else content
    )

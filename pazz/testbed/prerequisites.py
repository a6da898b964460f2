"""What a trial needs of the machine, each need tried for real."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from pazz.errors import PazzError
from pazz.network.model import Port, Topology
from pazz.programs import DEBIAN_PACKAGES, find_program, run
from pazz.switches import ovs_build
from pazz.testbed import seal
from pazz.testbed.wiring import Wiring

FORK = "Open vSwitch fork"


@dataclass(frozen=True)
class Prerequisite:
    name: str
    met: bool
    detail: str  # What was found, or else the cause and its remedy.


def examine() -> list[Prerequisite]:
    if sys.platform != "linux":
        return [Prerequisite("Linux", False, "trials need Linux: run `vagrant up && snakemake`")]
    probes: dict[str, Callable[[], str]] = {
        **{name: partial(find_program, name) for name in DEBIAN_PACKAGES},
        "namespaces": _namespaces,
        "tun device": _tun,
        "lossy links": partial(seal.run_sealed, _lossy_link),
        FORK: _fork,
    }
    return [_try(name, probe) for name, probe in probes.items()]


def _try(name: str, probe: Callable[[], str]) -> Prerequisite:
    try:
        return Prerequisite(name, True, probe())
    except (PazzError, OSError) as error:
        return Prerequisite(name, False, str(error))


def _namespaces() -> str:
    seal.check_namespaces()
    return "through a user namespace" if "--user" in seal.unshare_command() else "as root"


def _tun() -> str:
    seal.check_tun()
    return str(seal.TUN)


def _lossy_link() -> str:
    ends = Port("s1", 1), Port("s2", 1)
    wiring = Wiring(Topology({"s1": 1, "s2": 2}, (ends,), ()), veth_links=False)
    try:
        wiring.make_lossy(ends[0], 50)
        wiring.limit_laps()
    except PazzError as error:
        cause = str(error).splitlines()[0]
        remedy = "the kernel needs veth and nftables' netdev family; or use `vagrant up`"
        raise PazzError(f"{cause}: {remedy}") from None
    return "veth pairs and nftables"


def _fork() -> str:
    build = ovs_build.build_dir()
    if not build.is_dir():
        raise PazzError("not built: run `pazz doctor --build`")
    try:
        run(build / "bin" / "ovs-vswitchd", "--version")
    except (PazzError, OSError) as error:
        raise PazzError(f"{error}: delete {build}, then run `pazz doctor --build`") from None
    return f"{build} ({'with' if ovs_build.has_afxdp(build) else 'without'} AF_XDP)"

"""Build the Open vSwitch fork once and find it again in the cache.

Standard library only, so that set-up can run it before a virtual environment exists:

    python3 -m pazz.switches.ovs_build [--unpatched]
"""

from __future__ import annotations

import argparse
import ctypes
import fcntl
import hashlib
import json
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pazz.errors import PazzError
from pazz.locations import cache_dir, shipped
from pazz.switches.ovs_source import VERSION, source_digest, unpack_source

# No -Werror: a newer compiler's new warning must not stop a user's set-up.
CONFIGURE_FLAGS = (
    "--enable-ssl",
    "--disable-libcapng",
    "--disable-shared",
    "--disable-dependency-tracking",
    # A program started without OVS_RUNDIR must not find the sockets of a system Open vSwitch.
    "--prefix=/nonexistent/pazz",
    "CFLAGS=-O2",
    # The optional AVX-512 VLAN actions know nothing of the shim.
    "ovs_cv_binutils_avx512_good=no",
    # Link no library just because this machine has it: the build may move to another.
    "ac_cv_lib_unbound_ub_ctx_create=no",
    "ac_cv_lib_unwind_unw_backtrace=no",
)

_PROGRAMS = (
    "vswitchd/ovs-vswitchd",
    "ovsdb/ovsdb-server",
    "ovsdb/ovsdb-tool",
    "utilities/ovs-vsctl",
    "utilities/ovs-ofctl",
    "utilities/ovs-appctl",
    "utilities/ovs-testcontroller",
)
_SCHEMA = "vswitchd/vswitch.ovsschema"
_TESTSUITE = "tests/verify-testsuite"
_AUTOTEST_TARGETS = (_TESTSUITE, "tests/test-verify")
_AUTOTEST_FILES = (*_AUTOTEST_TARGETS, "tests/verify-util.py", _SCHEMA)
_DEBIAN_PACKAGE_OF_TOOL = {
    "gcc": "build-essential",
    "make": "build-essential",
    "autoreconf": "autoconf",
    "automake": "automake",
    "libtoolize": "libtool",
    "pkg-config": "pkg-config",
    "patch": "patch",
    "tar": "tar",
    "xz": "xz-utils",
}
# These would change the build without changing its name.
_IGNORED_ENVIRONMENT = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LIBS", "MAKEFLAGS", "CONFIG_SITE")
_PR_SET_CHILD_SUBREAPER = 36


def build_dir(patched: bool = True) -> Path:
    """Where the build for this source, and these patches, flags and platform is, or would be."""
    settings = [VERSION, source_digest(), CONFIGURE_FLAGS, _platform()]
    digest = hashlib.sha256(json.dumps(settings).encode())
    for patch in _patches(patched):
        digest.update(hashlib.sha256(patch.read_bytes()).digest())
    kind = "fork" if patched else "unpatched"
    return cache_dir() / "ovs" / f"{kind}-{VERSION}-{digest.hexdigest()[:16]}"


def find_build(patched: bool = True) -> Path:
    """The finished build, with `bin/` and `vswitch.ovsschema` in it."""
    build = build_dir(patched)
    if build.is_dir():
        return build
    if patched:
        raise PazzError(f"the Open vSwitch fork is not built ({build}); run ./reproduce setup")
    raise PazzError(
        f"unpatched Open vSwitch is not built ({build}); "
        "run ./reproduce setup, then python3 -m pazz.switches.ovs_build --unpatched"
    )


def ensure_built(patched: bool = True) -> Path:
    """The finished build, made now if the cache lacks it."""
    build = build_dir(patched)
    if not build.is_dir():
        _require_tools()
        try:
            with _locked(build):
                if not build.is_dir():
                    _build(build, patched)
        except OSError as error:
            raise PazzError(f"could not build Open vSwitch in {build.parent}: {error}") from error
    _require_runnable(build)
    return build


def has_afxdp(build: Path) -> bool:
    """Whether the build has ports of type `afxdp`."""
    return bool(json.loads((build / "build.json").read_text())["afxdp"])


def run_autotests(keywords: str = "verify") -> subprocess.CompletedProcess[str]:
    """Run those of the fork's autotests that have all the comma-separated keywords.

    They need no privilege. If any fails, `stdout` ends with the suite's detailed log.
    """
    build = find_build()
    top = build / "autotest"
    # Upstream's atlocal is not used: it adds and deletes a veth0 on the host to probe tc.
    settings = {
        "at_testdir": "tests",
        "abs_top_srcdir": str(top),
        "at_top_srcdir": str(top),
        "PYTHON3": sys.executable,
        "IS_WIN32": "no",
    }
    path = [str(build / "bin"), str(top / "tests"), os.environ.get("PATH", os.defpath)]
    environment = os.environ | {
        "PATH": os.pathsep.join(path),
        "OVS_SYSLOG_METHOD": "null",
        "OVS_CTL_TIMEOUT": "30",
        "MALLOC_PERTURB_": "165",
    }
    with tempfile.TemporaryDirectory(prefix="pazz-autotest-") as scratch:
        Path(scratch, "atconfig").write_text(
            "".join(f"{name}={shlex.quote(value)}\n" for name, value in settings.items())
        )
        # The suite appends this file to its log, and complains if it is absent.
        Path(scratch, "config.log").touch()
        result = subprocess.run(
            ["bash", str(top / _TESTSUITE), f"-j{_cores()}", "-k", keywords],
            cwd=scratch,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            preexec_fn=_adopt_orphans,
        )
        log = Path(scratch, "verify-testsuite.log")
        if result.returncode and log.is_file():
            result.stdout += log.read_text(errors="replace")
    return result


def backports() -> list[Path]:
    """The security fixes that came after the release. The unpatched build gets these too."""
    return sorted((shipped("ovs-fork") / "backports").glob("*.patch"))


def _adopt_orphans() -> None:
    """Has this process reap the daemons that the autotests leave.

    Each test waits until its daemons are reaped, which a container's init may put off.
    """
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1))


def _patches(patched: bool) -> list[Path]:
    folder = shipped("ovs-fork") / "patches"
    if not (patches := sorted(folder.glob("*.patch"))):
        raise PazzError(f"{folder} holds no patches; this copy of PAZZ is incomplete")
    return backports() + (patches if patched else [])


def _platform() -> list[str]:
    try:
        release = platform.freedesktop_os_release()
    except OSError:
        release = {}
    distribution = [release.get("ID", ""), release.get("VERSION_ID", "")]
    return [platform.machine(), *distribution, *platform.libc_ver()]


def _cores() -> int:
    return len(os.sched_getaffinity(0))


def _require_tools() -> None:
    if missing := [tool for tool in _DEBIAN_PACKAGE_OF_TOOL if not shutil.which(tool)]:
        packages = sorted({_DEBIAN_PACKAGE_OF_TOOL[tool] for tool in missing})
        raise PazzError(
            f"building Open vSwitch needs {', '.join(missing)}; "
            f"on Debian, run: apt-get install {' '.join(packages)}"
        )


def _require_runnable(build: Path) -> None:
    """Raises an error unless the built programs start.

    A build copied from another machine may need libraries that this one lacks.
    """
    try:
        result = subprocess.run(
            [build / "bin" / "ovs-vswitchd", "--version"], capture_output=True, text=True
        )
    except OSError as error:
        cause = str(error)
    else:
        if result.returncode == 0:
            return
        cause = result.stderr.strip()
    raise PazzError(f"the cached Open vSwitch does not run ({cause}); delete {build} to rebuild it")


@contextmanager
def _locked(build: Path) -> Iterator[None]:
    build.parent.mkdir(parents=True, exist_ok=True)
    with build.with_name(f"{build.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _build(build: Path, patched: bool) -> None:
    work = build.with_name(f"{build.name}.work")
    log = build.with_name(f"{build.name}.log")
    # A killed build leaves this behind.
    shutil.rmtree(work, ignore_errors=True)
    try:
        tree = work / "source"
        log.write_text(f"source: {unpack_source(tree)}\n")
        _compile(tree, patched, log)
        _collect(tree, work / "result", patched)
        (work / "result").rename(build)
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _compile(tree: Path, patched: bool, log: Path) -> None:
    for patch in _patches(patched):
        _run(["patch", "-p1", "--batch", "--forward", "-i", str(patch)], tree, log)
    _run(["autoreconf", "--install", "--force"], tree, log)
    _run(["./configure", *CONFIGURE_FLAGS], tree, log)
    # `make all` would also build manuals and test programs. Without it, automake leaves the
    # generated headers to the caller.
    (tree / "generated.mk").write_text("include Makefile\ngenerated: $(BUILT_SOURCES)\n")
    _run(["make", f"-j{_cores()}", "-f", "generated.mk", "generated"], tree, log)
    _run(["make", f"-j{_cores()}", *_PROGRAMS, *(_AUTOTEST_TARGETS if patched else ())], tree, log)


def _run(command: Sequence[str], tree: Path, log: Path) -> None:
    environment = {k: v for k, v in os.environ.items() if k not in _IGNORED_ENVIRONMENT}
    with log.open("a") as output:
        print(f"$ {shlex.join(command)}", file=output, flush=True)
        result = subprocess.run(
            command,
            cwd=tree,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    if result.returncode:
        raise PazzError(f"building Open vSwitch failed in {command[0]}; see {log}")


def _collect(tree: Path, result: Path, patched: bool) -> None:
    copies = {result / "bin" / Path(program).name: program for program in _PROGRAMS}
    copies[result / "vswitch.ovsschema"] = _SCHEMA
    if patched:
        copies |= {result / "autotest" / name: name for name in _AUTOTEST_FILES}
    for target, name in copies.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(tree / name, target)
    facts = {
        "version": VERSION,
        "source": source_digest(),
        "patches": [patch.name for patch in _patches(patched)],
        "configure": CONFIGURE_FLAGS,
        "platform": _platform(),
        "afxdp": "#define HAVE_AF_XDP 1" in (tree / "config.h").read_text(),
    }
    (result / "build.json").write_text(json.dumps(facts, indent=2) + "\n")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python3 -m pazz.switches.ovs_build",
        description="Build the Open vSwitch fork, unless the cache already has it.",
    )
    parser.add_argument("--unpatched", action="store_true", help="build it without the patches")
    patched = not parser.parse_args(argv).unpatched
    try:
        outcome = "cached" if build_dir(patched).is_dir() else "built"
        print(outcome, ensure_built(patched))
    except PazzError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())

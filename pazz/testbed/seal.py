"""Running a function in network, mount and PID namespaces of its own.

The function's process is the namespace's first, so when it ends the kernel removes every process,
interface and file of the trial. It ends by itself when its parent does, even by `kill -9`.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import cloudpickle

from pazz.errors import InputError, PazzError
from pazz.programs import find_program, run

SCRATCH = Path("/run/pazz")
TUN = Path("/dev/net/tun")
# Where AppArmor limits user namespaces, set-up leaves a copy that is allowed them.
_ALLOWED_UNSHARE = "/usr/local/libexec/pazz/unshare"

P = ParamSpec("P")
R = TypeVar("R")

_is_sealed = False


def require_seal() -> None:
    if not _is_sealed:
        raise PazzError("a testbed runs only inside the namespaces that run_sealed() makes")


def unshare_command() -> list[str]:
    as_root = [] if os.geteuid() == 0 else ["--user", "--map-root-user"]
    return [
        _ALLOWED_UNSHARE if os.access(_ALLOWED_UNSHARE, os.X_OK) else find_program("unshare"),
        *as_root,
        "--net",
        "--mount",
        "--pid",
        "--kill-child",
        "--mount-proc",
    ]


def check_namespaces() -> None:
    try:
        run(*unshare_command(), "true")
    except PazzError as error:
        remedy = (
            "run outside the container, or give it --privileged"
            if os.geteuid() == 0
            else "run as root, or allow user namespaces: sysctl kernel.unprivileged_userns_clone=1"
            " (on Ubuntu, ./reproduce setup allows them for PAZZ alone)"
        )
        raise PazzError(f"cannot make namespaces ({error}): {remedy}") from None


def check_tun() -> None:
    if not TUN.exists():
        raise PazzError(f"{TUN} is missing: run `modprobe tun` as root")
    if not os.access(TUN, os.R_OK | os.W_OK):
        raise PazzError(f"{TUN} is closed to you: run as root, or have root `chmod 666 {TUN}`")


def run_sealed(function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
    """`function(*args, **kwargs)`, sealed. It, its arguments and its result must pickle."""
    check_tun()
    check_namespaces()
    # A user's function has no module that the child could import, so it goes there by value.
    try:
        call = cloudpickle.dumps((function, args, kwargs))
    except (TypeError, pickle.PicklingError) as error:
        raise PazzError(
            f"a plugin uses a global that cannot go into the testbed: {error}"
        ) from None
    reader, writer = os.pipe()
    # -P: a folder named pazz where the user stands must not pass for the package.
    command = [*unshare_command(), sys.executable, "-P", "-c", _START, str(writer), *sys.path]
    with (
        open(reader, "rb") as results,
        subprocess.Popen(
            command, stdin=subprocess.PIPE, pass_fds=[writer], start_new_session=True
        ) as child,
    ):
        os.close(writer)
        assert child.stdin
        try:
            child.stdin.write(call)
            child.stdin.flush()
            failed, result = pickle.load(results)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            raise PazzError("the testbed's process ended without a result") from None
        finally:
            with contextlib.suppress(BrokenPipeError):
                child.stdin.close()
            child.wait()
    if failed:
        raise result
    return result  # type: ignore[no-any-return]


_START = f"""
import sys
sys.path[:] = sys.argv[2:]
from {__name__} import _serve
_serve(int(sys.argv[1]))
"""


def _serve(result_fd: int) -> None:
    global _is_sealed
    outcome: tuple[bool, Any]
    os.set_inheritable(result_fd, False)
    try:
        function, args, kwargs = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        _furnish()
        _is_sealed = True
        outcome = False, function(*args, **kwargs)
    except EOFError:
        os._exit(1)
    except InputError as error:
        outcome = True, InputError(error.cause, error.path, error.line)
    except PazzError as error:
        outcome = True, PazzError(str(error))
    except BaseException:
        outcome = True, RuntimeError(f"inside the testbed:\n{traceback.format_exc()}")
    sys.stdout.flush()
    with contextlib.suppress(BrokenPipeError), open(result_fd, "wb") as results:
        pickle.dump(outcome, results)
    os._exit(0)


def _end_with_parent() -> None:
    os.read(0, 1)  # The parent holds the other end and writes no more.
    os._exit(1)


def _furnish() -> None:
    if os.getpid() != 1:
        raise PazzError("not the first process of a new namespace")
    run("mount", "-t", "tmpfs", "tmpfs", SCRATCH.parent)
    SCRATCH.mkdir()
    with contextlib.suppress(PazzError):  # /sys should list these interfaces, not the host's.
        run("mount", "-t", "sysfs", "sysfs", "/sys")
    with contextlib.suppress(OSError):  # Or each new interface announces itself.
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    # The test hosts own every address, so no packet here can be meant for anyone else.
    run("ip", "-batch", "-", stdin="link set lo up\nroute add local 0.0.0.0/0 dev lo\n")
    with contextlib.suppress(PazzError):  # A host without IPv6 has no such address to own.
        run("ip", "-6", "route", "add", "local", "::/0", "dev", "lo")

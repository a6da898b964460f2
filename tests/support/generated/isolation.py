"""Running one case in a child with namespaces of its own, which saves starting Python for each."""

import ctypes
import faulthandler
import os
import pickle
import signal
import traceback
import warnings

from pazz.programs import run
from pazz.testbed.seal import SCRATCH, require_seal

_LIMIT_SECONDS = int(os.environ.get("PAZZ_CASE_SECONDS", "120"))
_NEW_NETWORK_AND_MOUNTS = 0x40000000 | 0x20000


class Crash(Exception):
    pass


def isolated(function, *arguments):
    require_seal()
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            os.setpgid(0, 0)
            warnings.simplefilter("ignore")
            faulthandler.dump_traceback_later(_LIMIT_SECONDS, exit=True)
            assert not ctypes.CDLL(None).unshare(_NEW_NETWORK_AND_MOUNTS)
            run("mount", "-t", "tmpfs", "tmpfs", SCRATCH)
            run("ip", "link", "set", "lo", "up")
            with open("/proc/sys/net/ipv6/conf/default/disable_ipv6", "w") as setting:
                setting.write("1")
            result = function(*arguments)
        except BaseException:
            result = Crash(traceback.format_exc())
        with open(writer, "wb") as results:
            pickle.dump(result, results)
        os._exit(0)
    os.close(writer)
    with open(reader, "rb") as results:
        answer = results.read()
    os.killpg(child, signal.SIGKILL)
    os.waitpid(child, 0)
    if isinstance(result := pickle.loads(answer) if answer else Crash("it never ended"), Crash):
        raise result
    return result

"""One connection for many `ovs-appctl` commands: starting the program takes longer than a trace."""

import json
import socket

from pazz.testbed.seal import SCRATCH


class Unixctl:
    def __init__(self, rundir=SCRATCH):
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(60)
        self._socket.connect(str(rundir / "ovs-vswitchd.ctl"))

    def __call__(self, method, *parameters):
        self._socket.sendall(json.dumps({"method": method, "params": parameters, "id": 0}).encode())
        received = b""
        while more := self._socket.recv(1 << 20):
            received += more
            try:
                reply = json.loads(received)
            except json.JSONDecodeError:
                continue
            assert not reply["error"], reply["error"]
            return reply["result"]
        raise EOFError

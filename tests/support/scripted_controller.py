"""A controller on 127.0.0.1:6653 that sends each switch the messages of a script, and no others.

usage: scripted_controller.py SCRIPT

A script is JSON: `messages` has them in hex by dpid, and `repeated` go out ten times a second.
"""

import json
import socket
import struct
import sys
import threading
import time
from pathlib import Path

_HELLO, _ECHO, _ECHO_REPLY, _FEATURES, _FEATURES_REPLY = 0, 2, 3, 5, 6
_MAX_REPEATS = 6000


def command_for(path, messages, repeated=()):
    """Writes a script, and gives the command that plays it. `messages` has bytes by dpid."""
    in_hex = {dpid: [data.hex() for data in some] for dpid, some in messages.items()}
    path.write_text(json.dumps({"messages": in_hex, "repeated": [one.hex() for one in repeated]}))
    return f"{sys.executable} {__file__} {path}"


def _serve(line, script):
    messages = {
        int(dpid): list(map(bytes.fromhex, some)) for dpid, some in script["messages"].items()
    }
    version = next(some[0][0] for some in messages.values() if some)
    line.sendall(
        b"".join(struct.pack(">BBHI", version, kind, 8, 1) for kind in (_HELLO, _FEATURES))
    )
    stream = line.makefile("rb")
    while len(head := stream.read(8)) == 8:
        body = stream.read(int.from_bytes(head[2:4]) - 8)
        if head[1] == _ECHO:
            line.sendall(bytes([version, _ECHO_REPLY]) + head[2:] + body)
        elif head[1] == _FEATURES_REPLY:
            line.sendall(b"".join(messages.get(int.from_bytes(body[:8]), ())))
            threading.Thread(target=_repeat, args=(line, script["repeated"]), daemon=True).start()


def _repeat(line, repeated):
    for _ in range(_MAX_REPEATS if repeated else 0):
        line.sendall(bytes.fromhex("".join(repeated)))
        time.sleep(0.1)


if __name__ == "__main__":
    _script = json.loads(Path(sys.argv[1]).read_text())
    with socket.create_server(("127.0.0.1", 6653)) as _listener:
        while True:
            threading.Thread(target=_serve, args=(_listener.accept()[0], _script)).start()

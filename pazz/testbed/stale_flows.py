"""Leaving flows in the datapath's cache that no rule stands for any more."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence

from pazz.errors import InputError, PazzError
from pazz.network.injections import Injection, stale_match
from pazz.network.model import Port
from pazz.switches.packets import frame_for
from pazz.testbed.ovs import OpenVSwitch
from pazz.testbed.wiring import Wiring, host_sender

_WAIT_SECONDS = 10


def plant(ovs: OpenVSwitch, wiring: Wiring, injections: Sequence[Injection]) -> None:
    """Puts stale flows into the switches' caches.

    With revalidation paused, each rule stays just long enough for one frame to meet it.
    """
    ovs.appctl("revalidator/pause")
    for injection in injections:
        bridge, (ports, header) = (
            wiring.bridges[injection.switch],
            stale_match(injection, wiring.topology),
        )
        rule = f"table=0,priority=65535,{injection.flow}"
        try:
            ovs.ofctl("add-flow", bridge, rule)
            for port in ports:
                _cache(ovs, wiring, port, frame_for(header))
            ovs.ofctl("--strict", "del-flows", bridge, rule.partition("actions=")[0])
        except PazzError as error:
            raise InputError(str(error).splitlines()[0], injection.path, injection.line) from None


def _cache(ovs: OpenVSwitch, wiring: Wiring, port: Port, frame: bytes) -> None:
    known, deadline = _cached_at(ovs, wiring.interfaces[port]), time.monotonic() + _WAIT_SECONDS
    if peer := wiring.topology.peers.get(port):
        packet = f"in_port=controller,packet={frame.hex()},actions=output:{peer.number}"
        ovs.ofctl("packet-out", wiring.bridges[peer.switch], packet)
    else:
        host_sender(wiring.hosts[port])(frame)
    while _cached_at(ovs, wiring.interfaces[port]) <= known:
        if time.monotonic() > deadline:
            raise PazzError(f"no new flow was cached at {port}; an earlier one may overlap it")
        time.sleep(0.01)


def _cached_at(ovs: OpenVSwitch, interface: str) -> int:
    return len(re.findall(rf"in_port\({interface}\)", ovs.appctl("dpctl/dump-flows", "--names")))

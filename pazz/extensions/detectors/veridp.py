"""In the style of VeriDP (Zhang and others, CoNEXT 2016): production traffic, judged by its path.

Its switches report a packet's path when it leaves or is dropped. Here the cables show that path
exactly, where VeriDP has a Bloom filter, and every flow is reported.
"""

from __future__ import annotations

from collections.abc import Iterator

from pazz.extensions.lab import Lab
from pazz.extensions.observation import Observation
from pazz.extensions.registry import detector
from pazz.tester.findings import Finding


@detector("veridp", sends="production", sees=["hops"])
def veridp(lab: Lab) -> Iterator[Finding]:
    """Reports the first place where a flow leaves its paths, if it does so twice."""
    astray = [seen.packet for seen in lab.send(lab.production) if _deviation(lab, seen)]
    yield from filter(None, (_deviation(lab, seen) for seen in lab.send(astray)))


def _deviation(lab: Lab, seen: Observation) -> Finding | None:
    """A packet that is lost on a cable is reported by no switch, and so shows nothing."""
    header, steps = str(seen.packet.header), lab.expected(seen.packet).steps
    for hop in seen.hops:
        if not hop.arrived:
            continue
        if hop.left and lab.peers[hop.left] != hop.arrived:
            return Finding("wrong-path", None, header, link=(str(hop.left), str(hop.arrived)))
        switch = hop.arrived.switch
        if not (here := [step for step in steps if step.packet.port.switch == switch]):
            return None  # It came by a way that another copy's switch will be blamed for.
        outcomes = {outcome for step in here for outcome in step.outcomes}
        allowed = {copy.port for outcome in outcomes for copy in outcome}
        taken = {out.left for out in seen.hops if out.left and out.left.switch == switch}
        if not taken <= allowed or not (taken or () in outcomes):
            rules = "; ".join(map(str, here[0].rules))
            kind = "wrong-path" if taken else "blackhole"
            return Finding(kind, switch, header, expected_rule=rules)
    return None

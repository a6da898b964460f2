"""In the style of Monocle (Perešíni, Kuźniar and Kostić, CoNEXT 2015): a probe for each rule.

A neighbour puts the probe in, and the neighbours behind the switch catch it. Here each rule is
probed from every port, hosts catch probes too, and a cable's faults are told from a rule's.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from pazz.extensions.expected import Packet, outcome_of
from pazz.extensions.lab import Lab
from pazz.extensions.observation import Hop, Observation
from pazz.extensions.registry import detector
from pazz.tester.findings import Finding

_TRIES = 3
_LOSSES_FOR_ALARM = 3


@detector("monocle", sends="packet-outs", sees=["hops", "packet-ins"])
def monocle(lab: Lab) -> Iterator[Finding]:
    """Reports each rule whose probe is never caught as it should be, and each link that errs."""
    rules = {packet: rule for rule in lab.rules for packet in lab.packets_at(rule)}
    observations = lab.send(rules)
    yield from _faulty_links(lab, observations)
    for _ in range(_TRIES - 1):
        observations = lab.send(seen.packet for seen in observations if _has_failed(lab, seen))
    for seen in observations:
        if _has_failed(lab, seen):
            rule = rules[seen.packet]
            header = str(seen.packet.header)
            yield Finding("wrong-rule", rule.switch, header, expected_rule=str(rule))


def _has_failed(lab: Lab, seen: Observation) -> bool:
    """Whether the probe got to its port, and the switch then did something else than it should."""
    if not seen.hops or seen.hops[0].arrived != seen.packet.port:
        return False
    step, switch = lab.step(seen.packet), seen.packet.port.switch
    caught = (
        Packet(hop.left, hop.header) for hop in _out_of_switch(seen) if hop.left and hop.header
    )
    lacks_packet_in = step.sends_packet_in and switch not in seen.packet_ins
    return lacks_packet_in or outcome_of(caught) not in step.outcomes


def _out_of_switch(seen: Observation) -> Iterator[Hop]:
    """The probe's first hops. What follows them would have been caught."""
    switch = seen.packet.port.switch
    for hop in seen.hops[1:]:
        if hop.left and hop.left.switch == switch:
            yield hop
        elif hop.arrived and hop.arrived.switch == switch:
            return


def _faulty_links(lab: Lab, observations: list[Observation]) -> Iterator[Finding]:
    """The links over which several probes did not get to the switch that they were meant for."""
    astray = [
        seen.packet
        for seen in observations
        if seen.hops and seen.hops[0].left and seen.hops[0].arrived != seen.packet.port
    ]
    counts = Counter(packet.port for packet in astray)
    for port, header in dict(astray).items():
        if counts[port] >= _LOSSES_FOR_ALARM:
            yield Finding("faulty-link", None, str(header), link=(str(lab.peers[port]), str(port)))

"""In the style of ATPG (Zeng and others, CoNEXT 2012): test packets, judged by their arrival.

A few packets cover all known rules, and reserved ones narrow a failure down. Here every port has a
test terminal, which also compares the header and counts the copies.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

from pazz.extensions.corpus import SwitchRule
from pazz.extensions.expected import Packet, Step, outcome_of
from pazz.extensions.lab import Lab
from pazz.extensions.registry import detector
from pazz.network.model import Port
from pazz.tester.findings import Finding

_FLOWS = 16  # Of a test that has failed, as no terminal knows which way a select group takes.
_LINK_TESTS = 8


@detector("atpg", sends="packet-outs", sees=["exits"])
def atpg(lab: Lab) -> Iterator[Finding]:
    """Reports the last switch or link from which a failing test still fails."""
    tests, faulty_links = _covering_tests(lab), set[Port]()
    for test in _failing(lab, _failing_once(lab, tests, flows=1)):
        steps = lab.expected(test).steps
        if any(step.packet.port in faulty_links for step in steps):
            continue
        for step in _last_failing(lab, steps):
            port, header = step.packet.port, str(step.packet.header)
            if port in lab.peers and _fails_for_others(lab, port, tests):
                faulty_links.add(port)
                yield Finding("faulty-link", None, header, link=(str(lab.peers[port]), str(port)))
            else:
                rules = "; ".join(map(str, step.rules))
                yield Finding("failed-test", port.switch, header, expected_rule=rules)


def _covering_tests(lab: Lab) -> list[Packet]:
    """A greedy cover of the rules, from the edge ports where it can be."""
    tests: list[Packet] = []
    covered: set[SwitchRule] = set()
    for rule in lab.rules:
        if rule in covered:
            continue
        test = lab.packet_to(rule)
        is_sure = test and rule in _surely_met(lab, test)
        for chosen in [test] if test and is_sure else _from_own_switch(lab, rule):
            tests.append(chosen)
            covered |= _surely_met(lab, chosen)
    return tests


def _surely_met(lab: Lab, test: Packet) -> set[SwitchRule]:
    """The rules up to the first switch that has a choice."""
    reached, rules = {test}, set()
    for step in lab.expected(test).steps:
        if step.packet in reached:
            rules.update(step.rules)
            reached.update(step.onward if len(step.outcomes) == 1 else ())
    return rules


def _from_own_switch(lab: Lab, rule: SwitchRule) -> list[Packet]:
    """One packet that is delivered. If none is, any port may be the one that shows a fault."""
    packets = lab.packets_at(rule)
    delivered = (packet for packet in packets if () not in lab.expected(packet).outcomes)
    return list(islice(delivered, 1)) or packets


def _failing(lab: Lab, tests: Sequence[Packet]) -> list[Packet]:
    """The tests of which some flow does not arrive as it should, twice in a row."""
    return _failing_once(lab, _failing_once(lab, tests, _FLOWS), _FLOWS)


def _failing_once(lab: Lab, tests: Sequence[Packet], flows: int) -> list[Packet]:
    tests_by_flow = {flow: test for test in tests for flow in lab.flows_like(test, flows)}
    failed = set()
    for seen in lab.send(tests_by_flow):
        test = tests_by_flow[seen.packet]
        as_test = (_with_source_port(copy, seen.packet, test) for copy in seen.exits)
        if outcome_of(as_test) not in lab.expected(test).outcomes:
            failed.add(test)
    return [test for test in tests if test in failed]


def _with_source_port(copy: Packet, flow: Packet, test: Packet) -> Packet:
    """A flow's copy as it would be, had the test itself been sent."""
    if copy.header["tp_src"] != flow.header["tp_src"]:
        return copy
    return copy._replace(header=copy.header.replace(tp_src=test.header["tp_src"]))


def _last_failing(lab: Lab, steps: list[Step]) -> list[Step]:
    """The steps from which the test fails, though it passes from all that come after them."""
    failing = set(_failing(lab, [step.packet for step in steps]))
    leads_to_failure: set[Packet] = set()
    last = []
    for step in reversed(steps):
        if leads_to_failure.intersection(step.onward):
            leads_to_failure.add(step.packet)
        elif step.packet in failing:
            leads_to_failure.add(step.packet)
            last.append(step)
    return last


def _fails_for_others(lab: Lab, port: Port, tests: Sequence[Packet]) -> bool:
    """Whether most tests that come in by this port fail from there, and from no later step."""
    others: list[Packet] = []
    for test in lab.random.sample(tests, len(tests)):
        if () not in lab.expected(test).outcomes:
            others += [step.packet for step in lab.expected(test).steps if step.packet.port == port]
        if len(others) >= _LINK_TESTS:
            break
    most = max(2, 3 * len(others) / 4)
    if len(failing := _failing(lab, others)) < most:
        return False
    lasts = (
        step.packet for test in failing for step in _last_failing(lab, lab.expected(test).steps)
    )
    return sum(packet.port == port for packet in lasts) >= most

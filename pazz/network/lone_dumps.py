"""A saved dump of one switch as a network, where no folder says which ports the switch has."""

from __future__ import annotations

from dataclasses import replace
from itertools import count
from pathlib import Path

from pazz.errors import InputError
from pazz.network.dumps import parse_dump
from pazz.network.fields import IN_PORT
from pazz.network.flow_syntax import FlowParser
from pazz.network.folder import NetworkOrFolder, as_network
from pazz.network.model import LOCAL, MAX_PORT, Network, Port, Rule, Topology, Verb, flattened
from pazz.progress import Progress

SWITCH = "switch"


def as_networks(
    old: NetworkOrFolder, new: NetworkOrFolder, progress: Progress
) -> tuple[Network, Network]:
    """Two dumps get one topology. A dump beside a folder gets that folder's, and its groups."""
    old_dump, new_dump = _dump_file(old), _dump_file(new)
    if old_dump and new_dump:
        rules = _read(old_dump, FlowParser()), _read(new_dump, FlowParser())
        topology = Topology({SWITCH: 1}, (), _ports_named_by([*rules[0], *rules[1]]))
        return Network(topology, {SWITCH: rules[0]}), Network(topology, {SWITCH: rules[1]})
    if old_dump:
        return _beside(network := as_network(new, progress), old_dump), network
    network = as_network(old, progress)
    return network, _beside(network, new_dump) if new_dump else as_network(new, progress)


def _dump_file(given: NetworkOrFolder) -> Path | None:
    if isinstance(given, Network) or Path(given).is_dir():
        return None
    return Path(given)


def _beside(network: Network, dump: Path) -> Network:
    switch, *others = network.topology.dpids
    if others:
        raise InputError("a dump is of one switch, and the other network has several", dump)
    parser = FlowParser.of_switch(network.topology, switch)
    return replace(network, rules={switch: _read(dump, parser)})


def _read(dump: Path, parser: FlowParser) -> tuple[Rule, ...]:
    parser.doubt = lambda _: None  # A switch has read these lines, or would read them so.
    rules = {rule.key: rule for _, rule in parse_dump(dump, parser.rule)}
    if not dump.stat().st_size:  # As a failed `ovs-ofctl ... > FILE` leaves it.
        raise InputError("is empty; a dump of no rules still has its first line", dump)
    return tuple(rules.values())


def _ports_named_by(rules: list[Rule]) -> tuple[Port, ...]:
    """Also those that no rule names, so that a rule for every port has one to show on."""
    numbers = {IN_PORT.of(rule.value) for rule in rules}
    for actions in {rule.actions for rule in rules}:
        numbers.update(one.target for one in flattened(actions) if one.verb is Verb.OUTPUT)
    numbers = {number for number in numbers if 0 < number <= MAX_PORT or number == LOCAL}
    spare = (number for number in count(1) if number not in numbers)
    return tuple(Port(SWITCH, number) for number in sorted({*numbers, next(spare), next(spare)}))

"""The Thrift IDL, and its structures to and from ours."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import thriftpy2
import thriftpy2.protocol
import thriftpy2.transport

from pazz.controlplane.corpus import Corpus
from pazz.controlplane.header_space import VARIABLE_BITS, HeaderSet, HeaderSpace
from pazz.controlplane.pipeline import Hop
from pazz.controlplane.reports import ExpectedReport, Query, Signature
from pazz.network.model import Action, Port, Rule, Verb

idl: Any = thriftpy2.load(
    str(Path(__file__).with_name("control_plane.thrift")), module_name="control_plane_thrift"
)


def protocol_over(connection: Any) -> Any:
    thrift: Any = thriftpy2  # Its constructors have no types.
    socket = thrift.transport.TSocket(sock=connection)
    transport = thrift.transport.TFramedTransportFactory().get_transport(socket)
    return thrift.protocol.TBinaryProtocolFactory().get_protocol(transport)


def _binary(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8)


def pack_port(port: Port) -> Any:
    return idl.Port(*port)


def unpack_port(port: Any) -> Port:
    return Port(port.switch_name, port.number)


def pack_query(query: Query) -> Any:
    sample = None
    if query.sample:
        dpid, port, verify_port, verify_rule = query.sample
        sample = idl.Sample(_binary(dpid), port, verify_port, verify_rule)
    others = list(map(_binary, query.other_readings))
    return idl.Query(
        _binary(query.header), query.verify_port, query.recent, query.with_loops, others, sample
    )


def unpack_query(query: Any) -> Query:
    header, *others = map(int.from_bytes, (query.header, *(query.other_readings or ())))
    if sample := query.sample:
        sample = Signature(int.from_bytes(sample.dpid), sample.exit_port, *_tags(sample))
    with_loops = bool(query.with_loops)
    return Query(header, query.verify_port, query.recent, with_loops, tuple(others), sample)


def pack_report(report: ExpectedReport) -> Any:
    hops = [
        idl.Hop(pack_port(hop.port), _pack_rule(hop.rule), *_tags(hop), _binary(hop.header))
        for hop in report.hops
    ]
    return idl.ExpectedReport(pack_port(report.exit), *_tags(report), hops, _binary(report.header))


def unpack_report(report: Any) -> ExpectedReport:
    hops = tuple(
        Hop(unpack_port(hop.in_port), _unpack_rule(hop.rule), *_tags(hop), _header(hop))
        for hop in report.hops
    )
    return ExpectedReport(unpack_port(report.exit_port), *_tags(report), hops, _header(report))


def _tags(tagged: Any) -> tuple[int, int]:
    return tagged.verify_port, tagged.verify_rule


def _header(packed: Any) -> int:
    return int.from_bytes(packed.header or b"")


def _pack_rule(rule: Rule) -> Any:
    value, mask, cookie = map(_binary, (rule.value, rule.mask, max(rule.cookie, 0)))
    actions = [
        idl.Action(action.verb, action.target, action.text or None) for action in rule.actions
    ]
    return idl.Rule(rule.table, rule.priority, value, mask, actions, cookie)


def _unpack_rule(rule: Any) -> Rule:
    value, mask, cookie = map(int.from_bytes, (rule.value, rule.mask, rule.cookie))
    actions = tuple(
        Action(Verb(action.verb), action.target, (), action.text or "") for action in rule.actions
    )
    return Rule(rule.table, rule.priority, value, mask, actions, cookie)


def pack_corpus(corpus: Corpus, version: Any) -> Any:
    numbers = {corpus.space.nothing: 0, corpus.space.everything: 1}
    nodes: list[Any] = []

    def number(headers: HeaderSet) -> int:
        if headers not in numbers:
            variable, branches = headers.node_var(), headers.cofactors()
            assert variable is not None
            assert branches
            nodes.append(idl.Node(VARIABLE_BITS[variable], *map(number, branches)))
            numbers[headers] = len(numbers)
        return numbers[headers]

    roots = number(corpus.entry), number(corpus.exit)
    protocols = [idl.Protocols(*pair) for pair in corpus.protocols]
    return idl.Corpus(version, nodes, *roots, _binary(corpus.bits), protocols)


def unpack_corpus(corpus: Any, space: HeaderSpace, version: int) -> Corpus:
    variables = dict(zip(VARIABLE_BITS, space.variables, strict=True))
    sets = [space.nothing, space.everything]
    for node in corpus.nodes:
        sets.append(variables[node.bit].ite(sets[node.high], sets[node.low]))
    protocols = frozenset((protocol.dl_type, protocol.nw_proto) for protocol in corpus.protocols)
    entry, exit_set = sets[corpus.entry_node], sets[corpus.exit_node]
    return Corpus(space, entry, exit_set, int.from_bytes(corpus.bits), protocols, version)

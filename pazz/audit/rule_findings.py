"""Findings for the rules and groups that differ: the traffic affected, a trace, and the remedy."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pazz.api.differences import TrafficDifference, described
from pazz.audit.belief import Believed
from pazz.audit.spelling import OLDEST, Spelling
from pazz.audit.switch import AuditedSwitch, Bridge, untraceable_datapaths
from pazz.audit.tables import HeldTables
from pazz.audit.traces import Trace, flow_text
from pazz.controlplane.difference_search import DifferenceSearch, Traffic
from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.translator import AssumedState
from pazz.errors import PazzError
from pazz.network.cookies import without_made_up_cookie
from pazz.network.differences import Differing, patched
from pazz.network.fields import FRAME_BITS, with_usual
from pazz.network.flow_syntax import as_in_dump, format_group, format_rule, format_rule_key
from pazz.network.match_syntax import format_header, format_match, parse_header
from pazz.network.model import Group, Rule
from pazz.probing.dump_watch import DIFFERING_RULE
from pazz.tester.findings import Finding

_CT_STATES = ("trk,new", "trk,est", "trk,est,rpl", "trk,rel", "trk,inv")
_LASTING = "the switch's dump keeps differing from the belief here"


class RuleFindings:
    """Describes the lasting differences of one pass."""

    def __init__(
        self,
        switch: AuditedSwitch,
        spelling: Spelling,
        believed: Believed,
        bridges: Mapping[str, Bridge],
        tables: Mapping[str, HeldTables],
        differences: Sequence[Differing],
    ) -> None:
        self._switch, self._spelling, self._tables = switch, spelling, tables
        self._bridges = {name: bridges[bridge] for name, bridge in believed.bridges.items()}
        self._untraceable = untraceable_datapaths(dict(bridges))
        self._networks = believed.network, patched(believed.network, differences)
        self._search = DifferenceSearch(self._networks)
        self._planes: list[ControlPlane] = []
        self._traffic: dict[Differing, TrafficDifference] = {}
        self._failure: str | None = None
        try:
            self._find_traffic()
        except (PazzError, RecursionError) as error:
            self._failure = str(error)

    def finding(self, difference: Differing) -> Finding:
        finding, traffic = self._bare_finding(difference), self._traffic.get(difference)
        if not traffic:
            return replace(finding, evidence=f"{_LASTING}; {self._why_no_traffic(difference)}")
        flow = self._confirming_flow(difference, traffic)
        shown = f"a trace of {flow} shows it" if flow else "no trace has shown the effect"
        return replace(
            finding,
            header=traffic.example,
            affected=f"{traffic.in_words}, from {', '.join(traffic.sources)}",
            confirmed=bool(flow),
            evidence=f"{_LASTING}, and {shown}",
        )

    def _find_traffic(self) -> None:
        first: dict[Differing, Traffic] = {}
        for traffic in self._search.run():
            for cause in traffic.causes:
                # Traffic that meets one difference alone says most about it.
                if cause not in first or len(traffic.causes) < len(first[cause].causes):
                    first[cause] = traffic
        descriptions = described(self._search.space, self._networks, first.values())
        self._traffic = dict(zip(first, descriptions, strict=True))
        self._planes = [ControlPlane(network, self._search.space) for network in self._networks]
        for plane in self._planes:
            plane.forwarding.assumed_state = AssumedState.ANY

    def _why_no_traffic(self, difference: Differing) -> str:
        if self._failure:
            return f"the traffic affected is not known, as {self._failure}"
        if self._search.may_have_effect(difference):
            return "PAZZ cannot tell whether any traffic is affected"
        return "no traffic from an edge port is treated otherwise"

    def _confirming_flow(self, difference: Differing, traffic: TrafficDifference) -> str | None:
        """The example as it comes in at the switch, if its trace meets the difference."""
        bridge = self._bridges[difference.switch]
        if bridge.datapath in self._untraceable:
            return None
        for plane in self._planes:
            source, header = plane.topology.edge(traffic.sources[0]), parse_header(traffic.example)
            for port, arriving in HeaderPaths(plane, source, header).treatments:
                flow = flow_text(port.number, arriving)
                for state in _CT_STATES if port.switch == difference.switch else ():
                    trace = self._switch.trace_flow(bridge.name, flow, state)
                    if _shows(trace, bridge.name, difference):
                        return flow
        return None

    def _bare_finding(self, difference: Differing) -> Finding:
        """All that the two dumps tell."""
        switch, ours, its = difference
        bridge, item = self._bridges[switch], ours or its
        finding = Finding(DIFFERING_RULE, switch, "", mend=self._remedy(bridge, difference))
        if isinstance(item, Group):
            texts = [format_group(it) if isinstance(it, Group) else None for it in (ours, its)]
            cause = "changed-group" if ours and its else "missing-group" if ours else "hidden-group"
            name = f"group_id={item.id}"
            return replace(
                finding, cause=cause, expected_rule=texts[0], actual_rule=texts[1], faulty_rule=name
            )
        assert item
        return replace(
            finding,
            header=format_header(with_usual(item.match.without(~FRAME_BITS))),
            affected=format_match(item.match) or "any",
            cause="action-flip" if ours and its else "missing-rule" if ours else "hidden-rule",
            expected_rule=format_rule(without_made_up_cookie(item)) if ours else None,
            actual_rule=(
                self._tables[bridge.name].line_of(its.key) if isinstance(its, Rule) else None
            ),
            faulty_rule=format_rule_key(item),
            rule_to_mend=as_in_dump(format_rule(without_made_up_cookie(item))),
        )

    def _remedy(self, bridge: Bridge, difference: Differing) -> str:
        """The `ovs-ofctl` command that makes the switch hold what the belief does."""
        _, ours, its = difference
        version = bridge.version
        if isinstance(ours, Rule):
            command, text = ["add-flow"], format_rule(without_made_up_cookie(ours))
            version = OLDEST if self._spelling.needs_oldest_version(ours) else version
        elif isinstance(ours, Group):
            command, text = ["mod-group" if its else "add-group"], format_group(ours)
        elif isinstance(its, Rule):
            # Without a table, the rule would be deleted from every table.
            table = "" if its.table else "table=0,"
            command, text = ["--strict", "del-flows"], table + format_rule_key(its)
        else:
            assert its
            command, text = ["del-groups"], f"group_id={its.id}"
        return shlex.join(["ovs-ofctl", "-O", version, *command, bridge.name, text])


def _shows(trace: Trace, bridge: str, difference: Differing) -> bool:
    """Whether the trace takes the switch's own rule or group, or passes the missing rule by."""
    item = difference.new or difference.old
    if not isinstance(item, Rule):
        return bool(item and difference.new and f"group:{item.id}\n" in trace.text)
    steps = [step for step in trace.steps() if (step.bridge, step.table) == (bridge, item.table)]
    is_met = any(step.rule and step.rule.key == item.key for step in steps)
    return is_met if difference.new else bool(steps) and not is_met

"""A frame that fares otherwise over a cable than by packet-out: the link, or the flow cache?

A packet-out is looked up afresh, and a frame from a cable in the cache. A faulty link treats all
frames alike, whereas each cached flow holds only some. So other frames are sent beside it.
"""

from __future__ import annotations

from itertools import islice

from pazz.controlplane.packet_kinds import as_protocol
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import ActualReport
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.network import fields as f
from pazz.network.model import Port
from pazz.probing.checks import (
    CONFIRMING_COPIES,
    CONFIRMING_PATIENCE,
    CONVINCING,
    LinkCheck,
    probes_of,
)
from pazz.probing.probe_reports import ProbeReports
from pazz.probing.prober import Prober
from pazz.switches.packets import as_read

_MISWIRE_COPIES = 8
_OTHER_RULES = 4


def carries_others(plane: ControlPlane, prober: Prober, failed: LinkCheck) -> bool:
    """Whether other frames of the same VLAN and size cross the cable while this one does not."""
    headers = {as_read(header) for header in _other_headers(plane, failed)} - {failed.header}
    plain = failed._replace(conversation=None)
    others = [
        plain.of(plane, header) for header in headers if judged_paths(plane, failed.peer, header)
    ]
    seen = prober.observe(probes_of([failed, *others]), CONFIRMING_COPIES[0], CONFIRMING_PATIENCE)
    return not failed.holds(seen, CONVINCING) and any(
        count >= CONVINCING and report in _at_exits(seen, *other.behind) and report.verify_port
        for other in others
        for report, count in seen[other.before].items()
    )


def _other_headers(plane: ControlPlane, failed: LinkCheck) -> list[int]:
    """Headers of other cached flows. Each of those matches on the EtherType and on fragments."""
    header, kept = failed.header, f.VLAN_TCI.mask
    headers = [header ^ f.NW_FRAG.at(f.FRAGMENT), as_protocol(header, f.IPV4, f.UDP)]
    headers += [as_protocol(header, f.ARP, 1), header ^ f.NW_DST.at(1)]
    with plane.lock:
        rules = (rule for rule in plane.forwarding.entry(failed.peer).rules if rule.actions)
        matches = [rule.match.without(kept | ~f.FRAME_BITS) for rule in islice(rules, _OTHER_RULES)]
    return headers + [header & ~match.mask | match.value for match in matches]


def real_far_end(
    plane: ControlPlane, prober: Prober, failed: LinkCheck, seen: ProbeReports
) -> Port | None:
    """The port from which a probe gives the reports that one sent over the link does."""
    arrived = _at_exits(seen, failed.before)
    probes = [failed.behind[0]._replace(port=port, size=0) for port in plane.topology.peers]
    alike = prober.observe(probes, _MISWIRE_COPIES)
    return next(
        (probe.port for probe in probes if arrived and _at_exits(alike, probe) == arrived), None
    )


def _at_exits(seen: ProbeReports, probe: Probe) -> set[ActualReport]:
    return {report for report in seen[probe] if not seen.is_loop(report)}

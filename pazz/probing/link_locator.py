"""From a failed check of a link to a dead or miswired link."""

from __future__ import annotations

from functools import partial
from itertools import islice

from pazz.controlplane.header_paths import HeaderPaths
from pazz.network.match_syntax import format_header
from pazz.network.model import Port
from pazz.probing.cables import real_far_end
from pazz.probing.checks import ExitCheck, LinkCheck, run_checks, still_fails
from pazz.probing.description import names
from pazz.probing.extent import largest_unaffected
from pazz.probing.located_faults import LocatedFault
from pazz.probing.probe_reports import ProbeReports
from pazz.probing.tools import Tools
from pazz.tester.findings import Finding

_OTHER_EXITS = 3


class LinkLocator:
    """Blames links, and keeps the model's cables as probes find them to lie.

    Without that, one miswired link would bury every other fault.
    """

    def __init__(self, tools: Tools) -> None:
        self._plane, self._prober, self._located = tools.plane, tools.prober, tools.located
        self._in_step = tools.in_step
        self._real_far_ends: dict[LinkCheck, Port] = {}  # Of the cables moved in the model.

    def blame(self, check: LinkCheck, paths: HeaderPaths) -> LocatedFault | None:
        """None if the check passes now, or if a miswired link has meanwhile been put right."""
        # Its two ends are not probed at the same instant, so a fault may have come or gone between.
        mark = self._in_step.mark()
        failing, seen = run_checks(self._prober, [check])
        if not (failing and self._in_step.held_still(paths, mark, await_expiries=False)):
            return None
        if self._has_a_cable_moved_back():
            return None
        has_arrived = bool(seen[check.before])
        if not (has_arrived or check.size):
            self._located.dead_ends.add(check.port)
        link = frozenset((check.port, check.peer))
        if (known := self._located.find(link)) and not known.lifetime.is_over:
            return self._located.shown_again(known)
        far_end = real_far_end(self._plane, self._prober, check, seen) if has_arrived else None
        finding = self._finding(check, seen, paths, far_end)
        if far_end and far_end not in link:
            self._plane.swap_cables(check.peer, far_end)
            self._real_far_ends[check] = far_end
        test = partial(self._still_fails, check)
        fault = LocatedFault(finding, check.port, test, self._plane.clock.now())
        return self._located.add(fault, link)

    def blame_exits(self, paths: HeaderPaths, seen: ProbeReports) -> list[LocatedFault]:
        """Blames the exits on the paths by which nothing leaves, even if it is sent straight out.

        Only in a testbed whose ports are ours: elsewhere, a port may be down or muted on purpose.
        """
        if not self._plane.forwarding.is_testbed or self._prober.is_relayed:
            return []
        edges = self._plane.topology.edges
        sent_out = (probe for probe in seen if probe.outward and probe.port in edges)
        silent = {
            probe.port: probe.header
            for probe in sent_out
            if seen.numbers[probe] and not seen[probe]
        }
        checks = [
            ExitCheck(port, header, other)
            for port, header in silent.items()
            for other in islice((edge for edge in edges if edge != port), _OTHER_EXITS)
        ]
        failing = {check.port: check for check in run_checks(self._prober, checks)[0]}
        return [self._blame_exit(check, paths) for check in failing.values()]

    def _blame_exit(self, check: ExitCheck, paths: HeaderPaths) -> LocatedFault:
        self._located.dead_ends.add(check.port)
        finding = Finding(
            "blackhole",
            check.port.switch,
            format_header(paths.start[1]),
            confirmed=True,
            affected=f"all that should leave by {check.port}",
            evidence=f"probes sent straight out of {check.port} vanish;"
            f" out of {check.other}, they arrive",
            expected_path=names(paths.way_on()),
        )
        test = partial(self._is_exit_dead, check)
        fault = LocatedFault(finding, check.port, test, self._plane.clock.now())
        return self._located.add(fault, ("exit", check.port))

    def _is_exit_dead(self, check: ExitCheck) -> bool | None:
        failing, seen = run_checks(self._prober, [check])
        if seen[check.before]:
            self._located.dead_ends.discard(check.port)
        return bool(failing) if failing or seen[check.before] else None

    def _has_a_cable_moved_back(self) -> bool:
        topology = self._plane.topology
        for check in list(self._real_far_ends):
            self._still_fails(check)
        return self._plane.topology is not topology

    def _still_fails(self, check: LinkCheck) -> bool | None:
        """Tests a faulty link again. If it has been mended, the model goes back to it."""
        is_there = still_fails(self._plane, self._prober, check, was_reported=False)
        if is_there is False:
            self._located.dead_ends.discard(check.port)
            if far_end := self._real_far_ends.pop(check, None):
                self._plane.swap_cables(check.peer, far_end)
                if fault := self._located.find(frozenset((check.port, check.peer))):
                    fault.lifetime.note_success(self._plane.clock.now())
        return is_there

    def _finding(
        self, check: LinkCheck, seen: ProbeReports, paths: HeaderPaths, far_end: Port | None
    ) -> Finding:
        if seen[check.before]:
            kind, switch = "miswired-link", check.peer.switch
            fate = f"come in at {far_end or 'another port'}, not at {check.peer}"
        else:
            kind, switch = "blackhole", check.port.switch
            fate = f"vanish; sent in at {check.peer}, they arrive"
        arrival = check.peer, check.header
        way_there = [*paths.way_to(arrival)[:-2], check.port]
        way_on = HeaderPaths(self._plane, far_end, check.header).way_on() if far_end else []
        return Finding(
            kind,
            switch,
            format_header(check.header),
            confirmed=True,
            link=(str(check.port), str(check.peer)),
            affected="any" if check.size else None,
            loops=seen.loops(check.before),
            evidence=f"probes sent out of {check.port} {fate}",
            larger_than=largest_unaffected(self._prober, check) if check.size else None,
            expected_path=names(way_there + paths.way_on(arrival)),
            actual_path=names(way_there + way_on),
        )

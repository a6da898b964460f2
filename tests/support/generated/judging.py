"""Running a case on the fork, and holding PAZZ's answer against the oracle's."""

import threading
import time
from dataclasses import dataclass, field, replace

from generated.isolation import Crash, isolated
from generated.oracle import Oracle
from generated.packets import drawn_frames
from generated.sequences import SequenceOracle, all_conversations, disagreement
from generated.wire import shows_on_the_wire
from pazz.controlplane.copies import Copies
from pazz.controlplane.header_paths import HeaderPaths
from pazz.controlplane.pipeline import current_winners
from pazz.controlplane.plane import ControlPlane
from pazz.controlplane.reports import Query
from pazz.errors import PazzError
from pazz.network.fields import DL_TYPE, VLAN_TYPES
from pazz.network.flow_syntax import FlowParser
from pazz.network.folder import load_network
from pazz.network.frames import header_of
from pazz.network.injections import parse_injection
from pazz.network.match_syntax import format_header
from pazz.network.model import CONTROLLER, Port
from pazz.probing.dump_watch import DIFFERING_RULE
from pazz.testbed.seal import SCRATCH
from pazz.testbed.wiring import host_sender
from pazz.trial.trial import Trial, TrialRun

_SECONDS, _DEFAULT_SECONDS = 0.6, 5  # With the latter, a trial goes on until its work is done.


@dataclass
class Verdict:
    seed: int
    errors: dict[str, str] = field(default_factory=dict)  # By kind.
    is_faulty: bool = False
    is_observable: bool = False  # Some drawn packet from the source fares otherwise at an exit.
    only_in_loops: bool = False  # Each such packet loops by the rules, or is not judged.
    is_allowed: bool = False  # The others fare as a tie of priorities lets them.
    is_traceless: bool = False  # It was missed, and on the fork the frames leave as before.
    is_refused: bool = False  # Stock Open vSwitch does not take the rules that were drawn.
    is_found: bool = False
    samples: int = 0
    tracked_packets: int = 0  # Those of sequences, which were held against the model.


def judge(case, seconds=_SECONDS):
    """With no `seconds`, only the oracle is asked."""
    try:
        return isolated(_judge, case, seconds)
    except Crash as crash:
        return Verdict(case.seed, {"crash": str(crash)})


def _judge(case, seconds):
    case.write(SCRATCH / "net")
    network, frames = load_network(SCRATCH / "net"), drawn_frames(case.seed)
    verdict = Verdict(case.seed, is_faulty=bool(case.fault))
    try:
        if case.openings:
            _ask_sequence_oracle(case, network, verdict)
        else:
            _ask_oracle(case, network, frames, verdict)
    except PazzError as error:
        if "OFPBAC_BAD_TAG" not in str(error):
            raise
        return Verdict(case.seed, is_refused=True)
    if not seconds:
        return verdict
    outcome = _trial(case, network, frames, seconds)
    verdict.samples = outcome.samples
    for finding in outcome.findings:
        if finding.link and set(finding.link) & set(case.down):
            continue  # Rules without a backup still send there.
        if not case.fault or finding.link or finding.switch not in (None, case.faulty_switch):
            verdict.errors["false blame"] = str(finding)
        verdict.is_found |= finding.switch == case.faulty_switch and finding.kind != DIFFERING_RULE
    return verdict


def _ask_oracle(case, network, frames, verdict):
    plane = ControlPlane(network)
    oracle = Oracle(_in_order_of_installing(case, plane))
    source = network.topology.edges[0]
    _take_links_down(case, plane)
    healthy = [oracle.fate(str(source), frame) for frame in frames]
    may_loop = []
    for frame, fate in zip(frames, healthy, strict=True):
        (reports,) = plane.expected_reports((source,), [Query(header_of(frame), with_loops=True)])
        may_loop.append(not all(one.is_exit for one in reports) or _is_odd(plane, frame))
        exits = {(port, header_of(leaving)) for port, leaving in fate.exits}
        expected = {(str(one.exit), one.header) for one in reports}
        strays = [(port, format_header(header)) for port, header in exits - expected]
        if not may_loop[-1] and (fate.loops or strays):
            verdict.errors["model"] = f"{frame.hex()} {'loops' * fate.loops} {strays}"
    for line in case.fault:
        oracle.change(line)
        changed = [
            (frame, faulty, loops)
            for frame, fate, loops in zip(frames, healthy, may_loop, strict=True)
            if (faulty := oracle.fate(str(source), frame)).deliveries != fate.deliveries
        ]
        left_out = plane.unjudgeable(source)
        judged = [
            (frame, faulty)
            for frame, faulty, loops in changed
            if not (loops or plane.space.holds(left_out, header_of(frame)))
        ]
        verdict.is_observable, verdict.only_in_loops = bool(changed), bool(changed) and not judged
        verdict.is_allowed = bool(judged) and all(_is_tie(plane, source, *o) for o in judged)
    oracle.stop()


def _ask_sequence_oracle(case, network, verdict):
    plane = ControlPlane(network)
    plane.forwarding.is_testbed = True
    _take_links_down(case, plane)
    oracle = SequenceOracle(_in_order_of_installing(case, plane))
    healthy = all_conversations(oracle, case)
    # Stock Open vSwitch draws from a range, where a probe takes its first value.
    has_range = "40000-" in str(case.flows)
    for packets in () if has_range else healthy:
        error, compared = disagreement(plane, packets)
        verdict.tracked_packets += compared
        if error:
            verdict.errors["model"] = error
    for line in case.fault:
        oracle.change(line)
        verdict.is_observable = all_conversations(oracle, case) != healthy
    oracle.stop()


def _take_links_down(case, plane):
    peers = plane.topology.peers
    down = (port for port in peers if {str(port), str(peers[port])} & set(case.down))
    plane.set_port_states(dict.fromkeys(down, False))


def _in_order_of_installing(case, plane):
    """Open vSwitch breaks a tie by the order in which it got the rules."""

    def ordered(switch):
        places = {rule.key: place for place, rule in enumerate(plane.rules(switch))}
        return sorted(case.flows[switch], key=lambda line: places[FlowParser().rule(line).key])

    return replace(case, flows={switch: ordered(switch) for switch in case.flows})


def _is_tie(plane, source, frame, fate):
    """Whether the frame meets a tie of priorities, and this may be its outcome."""
    paths = HeaderPaths(plane, source, header_of(frame))
    (reports,) = plane.expected_reports((source,), [Query(header_of(frame))])
    exits = {(port, header_of(leaving)) for port, leaving in fate.exits}
    ends = {one.exit for one in reports if (str(one.exit), one.header) in exits}
    ends |= {Port(switch, CONTROLLER) for switch in paths.switches}  # The oracle shows none.
    strays = exits - {(str(one.exit), one.header) for one in reports}
    if strays or Copies(paths, ends).is_one_missing:
        return False
    for here in paths.treatments.values():
        for visit in here.visits:
            winners = current_winners(visit.lookup, visit.header)
            priorities = [rule.priority for rule in winners if rule]
            if len(set(priorities)) < len(priorities):
                return True
    return False


def _is_odd(plane, frame):
    """Rewriting treats some frames in ways that PAZZ says it does not follow."""
    header, traits = header_of(frame), plane.forwarding.traits
    return traits.may_be_misread(header) or bool(
        traits.written and DL_TYPE.of(header) in VLAN_TYPES
    )


def _trial(case, network, frames, seconds):
    edges = network.topology.edges
    injections = [parse_injection(line, network.topology) for line in case.injected]
    rates = {"sampling": 1, "seconds": seconds, "production_rate": 500, "probe_rate": 1500}
    options = {"critical": [], "links": "patch", "use_dumps": case.use_dumps, "seed": case.seed}
    is_one_pair = all(edge == str(edges[0]) for edge, _ in case.openings)
    pair = (edges[0], edges[-1]) if is_one_pair else (None, None)
    trial = Trial(network, *pair, injections, "probing", **rates, **options)
    running = TrialRun(replace(trial, is_open_ended=seconds == _DEFAULT_SECONDS), lambda _: None)
    send = host_sender(running.testbed.wiring.hosts[edges[0]])

    def send_all():
        for frame in frames:
            send(frame)
            time.sleep(_SECONDS / 2 / len(frames))

    threading.Thread(target=send_all, daemon=True).start()
    return running.run()


def shrink(case, fails):
    """A small case for which `fails` holds: rules go first, then links, then switches."""
    for switch in case.dpids:
        for gone in (case.flows[switch], *([rule] for rule in case.flows[switch])):
            rest = [rule for rule in case.flows[switch] if rule not in gone]
            smaller = replace(case, flows=case.flows | {switch: rest})
            case = smaller if smaller != case and fails(smaller) else case
    for switch in case.dpids:
        if not any("group:" in line for line in (*case.flows[switch], *case.fault)):
            case = replace(case, groups=case.groups | {switch: []})
    # A port that a rule names cannot go: the folder then fails to load, which is another failure.
    for link in case.links:
        smaller = replace(case, links=[other for other in case.links if other != link])
        case = smaller if fails(smaller) else case
    kept = [name for name in case.dpids if case.ports(name) or name == case.faulty_switch]
    parts = (case.dpids, case.flows, case.groups)
    dpids, flows, groups = ({name: part[name] for name in kept} for part in parts)
    return replace(case, dpids=dpids, flows=flows, groups=groups)


def judge_and_shrink(cases, folder, only_observable=False):
    """Writes each failure, shrunk, to a network folder in `folder`, if there is one."""
    verdicts = []
    for case in cases:
        if only_observable and not ((asked := judge(case, 0)).is_observable or asked.errors):
            continue
        verdict = judge(case)
        if verdict.is_observable and not (verdict.is_found or verdict.errors):
            verdict = judge(case, _DEFAULT_SECONDS)
            if not (verdict.is_found or verdict.errors or case.openings):
                verdict.is_traceless = not isolated(shows_on_the_wire, case)
        verdicts.append(verdict)
        if (kinds := verdict.errors.keys()) and folder:
            small = shrink(
                case, lambda other, kinds=kinds: bool(judge(other).errors.keys() & kinds)
            )
            small.write(path := folder / str(case.seed))
            options = f"--from {case.edges[0]} --to {case.edges[-1]} --inject fault.inject"
            texts = [f"pazz trial . {options}{' --no-dumps' * (not case.use_dumps)}"]
            (path / "README").write_text("\n\n".join([*texts, *verdict.errors.values(), ""]))
    return verdicts

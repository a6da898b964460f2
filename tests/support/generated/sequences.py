"""Sequences of real frames through stock Open vSwitch, which `ofproto/trace` cannot follow."""

import re
import struct
import time
from dataclasses import replace

from generated.oracle import Oracle
from pazz.controlplane.connection_packets import (
    Role,
    can_open,
    error_about,
    following,
    reply_to,
    role_of,
)
from pazz.controlplane.copies import Copies
from pazz.fuzzer.openings import next_probes, ways_out
from pazz.fuzzer.probe import Probe, judged_paths
from pazz.network import fields as f
from pazz.network.flow_syntax import format_rule
from pazz.network.frames import header_of
from pazz.network.match_syntax import format_header, parse_header
from pazz.network.model import CONTROLLER, Port
from pazz.switches.packets import frame_for, frame_of_error

_MAX_CROSSINGS = 40
_PCAP_HEADER_BYTES = 24


class SequenceOracle(Oracle):
    """Its bridges share one table of connections, so each gets zones of its own."""

    def __init__(self, case):
        self._offsets = {name: 1000 * (at + 1) for at, name in enumerate(case.dpids)}
        flows, groups = (
            {
                name: [self._in_own_zones(name, line) for line in lines]
                for name, lines in part.items()
            }
            for part in (case.flows, case.groups)
        )
        super().__init__(replace(case, flows=flows, groups=groups))
        self._captures = {name: {} for name in case.dpids}
        settings = []
        for port in self._ports.values():
            name, number = port.split(":")
            interface = name if number == "LOCAL" else f"{name}p{number}"
            self._captures[name][port] = self._ovs.rundir / f"{interface}.pcap"
            settings += ["--", "set", "Interface", interface]
            settings.append(f"options:tx_pcap={self._captures[name][port]}")
        self._ovs.vsctl(*settings)
        self._read_to = {}

    def change(self, line):
        super().change(self._in_own_zones(line.split()[0], line))
        self._unixctl.ask("revalidator/purge")

    def conversations(self, source, opening):
        """The opening with its reply and the next packet, and with an ICMP error for a reply.

        Each packet comes with what leaves the network for it.
        """
        answered = [self._open(source, opening)]
        if len(exits := answered[0][2] or ()) != 1 or not can_open(opening):
            return [answered]
        ((far_end, arrived),) = exits
        reply = reply_to(arrived)
        answered.append((far_end, reply, self._send(far_end, frame_for(reply))))
        if len(answered[-1][2] or ()) == 1:
            onward = following(opening)
            answered.append((source, onward, self._send(source, frame_for(onward))))
        if f.DL_TYPE.of(arrived) != f.IPV4 or f.DL_TYPE.of(opening) != f.IPV4:
            return [answered]
        refused, error = [self._open(source, opening)], error_about(arrived)
        refused.append((far_end, error, self._send(far_end, frame_of_error(error, arrived))))
        return [answered, refused]

    def _open(self, source, header):
        self._unixctl.ask("dpctl/flush-conntrack")
        return source, header, self._send(source, frame_for(header))

    def _send(self, source, frame):
        """Each exit and header that the frame leaves with. None if it keeps going round."""
        exits, pending = set(), [(source, frame, ())]
        for crossings, (port, frame, way) in enumerate(pending):
            # Many copies alone are no loop.
            if crossings >= _MAX_CROSSINGS and port in way:
                return None
            name, number = port.split(":")
            interface = name if number == "LOCAL" else f"{name}p{number}"
            before = self._received()
            self._unixctl.ask("netdev-dummy/receive", interface, frame.hex())
            while self._received() == before and port in self._ports.values():
                time.sleep(0.0005)
            for out, capture in self._captures[name].items():
                for leaving in self._new_frames(capture):
                    if out in self._peers:
                        pending.append((self._peers[out], leaving, (*way, port)))
                    else:
                        exits.add((out, header_of(leaving)))
        return frozenset(exits)

    def _received(self):
        """It is the same thread that forwards a frame and that answers."""
        return re.findall(
            r"packets received: (\d+)", self._unixctl.ask("dpif-netdev/pmd-stats-show")
        )

    def _new_frames(self, capture):
        with capture.open("rb") as file:
            file.seek(self._read_to.get(capture, _PCAP_HEADER_BYTES))
            while head := file.read(16):
                yield file.read(struct.unpack("<IIII", head)[2])
            self._read_to[capture] = file.tell()

    def _in_own_zones(self, switch, line):
        def moved(found):
            return str(int(found[0]) + self._offsets[switch])

        return re.sub(r"(?<=zone=)\d+|(?<=load:)\d+(?=->NXM_NX_REG6)", moved, line)


def all_conversations(oracle, case):
    openings = ((source, parse_header(text)) for source, text in case.openings)
    return [packets for opening in openings for packets in oracle.conversations(*opening)]


def disagreement(plane, packets):
    """The first packet of a conversation that fares otherwise than the model foresees, if any.

    Also how many were compared.
    """
    (source, opening, _), compared = packets[0], 0
    probes = [Probe(plane.topology.edge(source), opening)]
    for port, header, exits in packets:
        probe = next((one for one in probes if (str(one.port), one.header) == (port, header)), None)
        paths = probe and judged_paths(plane, probe.port, header, probe.conversation)
        if not paths or (role_of(header) is Role.ERROR and not probe.conversation):
            break
        ways = {way[-1][1]: way for way in ways_out(paths)}
        shown = {
            departure: way
            for departure, way in ways.items()
            if (str(departure.port), departure.header & f.FRAME_BITS) in (exits or ())
        }
        allowed = {(str(departure.port), departure.header & f.FRAME_BITS) for departure in ways}
        ends = {departure.port for departure in shown}
        ends |= {Port(switch, CONTROLLER) for switch in paths.switches}  # The oracle shows none.
        ends |= {port for port in paths.peers if not plane.forwarding.ports.is_up(port)}
        if exits is None or exits - allowed or Copies(paths, ends).is_one_missing:
            rules = [format_rule(rule) for here in paths.treatments.values() for rule in here.rules]
            left = [(out, format_header(leaving)) for out, leaving in exits or ()]
            return (
                f"{port} {format_header(header)}, packet {compared + 1}, left as {left}; {rules}",
                compared,
            )
        compared += 1
        is_one_way = len(shown) == 1 and len(list(ways_out(paths))) == len(ways)
        probes = next_probes(plane, paths, *shown.values()) if is_one_way else []
    return None, compared

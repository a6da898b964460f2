"""The tests' oracle: one packet at a time, every rule scanned, nothing shared or cached."""

from pazz.network import tags
from pazz.network.fields import IN_PORT
from pazz.network.model import Port, Verb


class PacketWalker:
    def __init__(self, network, source, header):
        self.network, self.header = network, header
        self.paths = set()  # (exit, ((in-port, rule), ...))
        self.loops = False
        self._arrive(source, ())

    def reports(self):
        found = set()
        for exit_port, steps in self.paths:
            verify_port, verify_rule = 0, 1
            for port, rule in steps:
                dpid = self.network.topology.dpids[port.switch]
                verify_port |= tags.port_bits(dpid, port.number)
                verify_rule = tags.chain_rule(verify_rule, dpid, rule)
            found.add((exit_port, verify_port, verify_rule))
        return found

    def _arrive(self, port, steps):
        if any(port == earlier for earlier, _ in steps):
            self.loops = True
        else:
            self._look_up(port, 0, steps, ())

    def _look_up(self, port, table, steps, running):
        """Returns each sequence of steps with which the caller can go on."""
        if table in running:
            self.loops = True
            return []
        packet = self.header | IN_PORT.at(port.number)
        rules = self.network.rules[port.switch]
        matching = [rule for rule in rules if rule.table == table and rule.match.covers(packet)]
        results = [] if matching else [steps]
        for rule in matching:
            if rule.priority == max(other.priority for other in matching):
                results += self._act(port, rule.actions, (*steps, (port, rule)), (*running, table))
        return results

    def _act(self, port, actions, steps, running):
        branches = [steps]
        for verb, target, *_ in actions:
            if verb is Verb.TABLE:
                branches = [s for b in branches for s in self._look_up(port, target, b, running)]
            for branch in branches:
                if verb is Verb.GROUP:
                    for bucket in self.network.groups[port.switch][target].buckets:
                        self._act(port, bucket.actions, branch, running)
                elif verb is Verb.IN_PORT:
                    self._send(port, branch)
                elif verb is Verb.OUTPUT and target != port.number:
                    self._send(Port(port.switch, target), branch)
        return branches

    def _send(self, port, steps):
        if port in self.network.topology.edges:
            self.paths.add((port, steps))
        else:
            self._arrive(self.network.topology.peers[port], steps)

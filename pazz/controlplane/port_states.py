"""Which ports are up, and so which buckets a group can take."""

from __future__ import annotations

from collections.abc import Mapping

from pazz.network.model import LOCAL, Actions, Bucket, Group, Port, PortFlag, PortFlags, Topology
from pazz.network.values import RESERVED_PORTS

_MAX_WATCH_DEPTH = 32


class PortStates:
    """Tracks which ports are up, and their flags.

    Each port of the topology is up until a switch says otherwise.
    """

    def __init__(self, topology: Topology, groups: Mapping[str, Mapping[int, Group]]) -> None:
        self.is_known = True  # Otherwise each watched port may be up or down.
        self.reported: dict[Port, bool] = {}
        self._topology, self._groups = topology, groups
        self.doubtful: frozenset[Port] = frozenset()
        self.flags: PortFlags = topology.port_flags

    def has(self, port: Port | None, flag: PortFlag) -> bool:
        return port is not None and flag in self.flags.get(port, ())

    def receives(self, port: Port) -> bool:
        """Whether the switch looks at what comes in by this port."""
        return not (self.has(port, PortFlag.NO_RECEIVE) or self.has(port, PortFlag.BLOCKED))

    def is_sure(self, port: Port) -> bool:
        """Whether every packet that is sent over this port, either way, should get through."""
        is_closed = not self.receives(port) or self.has(port, PortFlag.NO_FORWARD)
        return not (is_closed or port in self.doubtful)

    @property
    def watched(self) -> set[Port]:
        return {
            Port(switch, bucket.watch_port)
            for switch, its_groups in self._groups.items()
            for group in its_groups.values()
            for bucket in group.buckets
            if bucket.watch_port is not None
        }

    def is_up(self, port: Port) -> bool:
        is_there = port.number in (*self._topology.ports[port.switch], LOCAL)
        return self.reported.get(port, is_there)

    def usable_buckets(self, switch: str, group: Group) -> list[Actions]:
        """The buckets that a group may take, with no actions for the case that none is live."""
        usable = []
        for bucket in group.buckets:
            if (is_live := self._is_live(switch, bucket, 0)) is not False:
                usable.append(bucket.actions)
            if is_live and group.kind == "ff":
                return usable
        return [*usable, ()] if group.kind == "ff" else usable

    def foreseeable_weights(self, switch: str, group: Group) -> list[int]:
        """The weights by which a select group spreads its flows.

        None unless flows spread by weight. A dead bucket's flows spread unevenly.
        """
        buckets = [bucket for bucket in group.buckets if bucket.weight]
        is_whole = all(self._is_live(switch, bucket, 0) for bucket in buckets)
        is_spreading = group.kind == "select" and group.hashes_addresses
        return [bucket.weight for bucket in buckets] if is_spreading and is_whole else []

    def _is_live(self, switch: str, bucket: Bucket, depth: int) -> bool | None:
        """Open vSwitch never takes a bucket of weight 0, even if it has no other."""
        if not bucket.weight or depth >= _MAX_WATCH_DEPTH:
            return False
        states: list[bool | None] = []
        if (port := bucket.watch_port) is not None:
            is_known = self.is_known and port != RESERVED_PORTS["CONTROLLER"]
            states.append(self.is_up(Port(switch, port)) if is_known else None)
        if bucket.watch_group is not None:
            watched = self._groups[switch].get(bucket.watch_group, Group(0, "all", ()))
            states += [
                False,
                *(self._is_live(switch, bucket, depth + 1) for bucket in watched.buckets),
            ]
        return True if not states or True in states else None if None in states else False

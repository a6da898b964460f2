"""Following a network folder as its flow files change."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError
from pazz.network.folder import load_network
from pazz.network.model import Rule

_Stamp = dict[Path, tuple[int, int, int]]


class RuleWatch:
    def __init__(self, folder: Path) -> None:
        """Make this before loading the folder, so that no change falls between."""
        self._folder = folder
        self._loaded = self._last_seen = folder_stamp(self._folder)

    def changes(self, plane: ControlPlane) -> Iterator[tuple[str, Rule, bool]]:
        """Yields each change: its switch, its rule and whether to add that.

        Files are read once they have stopped changing.
        """
        is_steady, self._last_seen = (stamp := folder_stamp(self._folder)) == self._last_seen, stamp
        if not is_steady or stamp == self._loaded:
            return
        self._loaded = stamp
        network = load_network(self._folder)
        if folder_stamp(self._folder) != stamp:
            return
        groups = {switch: by_id for switch, by_id in plane.forwarding.groups.items() if by_id}
        if network.topology != plane.planned_topology or groups != {
            switch: by_id for switch, by_id in network.groups.items() if by_id
        }:
            raise InputError("the topology or a group changed, which needs a restart", self._folder)
        for switch, rules in network.rules.items():
            old = {rule.key: rule for rule in plane.rules(switch)}
            # Additions go first, so that no packet falls into a gap between old and new.
            yield from ((switch, rule, True) for rule in rules if old.pop(rule.key, None) != rule)
            yield from ((switch, rule, False) for rule in old.values())


def folder_stamp(folder: Path) -> _Stamp:
    """A value that changes whenever one of the network's files does."""
    stamp = {}
    patterns = ("topology.yaml", "flows/*.flows", "groups/*.groups")
    for path in (path for pattern in patterns for path in folder.glob(pattern)):
        with contextlib.suppress(FileNotFoundError):
            status = path.stat()
            stamp[path] = status.st_ino, status.st_mtime_ns, status.st_size
    return stamp

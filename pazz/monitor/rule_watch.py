"""Following a network folder as its flow files change."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from pazz.controlplane.plane import ControlPlane
from pazz.errors import InputError
from pazz.network.flow_syntax import format_rule_key
from pazz.network.folder import load_network
from pazz.network.model import Network, OwnSettings, Rule

_Stamp = dict[Path, tuple[int, int, int]]


class RuleWatch:
    """Loads a folder whose rules PAZZ is to install, and then tells what changes in it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._loaded = self._last_seen = folder_stamp(self._folder)
        self.network = _load_installable(folder)

    def changes(
        self, plane: ControlPlane, keep_settings: Callable[[Mapping[str, OwnSettings]], None]
    ) -> Iterator[tuple[str, Rule, bool]]:
        """Yields each change: its switch, its rule and whether to add that.

        Files are read once they have stopped changing.
        """
        is_steady, self._last_seen = (stamp := folder_stamp(self._folder)) == self._last_seen, stamp
        if not is_steady or stamp == self._loaded:
            return
        self._loaded = stamp
        network = _load_installable(self._folder)
        if folder_stamp(self._folder) != stamp:
            return
        if _all_but_rules(network) != _all_but_rules(self.network):
            raise InputError("the topology or a group changed, which needs a restart", self._folder)
        earlier, self.network = self.network, network
        keep_settings(network.own_settings)
        for switch, rules in network.rules.items():
            old = {rule.key: rule for rule in plane.rules(switch)}
            before, after = earlier.own_settings[switch].rules, network.own_settings[switch].rules
            # Additions go first, so that no packet falls into a gap between old and new.
            for rule in rules:
                if old.pop(rule.key, None) != rule or before.get(rule.key) != after.get(rule.key):
                    yield switch, rule, True
            yield from ((switch, rule, False) for rule in old.values())


def _load_installable(folder: Path) -> Network:
    network = load_network(folder)
    for switch, keys in network.expiring.items():
        if rule := next((rule for rule in network.rules[switch] if rule.key in keys), None):
            raise InputError(
                f"{format_rule_key(rule)} has a timeout, which a folder's rule cannot keep; remove"
                " the timeout, or leave such rules to their controller with --upstream",
                folder / "flows" / f"{switch}.flows",
            )
    return network


def _all_but_rules(network: Network) -> object:
    groups = {switch: by_id for switch, by_id in network.groups.items() if by_id}
    choices = {switch: settings.groups for switch, settings in network.own_settings.items()}
    return network.topology, groups, choices


def folder_stamp(folder: Path) -> _Stamp:
    """A value that changes whenever one of the network's files does."""
    stamp = {}
    patterns = ("topology.yaml", "flows/*.flows", "groups/*.groups")
    for path in (path for pattern in patterns for path in folder.glob(pattern)):
        with contextlib.suppress(FileNotFoundError):
            status = path.stat()
            stamp[path] = status.st_ino, status.st_mtime_ns, status.st_size
    return stamp

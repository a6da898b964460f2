"""A network folder: `topology.yaml`, `flows/<switch>.flows` and `groups/<switch>.groups`."""

from __future__ import annotations

import graphlib
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Container, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TypeVar

from pazz.errors import InputError, PazzWarning, locate
from pazz.files import read_text, replacing
from pazz.network.cookies import with_cookies
from pazz.network.dumps import parse_dump, raise_all
from pazz.network.exactness import inexact_causes
from pazz.network.fields import CONJ_ID
from pazz.network.flow_syntax import (
    FlowParser,
    bucket_choice_of,
    format_group,
    format_rule,
    has_timeout,
    upkeep_of,
)
from pazz.network.model import (
    LOCAL,
    Actions,
    BucketChoice,
    Group,
    Inexact,
    Network,
    OwnSettings,
    Rule,
    RuleKey,
    RuleUpkeep,
    Topology,
    Verb,
    flattened,
)
from pazz.network.table import FlowTable
from pazz.network.topology_file import format_topology, read_topology
from pazz.progress import Progress, silent
from pazz.yaml_file import unknown

MAX_RULES = 10_000_000
_WARNINGS_OF_A_KIND = 5  # In one file.

T = TypeVar("T")

NetworkOrFolder = Network | str | PathLike[str]


def as_network(network: NetworkOrFolder, progress: Progress = silent) -> Network:
    return network if isinstance(network, Network) else load_network(network, progress)


def load_network(folder: str | PathLike[str], progress: Progress = silent) -> Network:
    """Read and check a network folder. Raises `InputError`; doubts are `PazzWarning`s."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(
            "not a folder; a network is a folder with topology.yaml and flows/", folder
        )
    topology = read_topology(folder / "topology.yaml")
    flow_files = _files_by_switch(folder / "flows", topology)
    group_files = _files_by_switch(folder / "groups", topology)
    if not flow_files:
        raise InputError("holds no <switch>.flows file", folder / "flows")
    rules: dict[str, tuple[Rule, ...]] = {}
    groups: dict[str, dict[int, Group]] = {}
    inexact: list[Inexact] = []
    expiring: dict[str, frozenset[RuleKey]] = {}
    own_settings: dict[str, OwnSettings] = {}
    _require_few_enough(flow_files.values(), folder)
    for switch, dpid in topology.dpids.items():
        progress(f"reading switch {len(rules) + 1:,} of {len(topology.dpids):,}")
        reader = _SwitchReader(switch, topology)
        if switch in group_files:
            groups[switch] = reader.read_groups(group_files[switch])
        if switch in flow_files:
            rules[switch] = with_cookies(dpid, reader.read_rules(flow_files[switch]))
        else:
            _warn(f"missing, so {switch} drops everything", folder / "flows" / f"{switch}.flows")
            rules[switch] = ()
        inexact += reader.inexact
        expiring[switch] = frozenset(reader.expiring)
        own_settings[switch] = OwnSettings(reader.upkeep, reader.bucket_choices)
    return Network(topology, rules, groups, tuple(inexact), expiring, own_settings)


def save_network(network: Network, folder: Path) -> None:
    contents = {"topology.yaml": format_topology(network.topology)}
    for switch, rules in network.rules.items():
        contents[f"flows/{switch}.flows"] = "".join(f"{format_rule(rule)}\n" for rule in rules)
        if groups := network.groups.get(switch):
            lines = (f"{format_group(group)}\n" for group in groups.values())
            contents[f"groups/{switch}.groups"] = "".join(lines)
    write_folder(contents, folder)


def write_folder(contents: Mapping[str, str], folder: Path) -> None:
    """Write a new folder, whole or not at all."""
    require_new_folder(folder)
    with replacing(folder) as draft:
        for name, text in contents.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).write_text(text, encoding="utf-8")


def require_new_folder(folder: Path) -> None:
    if folder.name in ("", "..") or (
        folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    ):
        raise InputError("already exists; name a new folder", folder)


def check_groups(actions: Actions, groups: Container[int]) -> None:
    for action in flattened(actions):
        if action.verb is Verb.GROUP and action.target not in groups:
            raise InputError(f"group {action.target} is not defined for this switch")


def _require_few_enough(files: Collection[Path], folder: Path) -> None:
    """Count before parsing, so that the refusal comes at once."""
    size = sum(path.stat().st_size for path in files if path.exists())
    if size > MAX_RULES * len("action"):
        counts = itertools.accumulate(read_text(path).count("action") for path in files)
        if any(count > MAX_RULES for count in counts):
            raise InputError(f"the network passes the limit of {MAX_RULES:,} rules", folder)


def _files_by_switch(folder: Path, topology: Topology) -> dict[str, Path]:
    found = {}
    for path in sorted(folder.glob("*")):
        if path.name.startswith(".") or path.name.endswith("~"):
            continue
        if path.suffix != f".{folder.name}":
            _warn(f"not read, as it is not named <switch>.{folder.name}", path)
        elif path.stem not in topology.dpids:
            raise InputError(unknown("switch", path.stem, topology.dpids), path)
        else:
            found[path.stem] = path
    return found


def _warn(cause: str, path: Path, line: int | None = None) -> None:
    warnings.warn(locate(cause, path, line), PazzWarning, stacklevel=2)


class _SwitchReader:
    def __init__(self, switch: str, topology: Topology) -> None:
        self.inexact: list[Inexact] = []
        self.expiring: set[RuleKey] = set()
        self.upkeep: dict[RuleKey, RuleUpkeep] = {}
        self.bucket_choices: dict[int, BucketChoice] = {}
        self._unplaced: list[str] = []  # The parser's doubts about the line at hand.
        self._doubts: list[tuple[int, str]] = []
        self._refused: list[InputError] = []
        self._parser = FlowParser.of_switch(topology, switch, self._unplaced.append)
        self._ports = {LOCAL, *topology.ports[switch]}
        self._groups: dict[int, Group] = {}

    def read_groups(self, path: Path) -> dict[int, Group]:
        lines: dict[int, int] = {}
        for line, group in self._parsed(path, self._group):
            if lines.setdefault(group.id, line) != line:
                raise InputError(f"line {lines[group.id]} already defines this group", path, line)
            self._groups[group.id] = group
        chained = {}
        for group in self._groups.values():
            actions = tuple(action for bucket in group.buckets for action in bucket.actions)
            self._note(self._check(actions, path, lines[group.id]), path, lines[group.id])
            chained[group.id] = [
                action.target for action in flattened(actions) if action.verb is Verb.GROUP
            ]
        self._report(path)
        try:  # A switch must learn a group before those that use it.
            order = list(graphlib.TopologicalSorter(dict(sorted(chained.items()))).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1]
            cause = f"these groups form a cycle: {' -> '.join(map(str, reversed(cycle)))}"
            raise InputError(cause, path, lines[cycle[0]]) from None
        return {group_id: self._groups[group_id] for group_id in order}

    def read_rules(self, path: Path) -> list[Rule]:
        found: dict[RuleKey, tuple[int, Rule]] = {}
        checked: dict[Actions, dict[str, bool]] = {}
        for line, rule in self._parsed(path, self._rule):
            if (causes := checked.get(rule.actions)) is None:
                causes = checked[rule.actions] = self._check(rule.actions, path, line)
            if causes:
                self._note(causes, path, line)
            if earlier := found.get(key := rule.key):
                self._doubts.append((line, f"replaces line {earlier[0]}: same priority and match"))
            found[key] = line, rule
        if not (rules := [rule for _, rule in found.values()]):
            _warn("holds no rule, so the switch drops everything", path)
        clauses = {rule for rule in checked if any(a.verb is Verb.CONJUNCTION for a in rule)}
        whole = (
            [rule for rule in rules if rule.actions not in clauses and not CONJ_ID.of(rule.mask)]
            if clauses
            else rules
        )
        for pair in _ties(whole):
            first, second = sorted(found[rule.key][0] for rule in pair)
            cause = f"overlaps line {first} at equal priority; either outcome is accepted"
            self._doubts.append((second, cause))
        self._report(path)
        return rules

    def _rule(self, line: str) -> Rule:
        rule = self._parser.rule(line)
        if has_timeout(line):
            self.expiring.add(rule.key)
        if upkeep := upkeep_of(line):
            self.upkeep[rule.key] = upkeep
        return rule

    def _group(self, line: str) -> Group:
        group = self._parser.group(line)
        self.bucket_choices[group.id] = bucket_choice_of(line)
        return group

    def _parsed(self, path: Path, parse: Callable[[str], T]) -> Iterator[tuple[int, T]]:
        for line, value in parse_dump(path, parse):
            while self._unplaced:
                self._doubts.append((line, self._unplaced.pop()))
            yield line, value

    def _check(self, actions: Actions, path: Path, line: int) -> dict[str, bool]:
        """Returns why the actions are not exact."""
        try:
            check_groups(actions, self._groups)
        except InputError as error:
            self._refused.append(InputError(error.cause, path, line))
        for action in flattened(actions):
            if action.verb is Verb.OUTPUT and action.target not in self._ports:
                cause = f"port {action.target} is neither an edge nor on a link in topology.yaml"
                self._doubts.append((line, f"{cause}, so what is sent there counts as dropped"))
        return inexact_causes(actions)

    def _note(self, causes: dict[str, bool], path: Path, line: int) -> None:
        file = f"{path.parent.name}/{path.name}"
        self.inexact += (Inexact(*cause, file, line) for cause in causes.items())

    def _report(self, path: Path) -> None:
        raise_all(self._refused)
        doubts, self._doubts = sorted(set(self._doubts)), []
        shown = Counter[str]()
        for line, cause in doubts:
            shown[kind := re.sub(r"\S*\d\S*", "", cause)] += 1
            if shown[kind] <= _WARNINGS_OF_A_KIND:
                _warn(cause, path, line)
        if left := sum(max(count - _WARNINGS_OF_A_KIND, 0) for count in shown.values()):
            _warn(f"{left:,} more lines have warnings like those above", path)


def _ties(rules: list[Rule]) -> Iterator[tuple[Rule, Rule]]:
    """For each rule that overlaps an earlier one of its table and priority, one such pair."""
    levels: dict[tuple[int, int], dict[int, list[Rule]]] = {}
    for rule in rules:
        levels.setdefault((rule.table, rule.priority), {}).setdefault(rule.mask, []).append(rule)
    for by_mask in levels.values():
        if len(by_mask) == 1:  # Different values under one mask cannot overlap.
            continue
        earlier = FlowTable()
        for same_mask in by_mask.values():
            for rule in same_mask:
                if others := earlier.contenders(rule.value, rule.mask):
                    yield others[0], rule
            for rule in same_mask:
                earlier.add(rule)

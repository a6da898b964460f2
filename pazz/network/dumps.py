"""The lines of a flow or group file, less what comes along when a dump is saved or pasted."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import TypeVar

from pazz.errors import InputError, PazzWarning, locate
from pazz.files import content_lines

T = TypeVar("T")

_REPLY_HEADER = re.compile(r"(?:OFPST|NXST)_\w+ reply\b[^:]*:(?: flags=\[more\])?")
_MININET_HEADER = re.compile(r"\*\*\* (\S+) -+")
_PROMPT = re.compile(
    r"(?:\(\S+\) )?(?:\[?[\w.-]+@[\w.-]"  # user@host
    r"|\w*sh-[\d.]+|[$%](?: |$)"  # A bare shell
    r"|(?:PS )?[\w:\\.-]+>(?: |$))"  # Mininet and Windows
)
_DUMP_COMMAND = re.compile(r"\b(?:ovs-ofctl|ovs-appctl|dpctl) .*\bdump-(?:flows|groups)\b(.*)")
_OPTION = re.compile(r"(?<!\S)(?:-O\s*\S+|-\S+)|\|.*")
_CONTENT = re.compile(r"actions?=|priority=|group_id=|bucket=|\b(?:add|del|mod)-(?:flow|group)")
_SECOND_DUMP = "a second dump starts here; give each switch a file, with one dump in it"
_EXPORT = re.compile(r'\{\s*(?:"|$)|\[\s*(?:\{|$)|<[?\w]')
_NO_DUMP = (
    "this is {}, as Ryu, ONOS or OpenDaylight export it, which PAZZ does not read;"
    " save the output of `ovs-ofctl -O OpenFlow13 dump-flows BRIDGE`"
)
_DUMPED_STARTS = ("cookie=0x", "duration=", "table_id=", "group_id=")
_WRAPPED = (
    "the lines look wrapped, as by a terminal or a mail program;"
    " write the dump straight to a file, so that each rule is one line"
)
_OPENFLOW_10 = (
    "a dump by OpenFlow 1.0 leaves out write_actions and clear_actions, and this one has several"
    " tables; if the controller uses those, dump with -O OpenFlow13"
)
_ERRORS_SHOWN, _MAX_PIECES, _NARROWEST_WINDOW = 20, 30, 60
_TABLE = re.compile(r"\btable(?:_id)?=(\d+)")
# `ovs-appctl bridge/dump-flows` also shows the switch's own rules, which no controller can see.
_INTERNAL_TABLE = "table_id=254,"
_IN_BAND = re.compile(r"duration=\d+s, .*\bpriority=18\d{4},")


class FileFormError(InputError):
    """What is wrong with one line is wrong with the whole file, so it is said once."""


def parse_dump(path: Path, parse: Callable[[str], T]) -> Iterator[tuple[int, T]]:
    """Each line's number and value."""
    dump, in_band, refused = _OneDump(path), [], []
    for number, line in content_lines(path):
        if line.startswith(_INTERNAL_TABLE):
            dump.has_ended = True
            continue
        try:
            value = parse(line)
        except FileFormError as error:
            raise InputError(error.cause, path, number) from None
        except InputError as error:
            if _EXPORT.match(line):
                form = "XML" if line.startswith("<") else "JSON"
                raise InputError(_NO_DUMP.format(form), path, number) from None
            if _IN_BAND.match(line):
                in_band.append(number)
            elif _MININET_HEADER.fullmatch(line):
                dump.begin(number, [line.split()[1]], is_dump=True)
            elif (command := _DUMP_COMMAND.search(line)) or _PROMPT.match(line):
                if _CONTENT.search(line):
                    cause = "a prompt or command stands before the rule; keep only the rule"
                    raise InputError(cause, path, number) from None
                if command and (arguments := _OPTION.sub("", command[1]).split()):
                    dump.begin(number, arguments, is_dump=False)
            elif _REPLY_HEADER.fullmatch(line):
                dump.reply(number, is_last_part=not line.endswith("[more]"))
                dump.is_openflow_10 |= "_FLOW reply" in line and "(OF1." not in line
            else:
                refused.append(InputError(error.cause, path, number))
        else:
            dump.entry(number, line)
            yield number, value
    if refused and (wrapped := _first_wrapped_line(path, parse)):
        raise InputError(_WRAPPED, path, wrapped)
    raise_all(refused)
    if dump.is_openflow_10 and dump.may_hide_instructions:
        warnings.warn(locate(_OPENFLOW_10, path, None), PazzWarning, stacklevel=2)
    if in_band:
        cause = f"{len(in_band)} rules of in-band control are left out; they forward without tags"
        warnings.warn(locate(cause, path, in_band[0]), PazzWarning, stacklevel=2)


def _first_wrapped_line(path: Path, parse: Callable[[str], object]) -> int | None:
    """Where a dumped rule begins that can be read only together with the lines after it."""
    rules: dict[int, list[str]] = {}
    pieces: list[str] = []
    for number, line in content_lines(path):
        if line.startswith(_DUMPED_STARTS):
            pieces = rules[number] = [line]
        elif len(pieces) <= _MAX_PIECES:
            pieces.append(line)
    for number, pieces in rules.items():
        if len(pieces[0]) < _NARROWEST_WINDOW and _is_readable(pieces[0], parse):
            continue
        for count, between in product(range(2, len(pieces) + 1), ("", " ")):
            if _is_readable(between.join(pieces[:count]), parse):
                return number
    return None


def _is_readable(line: str, parse: Callable[[str], object]) -> bool:
    try:
        parse(line)
    except InputError:
        return False
    return True


def raise_all(errors: list[InputError]) -> None:
    """Raises the errors as one, at the first line, so that a file is mended in one go."""
    if errors:
        first, *others = errors
        lines = [first.cause, *map(str, others[:_ERRORS_SHOWN])]
        if len(others) > _ERRORS_SHOWN:
            lines.append(f"and {len(others) - _ERRORS_SHOWN:,} more lines")
        raise InputError("\n".join(lines), first.path, first.line)


class _OneDump:
    """Refuses a file in which a second dump begins. One switch may be dumped table by table."""

    def __init__(self, path: Path) -> None:
        self.has_ended = self.is_openflow_10 = False
        self._tables: set[str] = set()
        self._path = path
        self._commands: list[list[str]] = []  # Each as the bridge and what narrows its dump.
        self._has_entries = self._had_last_part = False
        self._reply_line: int | None = None
        self._second: int | None = None  # Where one began that has had no entry yet.
        self._lines: dict[tuple[str, str], int] = {}

    @property
    def may_hide_instructions(self) -> bool:
        return len(self._tables) > 1

    def begin(self, number: int, arguments: list[str], is_dump: bool) -> None:
        """Begins a new part of the dump.

        A mere command may be followed by nothing, and then does no harm.
        """
        is_other_bridge = any(earlier[0] != arguments[0] for earlier in self._commands)
        is_new_part = arguments[1:] and all(
            command[1:] and command != arguments for command in self._commands
        )
        if is_other_bridge and is_dump:
            raise InputError(_SECOND_DUMP, self._path, number)
        if is_other_bridge or (self._has_entries and not (self._commands and is_new_part)):
            self._second = self._second or number
        self._commands.append(arguments)
        self._had_last_part, self._reply_line = False, None

    def reply(self, number: int, is_last_part: bool) -> None:
        """A long reply comes in parts, of which all but the last say that more follow."""
        if self._had_last_part:
            self._reply_line = self._reply_line or number
            if is_last_part:
                self._second = self._second or self._reply_line
        self._had_last_part |= is_last_part

    def entry(self, number: int, line: str) -> None:
        self._has_entries = True
        if self._second or self.has_ended:
            raise InputError(_SECOND_DUMP, self._path, self._second or number)
        if "duration=" in line:  # Not typed but dumped, and a switch has no rule twice.
            head = line.partition("actions=")[0]
            table = _TABLE.search(head)
            key = table[1] if table else "0", head.rstrip(" ,").rpartition(" ")[2]
            self._tables.add(key[0])
            if key[1].startswith("priority=") and self._lines.setdefault(key, number) != number:
                cause = f"line {self._lines[key]} has the same rule, so this is a second dump"
                raise InputError(f"{cause}; give each switch a file", self._path, number)

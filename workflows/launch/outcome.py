"""The last lines of a run."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

_ERROR = re.compile(r"^pazz: (?!warning: )", re.MULTILINE)


def refuse(cause: str) -> NoReturn:
    """Ends before any job. Snakemake would bury the message under errors of its own."""
    sys.stdout.flush()
    print(f"pazz: {cause}", file=sys.stderr, flush=True)
    os._exit(2)


def last_error(output: str) -> str:
    """The message with which a `pazz` command has failed, or "" if it gave none."""
    _, *errors = _ERROR.split(output)
    return errors[-1].strip() if errors else ""


@dataclass
class Outcome:
    results: Path
    figures: Path
    parts: Sequence[str] = ()
    _state: str = "done"  # So it stays if Snakemake finds nothing to do.
    refusal: str = ""  # Why running it again would not help.
    _old_logs: dict[Path, int] = field(default_factory=dict)  # When each was last written.

    def start(self) -> None:
        self._state = "started"
        self._old_logs = {log: log.stat().st_mtime_ns for log in self.results.glob("logs/*.log")}

    def succeed(self) -> None:
        self._state = "done"

    def fail(self) -> None:
        self._state = "failed"

    def last_lines(self) -> str:
        summary = self.figures / "summary.txt"
        if self.refusal:
            return f"\npazz: {self.refusal}\n"
        if self._state == "failed":
            if wrong_profile := self._error_in(self.results / "logs" / "plan.log"):
                return f"\npazz: {wrong_profile}\n"
            causes = dict.fromkeys(map(self._error_in, sorted(self.results.glob("logs/*.log"))))
            return "".join(f"\npazz: {cause}" for cause in causes if cause) + (
                f"\nNot finished: see above, or {self.results}/logs/."
                " Finished trials are kept, and the same command runs the rest.\n"
            )
        if self._state == "done" and self.parts:
            return (
                f"\nDone: {', '.join(self.parts)}, in {self.results}/. Once every part has run,"
                f" `pazz merge {self.results} [OTHER FOLDERS]` draws the figures.\n"
            )
        if self._state == "done" and summary.is_file():
            return (
                f"\n{summary.read_text()}"
                f"Figures: {self.figures}/\nReport:  {self.figures}/report.html\n"
            )
        return ""

    def _error_in(self, log: Path) -> str:
        """The error in a log that this run has written."""
        if not log.is_file() or log.stat().st_mtime_ns == self._old_logs.get(log):
            return ""
        return last_error(log.read_text(errors="replace"))

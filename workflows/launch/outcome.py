"""The last lines of a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Outcome:
    results: Path
    figures: Path
    parts: Sequence[str] = ()
    _state: str = "done"  # So it stays if Snakemake finds nothing to do.
    refusal: str = ""  # Why running it again would not help.

    def start(self) -> None:
        self._state = "started"

    def succeed(self) -> None:
        self._state = "done"

    def fail(self) -> None:
        self._state = "failed"

    def last_lines(self) -> str:
        summary = self.figures / "summary.txt"
        if self.refusal:
            return f"\npazz: {self.refusal}\n"
        if self._state == "failed":
            return (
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

"""Keeping the rules and groups that the monitor replaces."""

from __future__ import annotations

from datetime import UTC, datetime
from pathlib import Path

from pazz.files import write_text
from pazz.switches.difference import Difference


def save_replaced(folder: Path, switch: str, found: Difference) -> str:
    """Saves what a switch is about to lose, and returns what to tell the user."""
    (place := folder / "replaced").mkdir(exist_ok=True)
    stem = f"{switch}-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
    for kind, lines in (("flows", found.lost_rules), ("groups", found.lost_groups)):
        if lines:
            write_text(place / f"{stem}.{kind}", "".join(f"{line}\n" for line in lines))
    counts = f"{len(found.lost_rules):,} rules and {len(found.lost_groups):,} groups"
    return f"{switch} held {counts} that are not the folder's; they are saved in {place / stem}.*"

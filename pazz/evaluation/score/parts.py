"""Gathering the parts of one profile that ran on different machines or days."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from pazz.errors import InputError
from pazz.evaluation.plan.documents import Document, read_document


def gather(folders: Sequence[Path], may_be_partial: bool) -> tuple[str, list[Path]]:
    """The profile's name, and each job's result in the order of the plan."""
    planned: dict[str, str] = {}  # Each job's part.
    found: dict[str, Path] = {}
    first = read_document(folders[0] / "plan.json")
    for folder in folders:
        _require_same_run(first, plan := read_document(folder / "plan.json"), folder / "plan.json")
        planned |= {n: job["topology"] or job["experiment"] for n, job in plan["jobs"].items()}
        for name in plan["jobs"]:
            if (path := folder / "jobs" / f"{name}.json").exists():
                _require_same_run(first, result := read_document(path), path)
                if read_document(found.setdefault(name, path)) != result:
                    raise InputError(f"{found[name]} is another run of this job; keep one", path)
    missing = dict.fromkeys(part for name, part in planned.items() if name not in found)
    if not found or (missing and not may_be_partial):
        cause = f"{len(planned) - len(found)} of {len(planned)} jobs have not run, in the parts"
        raise InputError(f"{cause} {', '.join(missing)}; run them, or pass --partial")
    return first["profile"], [found[name] for name in planned if name in found]


def _require_same_run(first: Document, other: Document, path: Path) -> None:
    if not {"config", "data", "profile"} <= other.keys():
        raise InputError("neither a plan nor a job's result", path)
    if other["data"] != first["data"]:
        raise InputError(
            f"made on {other['data']} tables, the others on {first['data']} ones", path
        )
    ours, theirs = first["config"], other["config"]
    differing = [key for key in ours | theirs if key != "cost" and ours.get(key) != theirs.get(key)]
    if differing:
        raise InputError(f"made with other settings, under {', '.join(differing)}", path)

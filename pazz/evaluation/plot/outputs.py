"""Writing a run's figures, tables, report and summary."""

from __future__ import annotations

import contextlib
import re
import shutil
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import pandas as pd

from pazz.evaluation.plot import comparison
from pazz.evaluation.plot.contents import SECTIONS, heading
from pazz.evaluation.plot.estimates import median_seconds
from pazz.evaluation.plot.numbers import cell_text
from pazz.evaluation.plot.report import BEYOND_PAGE, latex_table, render_pages
from pazz.evaluation.plot.results import Missing, Results
from pazz.evaluation.plot.style import UNLOOPED, Maker, Picture, Table, use_style
from pazz.evaluation.score.tidy import write_csv
from pazz.files import replacing

# It sorts first. The loose files beside it stay, as scripts read them.
_FRONT_FOLDER = "0-start-here"


def plot(tidy: Path, output: Path) -> None:
    results = Results(tidy)
    use_style()
    sections = {title: list(_made(makers, results)) for title, makers in SECTIONS.items()}
    with replacing(output) as draft:
        shutil.copytree(tidy, draft / "data", ignore=shutil.ignore_patterns(".*"))
        for item in chain(*sections.values()):
            if isinstance(item, Picture):
                _save_picture(item, draft, results.data)
            else:
                write_csv(item.rows.assign(data=results.data), draft / f"{item.name}.csv")
                (draft / f"{item.name}.tex").write_text(latex_table(item, results.data), "utf-8")
        summary = "".join(f"{line}\n" for line in _summary(results))
        (draft / "summary.txt").write_text(summary)
        for name, page in render_pages(results, summary, sections, draft).items():
            (draft / name).write_text(page, "utf-8")
        _gather_front_folder(draft, (item.name for item in chain(*sections.values())))


def _gather_front_folder(folder: Path, names: Iterable[str]) -> None:
    (front := folder / _FRONT_FOLDER).mkdir()
    shutil.copy(folder / "report.html", front / "0-report.html")
    if (folder / BEYOND_PAGE).exists():
        shutil.copy(folder / BEYOND_PAGE, front)
    for name in names:
        if label := heading(name).in_paper:
            number = re.sub(r"\d+", lambda digits: digits[0].zfill(2), label.replace(" ", "-"))
            for suffix in (".pdf", ".csv"):
                if (file := folder / f"{name}{suffix}").exists():
                    shutil.copy(file, front / f"{number}-{file.name}")


def _made(makers: Iterable[Maker], results: Results) -> Iterator[Picture | Table]:
    for maker in makers:
        with contextlib.suppress(Missing):
            yield from maker(results)


def _save_picture(picture: Picture, folder: Path, data: str) -> None:
    if data == "synthetic":
        picture.figure.suptitle("SYNTHETIC route tables", color="#D55E00", weight="bold")
    picture.figure.savefig(folder / f"{picture.name}.png", dpi=110)
    picture.figure.savefig(folder / f"{picture.name}.pdf", metadata={"CreationDate": None})


def _summary(results: Results) -> Iterator[str]:
    names = {
        "stanford": "the Stanford tables",
        "synthetic": "SYNTHETIC tables",
        "own": "your tables",
    }
    yield f"Profile {results.jobs['profile'].iloc[0]}, on {names[results.data]}."
    minutes = results.jobs["wall_seconds"].sum() / 60
    yield f"Jobs: {len(results.jobs)}, which took {minutes:.1f} minutes."
    with contextlib.suppress(Missing):
        for name in results.table("left_out")["topology"]:
            yield f"The topology {name} is left out: its files could not be had."
    if results.sweeps:
        first = ", ".join(f"{key} = {values[0]:g}" for key, values in results.sweeps.items())
        yield f"The files sweep-* have every point. All else is of the first: {first}."
    with contextlib.suppress(Missing):
        yield from comparison.summary(results)
    with contextlib.suppress(Missing):
        faults = results.table("faults", experiment="detection")
        own = faults[~faults["strategy"].isin(("exhaustive", UNLOOPED, "aggregates"))]
        replays = own.groupby(["topology", "sampling", "strategy"], sort=False)
        for (topology, sampling, strategy), rows in replays:
            counts = rows["outcome"].value_counts()
            unseen = "".join(f", {n} {name}" for name, n in counts.items() if name != "detected")
            whose = "" if strategy == "pazz" else f", by {strategy}"
            yield (
                f"{topology} at 1/{sampling}{whose}: detected {counts.get('detected', 0)} of"
                f" {len(rows)} injected faults{unseen}; median"
                f" {cell_text(median_seconds(rows).value)} s at the paper's rates."
            )
        yield from _probes_kept_in_sweep_area(own)
        rounds = results.table("rounds")
        false, samples = rounds[["false_findings", "samples"]].sum()
        yield f"False findings: {false} in {samples:,} samples."


def _probes_kept_in_sweep_area(faults: pd.DataFrame) -> Iterator[str]:
    if "flows" in faults:
        kept = faults[(faults["flows"] > 0) & (faults["sweep_flows"] == faults["flows"])]
        for topology in kept["topology"].unique():
            yield f"Warning: on {topology} the probes never leave the sweep area."

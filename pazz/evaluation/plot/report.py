"""The self-contained HTML report, and tables in LaTeX."""

from __future__ import annotations

from base64 import b64encode
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import resources
from io import BytesIO
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from pazz.evaluation.plot.contents import BEYOND, heading
from pazz.evaluation.plot.numbers import cell_text
from pazz.evaluation.plot.questions import Answer, answers
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import Picture, Table, stack_panels
from pazz.evaluation.plot.verdicts import MEANINGS

Sections = Mapping[str, Sequence[Picture | Table]]

BEYOND_PAGE = "beyond.html"

_LATEX = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}"}
    | {"×": r"$\times$", "µ": r"$\mu$", "≥": r"$\geq$", "≤": r"$\leq$"}  # noqa: RUF001
)


def _shown(table: Table) -> pd.DataFrame:
    return table.rows if table.readable is None else table.readable


def _cells(table: Table) -> list[list[str]]:
    return [list(map(cell_text, row)) for row in _shown(table).astype(object).to_numpy().tolist()]


def latex_table(table: Table, data: str) -> str:
    def row(cells: Sequence[str]) -> str:
        return " & ".join(cell.translate(_LATEX) for cell in cells) + r" \\"

    caption = f"{heading(table.name).title}. {table.caption}"
    if data == "synthetic":
        caption += " Synthetic route tables."
    lines = [
        r"\begin{table}",
        rf"\caption{{{caption.translate(_LATEX)}}}",
        rf"\begin{{tabular}}{{{'l' * len(_shown(table).columns)}}}",
        r"\hline",
        row(list(_shown(table).columns)),
        r"\hline",
        *map(row, _cells(table)),
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def render_pages(
    results: Results, summary: str, sections: Sections, folder: Path
) -> dict[str, str]:
    """The report by file name. What goes beyond the paper has its own page, if it is not all."""
    of_paper = {title: made for title, made in sections.items() if title not in BEYOND}
    beyond = {title: made for title, made in sections.items() if title in BEYOND}
    page = partial(_render, results, summary, folder)
    if not ((answered := answers(results)) and any(beyond.values())):
        return {"report.html": page("PAZZ results", sections, answered)}
    return {
        "report.html": page("PAZZ results", of_paper, answered, BEYOND_PAGE),
        BEYOND_PAGE: page("PAZZ beyond the paper", beyond, []),
    }


def _render(
    results: Results,
    summary: str,
    folder: Path,
    title: str,
    sections: Sections,
    answered: Sequence[Answer],
    beyond: str | None = None,
) -> str:
    leading_names = {"tally", *(answer.question.shown_in for answer in answered)}
    leading, rest = {}, defaultdict(list)
    for section, made in sections.items():
        for item in made:
            if item.name in leading_names:
                leading[item.name] = _part(item, folder)
            else:
                rest[section].append(_part(item, folder))
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    about = {
        key: ", ".join(results.jobs[key].unique()) for key in ("profile", "commit", "host", "data")
    }
    page: jinja2.Template = jinja2.Template(template, autoescape=True)
    return page.render(
        title=title,
        about=about,
        summary=summary,
        answers=answered,
        leading=leading,
        sections=rest,
        beyond=beyond,
        config=results.table("config").to_numpy(),
        meanings=MEANINGS,
    )


def _part(item: Picture | Table, folder: Path) -> dict[str, Any]:
    part: dict[str, Any] = {
        "name": item.name,
        "heading": heading(item.name),
        "caption": item.caption,
    }
    if isinstance(item, Table):
        return part | {"columns": list(_shown(item).columns), "rows": _cells(item)}
    part["png"] = b64encode((folder / f"{item.name}.png").read_bytes()).decode()
    if len(item.figure.axes) > 1:
        stack_panels(item.figure)
        item.figure.savefig(narrow := BytesIO(), format="png", dpi=100)
        part["narrow_png"] = b64encode(narrow.getvalue()).decode()
    return part

"""The self-contained HTML report, and tables in LaTeX."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from pazz.evaluation.plot.claims import all_claims
from pazz.evaluation.plot.contents import heading
from pazz.evaluation.plot.numbers import cell_text
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import Picture, Table
from pazz.evaluation.plot.verdicts import MEANINGS, Claim, Headline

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


def _main_claims(results: Results) -> dict[Headline, list[Claim]]:
    claims: dict[Headline, list[Claim]] = {}
    for claim in all_claims(results):
        if claim.headline:
            claims.setdefault(claim.headline, []).append(claim)
    return claims


def render_report(
    results: Results, summary: str, sections: Mapping[str, Sequence[Picture | Table]], folder: Path
) -> str:
    def part(item: Picture | Table) -> dict[str, Any]:
        about = {"name": item.name, "heading": heading(item.name), "caption": item.caption}
        if isinstance(item, Table):
            return about | {"columns": list(_shown(item).columns), "rows": _cells(item)}
        return about | {"png": b64encode((folder / f"{item.name}.png").read_bytes()).decode()}

    parts = {title: list(map(part, made)) for title, made in sections.items() if made}
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    about = {
        key: ", ".join(results.jobs[key].unique()) for key in ("profile", "commit", "host", "data")
    }
    page: jinja2.Template = jinja2.Template(template, autoescape=True)
    return page.render(
        about=about,
        summary=summary,
        sections=parts,
        config=results.table("config").to_numpy(),
        main_claims=_main_claims(results),
        headings={item["name"]: item["heading"] for made in parts.values() for item in made},
        meanings=MEANINGS,
    )

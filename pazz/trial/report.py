"""A trial's outcome as one HTML page that needs no other file."""

from __future__ import annotations

import io
from base64 import b64encode
from importlib import resources
from pathlib import Path

import jinja2
from matplotlib import rc_context

from pazz.api.drawing import MAX_SWITCHES, draw
from pazz.api.pictures import edge_notes, links_of, mark_of
from pazz.files import replacing
from pazz.network.model import Topology
from pazz.tester.wording import path_steps
from pazz.trial.outcome import Outcome
from pazz.trial.trial import Trial


def write_report(path: Path, name: str, trial: Trial, outcome: Outcome) -> None:
    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string(source).render(
        name=name, outcome=outcome, picture=_picture(trial, outcome), steps=path_steps
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _picture(trial: Trial, outcome: Outcome) -> str | None:
    """An image, in which no name can act as markup."""
    topology: Topology = trial.network.topology
    if len(topology.dpids) > MAX_SWITCHES:
        return None
    entered = {port for finding in outcome.findings for port in finding.expected_path[::2]}
    marks = [
        mark_of(finding.kind, finding.switch, finding.link, finding.header)
        for finding in outcome.findings
    ]
    notes = edge_notes(topology, [trial.source] if trial.source else [], trial.destination)
    figure = draw(list(topology.dpids), links_of(topology, entered), notes, marks)
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(image := io.BytesIO(), format="svg", bbox_inches="tight")
    return b64encode(image.getvalue()).decode()

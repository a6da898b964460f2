"""Detection times with traffic from all of a topology's sources at once."""

from __future__ import annotations

from pazz.evaluation.experiments import detection
from pazz.evaluation.plan.jobs import Assignment, Tables

TOPOLOGIES = "multi-source"
SEALED = True
DRAWS_PAIR = True
READS = detection.READS


def run(assignment: Assignment) -> Tables:
    return detection.run(assignment, assignment.scenario.sources)

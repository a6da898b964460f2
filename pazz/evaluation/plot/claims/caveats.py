"""The reasons for which no interval can settle a claim."""

from __future__ import annotations

import json

from pazz.evaluation.plan.profiles import load_profile
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.verdicts import Caveat

OTHER_MACHINE = Caveat("not comparable", "Another machine, and another language.")
INPUT = Caveat("set by us", "The networks are generated to have this value.")
FITTED = Caveat("set by us", "The faults' width, the sweep area and the probes are fitted to it.")

_OTHER_FAULTS = Caveat(
    "not comparable", "It follows from the faults, and this run does not have the fitted ones."
)


def unless_fitted(results: Results) -> Caveat | None:
    """A time predicts the paper's only if the run had the faults that were fitted to the paper."""
    fitted = {
        f"faults.{name}.{key}": value
        for name, entry in load_profile("quick")["faults"].items()
        for key, value in entry.items()
    }
    settings = results.table("config")[["key", "value"]].itertuples(index=False)
    own = {key: json.loads(value) for key, value in settings if key.startswith("faults.")}
    return None if own == fitted else _OTHER_FAULTS

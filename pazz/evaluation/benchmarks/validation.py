"""What `validate` costs, beyond starting Python and importing PAZZ."""

from __future__ import annotations

import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

from pazz.api.validation import validate
from pazz.evaluation.benchmarks.memory import peak_megabytes


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost_of_validating(folder: Path) -> Cost:
    """In a new process, so that no earlier work has left it free memory or filled caches."""
    command = [sys.executable, "-P", "-m", __name__, str(folder)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return Cost(*map(float, done.stdout.split()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    idle, started = peak_megabytes(), time.process_time()
    validate(sys.argv[1])
    print(time.process_time() - started, peak_megabytes() - idle)

"""Running an engine in a process of its own, under caps on CPU time and memory."""

from __future__ import annotations

import gc
import json
import os
import pickle
import signal
import subprocess
import sys
import time
from typing import Any, Literal, NamedTuple

from pazz.errors import PazzError
from pazz.evaluation.baselines.engines import load_engine
from pazz.evaluation.benchmarks.memory import peak_megabytes, resident_megabytes
from pazz.network.model import Network, Port

Task = Literal["reachability", "paths", "evaluated paths"]  # The last is for `stanford-hsa`.

PAPER_PATHS = 10  # The paper gives HSA's memory for so many.

_CHECK_SECONDS = 0.05
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _work; _work()"


class Caps(NamedTuple):
    seconds: float
    megabytes: float


class Point(NamedTuple):
    paths: int
    seconds: float  # CPU time since the rules were in memory.
    megabytes: float  # The process's peak resident memory, interpreter and rules included.
    wildcards: int = 0  # Those that an evaluation holds.


class Run(NamedTuple):
    outcome: str  # finished, time cap or memory cap
    progress: list[Point]  # At each doubling of the paths found, at the tenth, and at the end.
    idle_megabytes: float  # Before the rules were read.

    @property
    def end(self) -> Point:
        return self.progress[-1]


def run_capped(
    engine: str, task: Task, network: Network, pair: tuple[Port, Port], caps: Caps
) -> Run:
    command = [sys.executable, "-P", "-c", _START, *sys.path]
    request = pickle.dumps((engine, task, pair, caps)) + pickle.dumps(network)
    done = subprocess.run(command, input=request, capture_output=True)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise PazzError(f"the engine {engine} ended with status {done.returncode}: {cause}")
    outcome, progress, idle = json.loads(done.stdout)
    return Run(outcome, [Point(*point) for point in progress], idle)


def _work() -> None:
    """Does the work, in the child process.

    The process watches its own caps, so it ends even if its parent was killed.
    """
    name, task, pair, caps = pickle.load(sys.stdin.buffer)
    make_engine, idle = load_engine(name), resident_megabytes()
    network = pickle.load(sys.stdin.buffer)
    gc.collect()
    sys.setrecursionlimit(10_000)
    progress: list[Point] = []
    engine: Any = None
    found, started = 0, time.process_time()

    def now() -> Point:
        wildcards = getattr(engine, "wildcards_held", 0)
        return Point(found, time.process_time() - started, peak_megabytes(), wildcards)

    def finish(outcome: str) -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)
        print(json.dumps(Run(outcome, [*progress, now()], idle)), flush=True)
        os._exit(0)

    def check_caps(*_: object) -> None:
        if (point := now()).megabytes > caps.megabytes:
            finish("memory cap")
        elif point.seconds > caps.seconds:
            finish("time cap")

    signal.signal(signal.SIGALRM, check_caps)
    signal.setitimer(signal.ITIMER_REAL, _CHECK_SECONDS, _CHECK_SECONDS)
    engine = make_engine(network)
    if task == "reachability":
        engine.reachable(*pair)
    else:
        for _ in engine.paths(*pair) if task == "paths" else engine.evaluated_paths(*pair):
            found += 1
            if found.bit_count() == 1 or found == PAPER_PATHS:
                progress.append(now())
    finish("finished")

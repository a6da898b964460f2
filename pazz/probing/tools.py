"""What every part of probing works with."""

from __future__ import annotations

from dataclasses import dataclass

from pazz.controlplane.plane import ControlPlane
from pazz.probing.dumps import DumpReader
from pazz.probing.in_step import InStep
from pazz.probing.located_faults import LocatedFaults
from pazz.probing.prober import Prober
from pazz.session.scheduler import Scheduler
from pazz.tester.faults import FaultStore
from pazz.tester.judge import Judge


@dataclass(frozen=True)
class Tools:
    """The shared parts of a probing session, which has one of each."""

    plane: ControlPlane
    judge: Judge
    prober: Prober
    in_step: InStep
    scheduler: Scheduler
    store: FaultStore
    located: LocatedFaults
    dumps: DumpReader | None  # None if the switches' tables may not be read.

    def now(self) -> float:
        return self.plane.clock.now()

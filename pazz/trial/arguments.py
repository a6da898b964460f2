"""A trial from the user's arguments, whether these come from the command line or from Python."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

from pazz.errors import InputError, PazzWarning
from pazz.extensions.built_in import DETECTORS, STRATEGIES, load_plugins
from pazz.extensions.registry import Plugin
from pazz.files import read_text
from pazz.network.folder import load_network
from pazz.network.injections import Injection, parse_injections, read_injections
from pazz.network.model import Network, Topology
from pazz.network.topology_file import read_topology
from pazz.tester.critical import parse_critical_flow
from pazz.trial.outcome import Outcome
from pazz.trial.trial import Trial
from pazz.yaml_file import unknown

PathName = str | os.PathLike[str]
Registered = str | Callable[..., Any]  # A plugin's name, or its function.

_USUAL_SECONDS = 5
_SECONDS_AFTER_LAST_CHANGE = 2
_OWN_STRATEGIES = ("probing", "paper")


def run_trial(
    network: Network | PathName, inject: PathName | Sequence[str] = (), **settings: Any
) -> Outcome:
    """Runs what `pazz trial` runs, and returns the result that it prints.

    `inject` is an inject file, or its lines. docs/api.md lists the settings.
    """
    known = [setting.name for setting in fields(TrialArguments) if setting.kw_only]
    if strange := settings.keys() - known:
        raise InputError(unknown("setting", min(strange), known))
    arguments = TrialArguments(network, inject, **settings)
    outcome = arguments.trial().run(lambda progress: None)
    for warning in outcome.warnings:
        warnings.warn(warning, PazzWarning, stacklevel=2)
    outcome.require_judgement(arguments.min_coverage)
    return outcome


@dataclass(frozen=True)
class TrialArguments:
    network: Network | PathName
    inject: PathName | Sequence[str] = ()
    _: KW_ONLY
    source: str | None = None
    destination: str | None = None
    strategy: Registered = "probing"
    detector: Registered | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    plugins: PathName | Sequence[PathName] = ()
    seconds: float | None = None
    rate: float = 20_000
    probe_rate: float = 4000
    sampling: int = 100
    critical: str | Sequence[str] = ()
    links: Literal["patch", "veth"] = "patch"
    dumps: bool = True
    seed: int = 1
    controller_command: str | None = None
    min_coverage: float = 0

    def trial(self) -> Trial:
        """The trial, once everything that can be checked without switches has been."""
        self._check_values()
        probe_strategy, detector = self._plugins()
        network = self._network()
        topology = network.topology
        injections = self._injections(topology)
        trial = Trial(
            network,
            topology.edge(self.source) if self.source else None,
            topology.edge(self.destination) if self.destination else None,
            injections,
            "paper" if self.strategy == "paper" else "probing",
            int(self.sampling),
            self._seconds(injections),
            float(self.rate),
            float(self.probe_rate),
            list(map(parse_critical_flow, _one_or_more(self.critical))),
            self.links,
            self.dumps,
            int(self.seed),
            self.controller_command,
            probe_strategy,
            detector,
            is_open_ended=self.seconds is None and self.strategy == "probing" and not detector,
        )
        if not trial.pairs:
            folder = None if isinstance(self.network, Network) else Path(self.network)
            raise InputError(
                "there is no edge port to send from", folder and folder / "topology.yaml"
            )
        for flow in trial.critical:
            if (timeout := flow.timeout(trial.sampling)) > trial.seconds:
                warning = f"a critical flow's timeout of {timeout:.3g} s outlasts the trial"
                warnings.warn(warning, PazzWarning, stacklevel=3)
        return trial

    def _check_values(self) -> None:
        for name in ("seconds", "rate", "probe_rate"):
            if (value := getattr(self, name)) is None and name == "seconds":
                continue
            if not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(f"{name} is a number above 0, not {value!r}")
        if not (isinstance(self.sampling, Integral) and 0 < int(self.sampling) < 1 << 31):
            raise InputError(f"sampling is a whole number above 0, not {self.sampling!r}")
        if not isinstance(self.seed, Integral):
            raise InputError(f"seed is a whole number, not {self.seed!r}")
        if not (isinstance(self.min_coverage, Real) and 0 <= float(self.min_coverage) <= 100):
            raise InputError(f"min_coverage is a number from 0 to 100, not {self.min_coverage!r}")
        if self.links not in ("patch", "veth"):
            raise InputError(unknown("kind of links", str(self.links), ("patch", "veth")))
        if self.strategy == "paper" and not (self.source and self.destination):
            raise InputError("--strategy paper tests one pair, so it needs --from and --to")
        if self.controller_command and (self.strategy == "paper" or self.detector):
            which = "a detector" if self.detector else "--strategy paper"
            raise InputError(f"{which} needs rules that stand still, so no --controller-command")

    def _plugins(self) -> tuple[Plugin | None, Plugin | None]:
        """The probe strategy and the detector, of which one at most is given."""
        files = map(Path, _one_or_more(self.plugins))
        load_plugins({str(file): read_text(file) for file in files})
        for given in (self.strategy, self.detector):
            if isinstance(given, str) and given.endswith(".py"):
                raise InputError(f"give {given} to --plugin, and here the name that it registers")
        if self.detector:
            if self.strategy != "probing" or self.critical:
                raise InputError("a detector runs by itself, with no --strategy or --critical")
            name = DETECTORS.name_of(self.detector) if callable(self.detector) else self.detector
            detector = DETECTORS.plugin(name, self.options)
            if "dumps" in detector.means.sees and not self.dumps:
                raise InputError(f"the detector {name} reads dumps, which --no-dumps forbids")
            return None, detector
        if self.strategy in _OWN_STRATEGIES:
            if self.options:
                raise InputError(
                    f"{self.strategy} takes no option; name a --strategy or --detector"
                )
            return None, None
        name = STRATEGIES.name_of(self.strategy) if callable(self.strategy) else self.strategy
        if name not in STRATEGIES.names():
            raise InputError(unknown("strategy", name, [*_OWN_STRATEGIES, *STRATEGIES.names()]))
        return STRATEGIES.plugin(name, self.options), None

    def _network(self) -> Network:
        if isinstance(self.network, Network):
            return Network(self.network.topology, {}) if self.controller_command else self.network
        if self.controller_command:
            return Network(read_topology(Path(self.network) / "topology.yaml"), {})
        return load_network(self.network)

    def _injections(self, topology: Topology) -> list[Injection]:
        inject = self.inject
        # A change has several words, so one word is the name of a file, though it be missing.
        if isinstance(inject, os.PathLike) or (
            isinstance(inject, str) and (os.path.isfile(inject) or len(inject.split()) == 1)
        ):
            return read_injections(Path(inject), topology)
        lines = enumerate("\n".join(_one_or_more(inject)).splitlines(), 1)
        bare = ((number, line.partition("#")[0].strip()) for number, line in lines)
        changes = ((number, line) for number, line in bare if line)
        return parse_injections(changes, topology, Path("inject"))

    def _seconds(self, injections: list[Injection]) -> float:
        """A trial lasts until every timed change has been made."""
        if self.seconds is None:
            last = max((injection.at for injection in injections), default=0)
            return max(_USUAL_SECONDS, last + _SECONDS_AFTER_LAST_CHANGE)
        for injection in injections:
            if injection.at >= self.seconds:
                cause = f"second {injection.at:g} is not within the trial's {self.seconds:g} s"
                raise InputError(f"{cause}; raise --seconds", injection.path, injection.line)
        return float(self.seconds)


def _one_or_more(given: PathName | Sequence[PathName]) -> list[Any]:
    if isinstance(given, str | os.PathLike):
        return [given]
    return list(given)

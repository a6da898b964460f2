"""The monitor's status, for Prometheus."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

from prometheus_client import CollectorRegistry, Metric, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from pazz.controlplane.address import Address
from pazz.errors import PazzError

Status = Mapping[str, int | None]
Labelled = Mapping[str, Mapping[tuple[str, ...], int]]  # Gauges, by the values of their labels.

_COUNTERS = {
    "samples": "Tagged sFlow samples received, probes included",
    "inconsistent": "Samples of other traffic that equal no expected report",
    "unjudged": "Samples that could not be judged",
    "looping": "Those of them that the controller's own rules send round a loop",
    "unmodelled": "Those of them that may have met an action outside the model",
    "untagged": "Samples without tags",
    "packet_outs": "Samples of packets that began at no edge, which are in no other count",
    "malformed_datagrams": "sFlow datagrams that could not be decoded",
    "lost_datagrams": "sFlow datagrams missing from their agent's sequence",
    "probes": "Probes sent",
    "rule_changes": "Rules added, changed or deleted",
    "switch_connections": "Times that a switch connected and was given its rules",
    "port_changes": "Times that a port went down, stopped forwarding, or came back",
    "findings": "Faults found, counting each that comes back again",
    "passes": "Passes of an audit",
    "failed_passes": "Passes of an audit that could not read the switch or the belief",
}
_GAUGES = {
    "switches_absent": "Switches that are disconnected, or whose rules are not yet given or known",
    "switches_without_fork": "Those of them that cannot tag, and are left alone",
    "probes_starved": "1 while under a tenth of the probes that are due go out",
    "rules": "Forwarding rules that probes can meet",
    "rules_exercised": "Those of them seen at work",
    "ipv4_prefix": "Every uncovered IPv4 prefix up to this length has had a probe",
    "ipv6_prefix": "Every uncovered IPv6 prefix up to this length has had a probe",
    "findings_lasting": "Findings that an audit's last pass still showed",
    "cached_flows": "Cached flows in an audit's last pass",
    "cached_flows_judged": "Those of them that were judged",
    "bridges_compared": "Bridges that an audit's last pass held against a belief",
}
_LABELLED = {
    "findings_open": ("Findings that have not cleared", ("switch", "kind")),
    "switch_absent": ("1 while the switch is disconnected or cannot be judged", ("switch",)),
}


class _StatusCollector(Collector):
    """Turns the monitor's status into metrics, each time that Prometheus asks."""

    def __init__(self, status: Callable[[], Status], labelled: Callable[[], Labelled]) -> None:
        self._status, self._labelled = status, labelled
        # A series that has once been there stays, at 0, so that a graph shows its end.
        self._series: dict[str, dict[tuple[str, ...], int]] = {key: {} for key in _LABELLED}

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        for family, meanings in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
            for key, meaning in meanings.items():
                if (value := status.get(key)) is not None:
                    yield family(f"pazz_{key}", f"{meaning}.", value)
        for key, values in self._labelled().items():
            meaning, labels = _LABELLED[key]
            series = self._series[key] = {**dict.fromkeys(self._series[key], 0), **values}
            gauge = GaugeMetricFamily(f"pazz_{key}", f"{meaning}.", labels=labels)
            for label_values, value in series.items():
                gauge.add_metric(label_values, value)
            yield gauge


def serve_metrics(
    address: Address, status: Callable[[], Status], labelled: Callable[[], Labelled]
) -> None:
    """Serves the status over HTTP, from a thread of its own."""
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status, labelled))
    try:
        start_http_server(address.port or 0, address.host, registry)
    except OSError as error:
        raise PazzError(f"cannot serve metrics on {address}: {error.strerror}") from None

"""The monitor's status, for Prometheus."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from pazz.controlplane.address import Address
from pazz.errors import PazzError

Status = Mapping[str, int | None]

_COUNTERS = {
    "samples": "Tagged sFlow samples received, probes included",
    "inconsistent": "Samples of other traffic that equal no expected report",
    "unjudged": "Samples that could not be judged",
    "looping": "Those of them that the controller's own rules send round a loop",
    "unmodelled": "Those of them that may have met an action outside the model",
    "untagged": "Samples without tags",
    "packet_outs": "Samples of packets that a relayed controller sent, which are in no other count",
    "malformed_datagrams": "sFlow datagrams that could not be decoded",
    "lost_datagrams": "sFlow datagrams missing from their agent's sequence",
    "probes": "Probes sent",
    "rule_changes": "Rules added, changed or deleted",
    "switch_connections": "Times that a switch connected and was given its rules",
    "findings": "Faults found",
}
_GAUGES = {
    "switches_absent": "Switches that are disconnected, or whose rules are not yet given or known",
    "switches_without_fork": "Those of them that cannot tag, and are left alone",
    "rules": "Forwarding rules that probes can meet",
    "rules_exercised": "Those of them seen at work",
    "ipv4_prefix": "Every uncovered IPv4 prefix up to this length has had a probe",
    "ipv6_prefix": "Every uncovered IPv6 prefix up to this length has had a probe",
}


def exposition(status: Status) -> str:
    lines: list[str] = []
    for kind, suffix, meanings in (("counter", "_total", _COUNTERS), ("gauge", "", _GAUGES)):
        for key, meaning in meanings.items():
            if status.get(key) is not None:
                name = f"pazz_{key}{suffix}"
                lines += (
                    f"# HELP {name} {meaning}.",
                    f"# TYPE {name} {kind}",
                    f"{name} {status[key]}",
                )
    return "".join(f"{line}\n" for line in lines)


def serve_metrics(address: Address, status: Callable[[], Status]) -> None:
    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            if self.path.partition("?")[0] != "/metrics":
                self.send_error(404, "See /metrics")
                return
            self.send_response(200)
            self.send_header("Content-Type", "text/plain; version=0.0.4")
            self.end_headers()
            self.wfile.write(exposition(status()).encode())

        def log_message(self, format: str, *args: object) -> None:
            pass

    class Server(ThreadingHTTPServer):
        address_family = address.family

        def handle_error(self, request: object, client_address: object) -> None:
            pass  # A scraper that hangs up is no concern of the operator's.

    try:
        server = Server((address.host, address.port or 0), Handler)
    except OSError as error:
        raise PazzError(f"cannot serve metrics on {address}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, daemon=True).start()

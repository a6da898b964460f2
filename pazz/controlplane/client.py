"""A control plane in another process, reached through its Thrift service."""

from __future__ import annotations

import socket
import time
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

from cachetools import FIFOCache
from thriftpy2.thrift import TClient

from pazz.controlplane import wire
from pazz.controlplane.address import Address
from pazz.controlplane.corpus import Corpus
from pazz.controlplane.header_space import HeaderSpace
from pazz.controlplane.history import GRACE_SECONDS
from pazz.controlplane.reports import ExpectedReport, Query, Unavailable
from pazz.errors import InputError, PazzWarning
from pazz.network.model import Port

RETRY_SECONDS = 0.5
# Well inside the grace: a sample that waited longer could outlive the history that excuses it.
_ANSWER_SECONDS = 2.0
_CORPUS_SECONDS = 300.0
_QUERIES_PER_CALL = 1024
_CACHED_QUERIES = 1 << 14


class RemoteControlPlane:
    """A `ReportSource` that also gives corpora. It serves one thread.

    While the service is away every call raises `Unavailable` at once, but for one attempt to
    connect every `RETRY_SECONDS`. Losing and regaining it are each reported as a warning.
    """

    def __init__(
        self,
        address: str,
        clock: Callable[[], float] = time.monotonic,
        answer_seconds: float = _ANSWER_SECONDS,
    ) -> None:
        self.address = Address.parse(address)
        self.outages = 0
        self._clock, self._answer_seconds = clock, answer_seconds
        self._connection: tuple[socket.socket, Any] | None = None
        self._failure: str | None = None
        self._retry_at = self._trusted_at = clock()
        self._remote_version: Any = None
        self._version = 0
        self._space: HeaderSpace | None = None
        self._corpora: dict[tuple[Port, Port], Corpus] = {}
        self._answers: FIFOCache[tuple[tuple[Port, ...], Query], list[ExpectedReport]]
        self._answers = FIFOCache(_CACHED_QUERIES)

    def version(self) -> int:
        """Changes with every update, and when the service restarts."""
        self._note(self._call("version"))
        return self._version

    def expected_reports(
        self, sources: tuple[Port, ...], queries: list[Query]
    ) -> list[list[ExpectedReport]]:
        self.version()
        if self._clock() < self._trusted_at and any(query.recent for query in queries):
            raise Unavailable("updates made while the control plane was away may be forgotten")
        known = {q: self._answers[sources, q] for q in queries if (sources, q) in self._answers}
        missing = [query for query in dict.fromkeys(queries) if query not in known]
        for first in range(0, len(missing), _QUERIES_PER_CALL):
            known |= self._ask(sources, missing[first : first + _QUERIES_PER_CALL])
        return [known[query] for query in queries]

    def path_table(self, sources: tuple[Port, ...]) -> None:
        return None

    def corpus(self, source: Port, destination: Port) -> Corpus:
        self.version()
        if (pair := (source, destination)) not in self._corpora:
            packed = self._call("corpus", *map(wire.pack_port, pair), timeout=_CORPUS_SECONDS)
            self._note(packed.version)
            self._space = self._space or HeaderSpace()
            self._space.tidy()
            self._corpora[pair] = wire.unpack_corpus(packed, self._space, self._version)
        return self._corpora[pair]

    def wait(self, seconds: float) -> None:
        """Retry until the service answers, for at most this long."""
        deadline = self._clock() + seconds
        while True:
            try:
                self.version()
                return
            except Unavailable:
                if self._clock() >= deadline:
                    raise
                time.sleep(RETRY_SECONDS / 5)

    def close(self) -> None:
        if self._connection:
            self._connection[0].close()
            self._connection = None

    def _ask(
        self, sources: tuple[Port, ...], queries: list[Query]
    ) -> dict[Query, list[ExpectedReport]]:
        ports, packed = list(map(wire.pack_port, sources)), list(map(wire.pack_query, queries))
        reply = self._call("expected_reports", ports, packed)
        self._note(reply.version)
        reports = (list(map(wire.unpack_report, report)) for report in reply.reports)
        answers = dict(zip(queries, reports, strict=True))
        # An answer about recent updates lapses with the grace, while the version stays.
        for query, answer in answers.items():
            if not query.recent:
                self._answers[sources, query] = answer
        return answers

    def _note(self, remote_version: Any) -> None:
        if remote_version != self._remote_version:
            self._remote_version = remote_version
            self._version += 1
            self._answers.clear()
            self._corpora.clear()

    def _call(self, method: str, *arguments: Any, timeout: float | None = None) -> Any:
        if self._failure and self._clock() < self._retry_at:
            raise Unavailable(self._failure)
        try:
            if not self._connection:
                connection = self.address.connect(self._answer_seconds)
                client = TClient(wire.idl.ControlPlane, wire.protocol_over(connection))
                self._connection = connection, client
            self._connection[0].settimeout(timeout or self._answer_seconds)
            reply = getattr(self._connection[1], method)(*arguments)
        except wire.idl.BadRequest as refused:
            raise InputError(f"the control plane at {self.address}: {refused.cause}") from None
        except OSError as error:
            self._fail(error.strerror or str(error))
        except Exception:  # thriftpy2's decoders raise errors of many classes.
            self._fail("the connection closed, or the answer was not the service's")
        if self._failure:
            self._failure = None
            if self._remote_version is not None:
                self._trusted_at = self._clock() + GRACE_SECONDS
            warnings.warn(f"the control plane at {self.address} answers now", PazzWarning, 2)
        return reply

    def _fail(self, cause: str) -> NoReturn:
        self.close()
        failure = f"no answer from the control plane at {self.address}: {cause}"
        is_news, self._failure = not self._failure, failure
        self._retry_at = self._clock() + RETRY_SECONDS
        if is_news:
            self.outages += 1
            warnings.warn(f"{failure}; retrying", PazzWarning, 2)
        raise Unavailable(failure) from None

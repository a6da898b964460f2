"""The addresses and ports that most of the sampled flows go to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from pazz.network import fields as f
from pazz.network.fields import Field

_FIELDS = (f.NW_DST, f.IPV6_DST, f.TP_DST)
_FLOW_BITS = f.PROTOCOL_BITS | f.NW_SRC.mask | f.IPV6_SRC.mask
_MAX_FLOWS = 1 << 12
_COMMONEST = 16


class DestinationsInUse:
    """Remembers the destinations that production traffic goes to.

    Only those that several sources or protocols share, so a scan adds no address.
    """

    def __init__(self) -> None:
        self._flows = {field: set[int]() for field in _FIELDS}
        self._commonest: dict[Field, list[int]] = {}

    def __bool__(self) -> bool:
        return bool(self.of(f.NW_DST) or self.of(f.IPV6_DST))

    def note(self, headers: Iterable[int]) -> None:
        for header in headers:
            for field, flows in self._flows.items():
                flow = header & (_FLOW_BITS | field.mask)
                if field.of(header) and len(flows) < _MAX_FLOWS and flow not in flows:
                    flows.add(flow)
                    self._commonest.pop(field, None)

    def of(self, field: Field) -> list[int]:
        if field not in self._commonest:
            counts = Counter(map(field.of, self._flows.get(field, ()))).most_common(_COMMONEST)
            self._commonest[field] = [value for value, count in counts if count > 1]
        return self._commonest[field]

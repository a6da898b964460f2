"""The headers that lie near the prefixes which a network knows."""

from __future__ import annotations

from pazz.controlplane.header_space import HeaderSet
from pazz.controlplane.plane import ControlPlane
from pazz.network.fields import destination_match

AGGREGATE_LENGTH = 16


def nearby_area(plane: ControlPlane) -> HeaderSet:
    """The /16 around every prefix of that length or more that any switch knows."""
    _, mask = destination_match(0, AGGREGATE_LENGTH)
    rules = (rule for switch in plane.topology.dpids for rule in plane.rules(switch))
    aggregates = {rule.value & mask for rule in rules if rule.mask & mask == mask}
    return plane.space.matching_any(aggregates, mask)

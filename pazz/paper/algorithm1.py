"""Algorithm 1 of the paper: how a switch tags a packet.

The switch itself does this in C, by the four actions of `ovs-fork/patches/0003`, and reports the
tags at the exit by `0005`. This is the same in Python. The model inlines it for speed, in
`controlplane/pipeline.py`, and tests hold all three to the same values.
"""

from __future__ import annotations

from typing import NamedTuple

from pazz.network.model import Rule
from pazz.network.tags import INITIAL_VERIFY_PORT, INITIAL_VERIFY_RULE, chain_rule, port_bits


class Shim(NamedTuple):
    """The tags that a packet carries, as `push_verify` first sets them."""

    verify_port: int = INITIAL_VERIFY_PORT  # A Bloom filter of the in-ports on the way.
    verify_rule: int = INITIAL_VERIFY_RULE  # A hash chain of the rules that matched.


def tag(shim: Shim | None, dpid: int, in_port: int, rule: Rule) -> Shim:
    """The shim of a packet once a rule has matched it. `shim` is None at the entry switch."""
    if shim is None:
        shim = Shim()  # push_verify
    verify_port = shim.verify_port | port_bits(dpid, in_port)  # set_verify_port
    verify_rule = chain_rule(shim.verify_rule, dpid, rule)  # set_verify_rule
    return Shim(verify_port, verify_rule)

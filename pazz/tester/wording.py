"""A finding in an operator's words: what happens, why, and along which path."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

# What a switch does, by the finding's kind: as a fact, and after "seems to".
_DEEDS = {
    "blackhole": ("drops", "drop", "packets that it should forward"),
    "type-a": ("forwards", "forward", "packets that it should drop"),
    "type-p-match": ("handles", "handle", "packets by another rule than the controller's"),
    "type-p-action": ("does", "do", "something else with packets than the controller's rule says"),
    "extra-copies": ("sends", "send", "packets more often than it should"),
    "wrong-shares": ("spreads", "spread", "flows over a group's buckets against their weights"),
    "stale-cache": ("follows", "follow", "a cached flow that its own rules contradict"),
    "differing-rule": ("holds", "hold", "other rules than the controller gave it"),
}
_REWRITING = "rewrites", "rewrite", "packets otherwise than the controller's rules say"
_LOOPING = "sends", "send", "packets round a loop"
_DIFFERING = "departs", "depart", "from the controller's rules"
_LINK_DEEDS = {
    "blackhole": ("drops", "drop", "packets that should cross it"),
    "lossy-link": ("loses", "lose", "some of its packets"),
    "miswired-link": ("leads", "lead", "to another port than it should"),
}
_CAUSES = {
    "hidden-rule": "it has a rule that the controller did not install",
    "missing-rule": "one of the controller's rules is missing",
    "action-flip": "one of its rules has the wrong actions",
    "match-flip": "one of its rules has the wrong match",
    "swapped-priority": "one of its rules has the wrong priority",
    "hidden-group": "it has a group that the controller did not install",
    "missing-group": "one of the controller's groups is missing",
    "changed-meter": "one of its meters has another rate",
    "changed-group": "one of its groups has been changed",
}


def sentence(
    kind: str,
    switch: str | None,
    link: Sequence[str] | None,
    cause: str | None,
    *,
    is_sure: bool,
    rewrites: bool,
    loops: bool,
) -> str:
    """One sentence that says who does what wrong, and why if that is known."""
    if link:
        subject = f"The link between {' and '.join(link)}"
        does, do, what = _LINK_DEEDS.get(kind, _DIFFERING)
    else:
        subject = f"Switch {switch}" if switch else "Some switch or link"
        does, do, what = _DEEDS.get(kind, _DIFFERING)
        if loops:
            does, do, what = _LOOPING
        elif rewrites and kind.startswith("type-p"):
            does, do, what = _REWRITING
    reason = f": {_CAUSES[cause]}" if cause in _CAUSES else ""
    return f"{subject} {does if is_sure else f'seems to {do}'} {what}{reason}."


def port_in_words(port: str, names: Mapping[str, str]) -> str:
    """`switch:number`, with the port's name in place of the number if it has one."""
    return f"{port.rpartition(':')[0]}:{names[port]}" if port in names else port


def path_steps(path: Sequence[str], names: Mapping[str, str]) -> list[tuple[str, str, str]]:
    """Each switch of a path, with its in-port and its out-port, which is empty for a drop."""
    steps = []
    for place in range(0, len(path), 2):
        switch = path[place].rpartition(":")[0]
        ports = [names.get(port, port.rpartition(":")[2]) for port in path[place : place + 2]]
        steps.append((switch, ports[0], ports[1] if ports[1:] else ""))
    return steps


def path_in_words(path: Sequence[str], names: Mapping[str, str]) -> str:
    return " > ".join(
        f"{switch} (in {in_port}, {f'out {out_port}' if out_port else 'dropped'})"
        for switch, in_port, out_port in path_steps(path, names)
    )

"""The built-in fault types, one to a file."""

from pazz.extensions.site import Crossing, Site

TAGGING = "push_verify,set_verify_port,set_verify_rule,"


def hidden(switch: str, match: str, actions: str, verify_actions: bool = True) -> str:
    """The command for a rule above all that the controller installs."""
    return f"{switch} add-flow priority=60000,{match},actions={TAGGING * verify_actions}{actions}"


def altered(at: Crossing, priority: int | None = None, match: str | None = None) -> list[str]:
    """The commands that give a known rule another priority or match, and keep the rest."""
    key = f"priority={at.priority if priority is None else priority},{match or at.match}"
    key = f"table={at.table},{key}" if at.table else key
    return [
        f"{at.switch} del-flows --strict {at.rule}",
        f"{at.switch} add-flow cookie={at.cookie:#x},{key},actions={TAGGING}{at.actions}",
    ]


def with_actions(at: Crossing, actions: str) -> list[str]:
    """The command that gives a known rule other actions."""
    return [f"{at.switch} mod-flows --strict {at.rule},actions={TAGGING}{actions}"]


def also_doing(at: Crossing, action: str) -> list[str]:
    """The command that has a known rule do this last, before it sends the packet on."""
    *rewriting, sending = at.actions.split(",")
    return with_actions(at, ",".join((*rewriting, action, sending)))


def is_written_over(site: Site, at: Crossing, field: str) -> bool:
    """Whether a later switch overwrites the field, so that a wrong value here never leaves."""
    later = site.path[site.path.index(at) + 1 :]
    return field != "nw_ttl" and any(field in port.rewrites for port in later)

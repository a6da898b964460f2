from pazz.evaluation.faults import hidden
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("uncovered-prefix")
def uncovered_prefix(
    site: Site, area: str, length: int, verify_actions: bool = True
) -> Fault | None:
    """Type-a: an unknown rule lets in a prefix that the entry switch should drop.

    The later switches route the sweep area already. Elsewhere each needs a hidden rule of its own,
    or no packet could carry the fault to the exit.
    """
    if not (match := site.uncovered_prefix(area, length)):
        return None
    path = site.path[:1] if area == "sweep" else site.path
    return Fault(
        match, [hidden(at.switch, match, f"output:{at.out_port}", verify_actions) for at in path]
    )

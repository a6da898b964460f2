from pazz.evaluation.faults import hidden
from pazz.evaluation.faults.mid_path import from_the_middle
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("uncovered-prefix")
def uncovered_prefix(
    site: Site, area: str, length: int, verify_actions: bool = True, midway: float = 0
) -> Fault | None:
    """Type-a: an unknown rule lets in a prefix that the entry switch should drop.

    The later switches route the sweep area already. Elsewhere each needs a hidden rule of its own,
    or no packet could carry the fault to the exit. The share `midway` of the faults begin at
    the edge port in the middle of the path.
    """
    if midway and site.random.random() < midway:
        return from_the_middle(site, site.uncovered_prefix(area, length), verify_actions)
    if not (match := site.uncovered_prefix(area, length)):
        return None
    path = site.path[:1] if area == "sweep" else site.path
    return Fault(
        match, [hidden(at.switch, match, f"output:{at.out_port}", verify_actions) for at in path]
    )

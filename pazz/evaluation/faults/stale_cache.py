from pazz.evaluation.faults import TAGGING
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("stale-cache")
def stale_cache(site: Site) -> Fault:
    """The tables are right, but a cached flow drops a rule's traffic, or acts for an old rule."""
    at = site.random.choice(site.path)
    actions = site.random.choice(["drop", f"{TAGGING}output:{at.out_port}"])
    flow = f"in_port={at.in_port},{at.match},actions={actions}"
    return Fault(at.match, [f"{at.switch} stale-flow {flow}"], is_quiet=True)

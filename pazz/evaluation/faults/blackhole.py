from pazz.evaluation.faults import hidden
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("blackhole")
def blackhole(site: Site) -> Fault:
    """An unknown rule drops a known rule's traffic."""
    at = site.random.choice(site.path)
    return Fault(at.match, [hidden(at.switch, at.match, "drop", verify_actions=False)])

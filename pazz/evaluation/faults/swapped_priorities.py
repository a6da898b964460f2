from pazz.evaluation.faults import altered
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("swapped-priorities")
def swapped_priorities(site: Site) -> Fault | None:
    """A rule and the wider one behind it exchange priorities."""
    at = site.random.choice(site.path)
    if not (wider := site.behind(at)):
        return None
    return Fault(wider.match, altered(at, wider.priority) + altered(wider, at.priority))

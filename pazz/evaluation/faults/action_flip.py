from pazz.evaluation.faults import with_actions
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("action-flip")
def action_flip(site: Site) -> Fault | None:
    """The right rule matches, and sends its traffic out of a port that it does not name."""
    at = site.random.choice(site.path)
    if not (ports := site.other_ports(at)):
        return None
    return Fault(at.match, with_actions(at, f"output:{site.random.choice(ports)}"))

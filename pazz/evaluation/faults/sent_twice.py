from pazz.evaluation.faults import with_actions
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("sent-twice")
def sent_twice(site: Site) -> Fault:
    """The right rule sends each packet on twice."""
    at = site.random.choice(site.path)
    twice = f"{at.actions},{at.actions.rpartition(',')[2]}"
    return Fault(at.match, with_actions(at, twice), is_quiet=True)

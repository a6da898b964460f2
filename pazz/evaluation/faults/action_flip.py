from pazz.evaluation.faults import TAGGING
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("action-flip")
def action_flip(site: Site) -> Fault | None:
    """The right rule matches, and sends its traffic out of a port that it does not name."""
    at = site.random.choice(site.path)
    if not (ports := site.other_ports(at)):
        return None
    actions = f"{TAGGING}output:{site.random.choice(ports)}"
    return Fault(at.match, [f"{at.switch} mod-flows --strict {at.rule},actions={actions}"])

from pazz.evaluation.faults import with_actions
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("no-packet-in")
def no_packet_in(site: Site) -> Fault | None:
    """The right rule forwards its traffic, but keeps the controller's copy back."""
    at = site.random.choice(site.path)
    if "controller," not in at.actions:
        return None
    return Fault(at.match, with_actions(at, at.actions.replace("controller,", "")), is_quiet=True)

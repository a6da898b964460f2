from pazz.evaluation.faults import hidden
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("hidden-detour")
def hidden_detour(site: Site, verify_actions: bool = True) -> Fault | None:
    """Type-p: an unknown rule takes a known rule's traffic and sends it another way.

    Where it can, it takes a port that the flow's own rule does not name.
    """
    at = site.random.choice(site.path)
    if not (ports := site.detours(at)):
        return None
    unexpected = [port for port in site.other_ports(at) if port in ports]
    action = f"output:{site.random.choice(unexpected or ports)}"
    return Fault(at.match, [hidden(at.switch, at.match, action, verify_actions)])

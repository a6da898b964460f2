from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("miswired-link")
def miswired_link(site: Site) -> Fault | None:
    """The cable that brings traffic to a switch changes places with another of its cables."""
    at = site.random.choice(site.path)
    ports = site.incoming_links(at)
    if at.in_port not in ports or len(ports) < 2:
        return None
    other = site.random.choice([port for port in ports if port != at.in_port])
    return Fault([], [f"{at.switch} swap-ports {at.in_port} {other}"])

from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("lossy-link")
def lossy_link(site: Site, percent: int = 30) -> Fault | None:
    """A link silently drops a random share of its packets."""
    if len(site.path) < 2:
        return None
    at = site.random.choice(site.path[:-1])
    return Fault([], [f"{at.switch} lose {at.out_port} {percent}%"])

from pazz.evaluation.faults import hidden
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("dropped-protocol")
def dropped_protocol(site: Site) -> Fault:
    """An unknown rule drops the ICMP or the UDP among a known rule's traffic."""
    at = site.random.choice(site.path)
    match = f"{at.match},nw_proto={site.random.choice([1, 17])}"
    return Fault(match, [hidden(at.switch, match, "drop", verify_actions=False)], is_quiet=True)

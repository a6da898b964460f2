from pazz.evaluation.faults import hidden
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("hidden-rule")
def hidden_rule(site: Site, verify_actions: bool = True) -> Fault:
    """Type-p: an unknown rule takes a known rule's traffic and keeps its path."""
    at = site.random.choice(site.path)
    return Fault(at.match, [hidden(at.switch, at.match, f"output:{at.out_port}", verify_actions)])

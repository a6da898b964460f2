from pazz.evaluation.faults import TAGGING
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("expiring-rule")
def expiring_rule(site: Site, seconds: int = 10) -> Fault:
    """A rule works, and then expires, though the controller gave it no timeout."""
    at = site.random.choice(site.path)
    rule = f"cookie={at.cookie:#x},hard_timeout={seconds},{at.rule},actions={TAGGING}{at.actions}"
    return Fault(at.match, [f"{at.switch} add-flow {rule}"], is_quiet=True)

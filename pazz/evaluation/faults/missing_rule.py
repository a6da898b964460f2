from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("missing-rule")
def missing_rule(site: Site) -> Fault:
    """A rule never reached the switch. Its traffic falls to a wider rule, or is dropped."""
    at = site.random.choice(site.path)
    return Fault(at.match, [f"{at.switch} del-flows --strict {at.rule}"])

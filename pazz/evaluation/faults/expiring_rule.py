from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("expiring-rule")
def expiring_rule(site: Site, seconds: float = 10) -> Fault:
    """A rule works, and then vanishes, though the controller gave it no timeout."""
    at = site.random.choice(site.path)
    deletion = f"{at.switch} del-flows --strict {at.rule}"
    return Fault(at.match, [deletion], is_quiet=True, start=seconds)

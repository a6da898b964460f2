from pazz.evaluation.faults import is_written_over, with_actions
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("missing-rewrite")
def missing_rewrite(site: Site) -> Fault | None:
    """The right rule leaves one of its rewrites out."""
    at = site.random.choice(site.path)
    if not at.rewrites:
        return None
    field, action = site.random.choice(list(at.rewrites.items()))
    if is_written_over(site, at, field):
        return None
    return Fault(at.match, with_actions(at, at.actions.replace(f"{action},", "")), field=field)

from pazz.evaluation.faults import with_actions
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("one-bucket")
def one_bucket(site: Site) -> Fault | None:
    """All of a rule's load takes one bucket of its select group."""
    at = site.random.choice(site.path)
    if site.group_type(at) != "select":
        return None
    sending = f"output:{site.random.choice(site.bucket_ports(at))}"
    actions = ",".join((*at.actions.split(",")[:-1], sending))
    return Fault(at.match, with_actions(at, actions), is_quiet=True)

from pazz.evaluation.faults import with_actions
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("lost-copy")
def lost_copy(site: Site) -> Fault | None:
    """A rule's `all` group has lost a bucket."""
    at = site.random.choice(site.path)
    if site.group_type(at) != "all":
        return None
    number, ports = site.random.randrange(1000, 1 << 30), site.bucket_ports(at)
    ports.remove(site.random.choice(ports))
    buckets = "".join(f",bucket=output:{port}" for port in ports)
    group = f"{at.switch} add-group group_id={number},type=all{buckets}"
    actions = ",".join((*at.actions.split(",")[:-1], f"group:{number}"))
    return Fault(at.match, [group, *with_actions(at, actions)], is_quiet=True)

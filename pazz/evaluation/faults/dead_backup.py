from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("dead-backup")
def dead_backup(site: Site) -> Fault | None:
    """The switch behind a fast-failover group's backup bucket lacks the flow's rule."""
    at = site.random.choice(site.path)
    if site.group_type(at) != "ff" or not (backup := site.path_from(at, site.bucket_ports(at)[-1])):
        return None
    first = backup[0]
    return Fault(first.match, [f"{first.switch} del-flows --strict {first.rule}"], is_quiet=True)

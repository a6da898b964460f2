from pazz.evaluation.faults import also_doing, is_written_over
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("wrong-address")
def wrong_address(site: Site) -> Fault | None:
    """The right rule writes a wrong MAC or IP address."""
    at, byte = site.random.choice(site.path), site.random.randrange(1, 255)
    field = site.random.choice(["dl_src", "dl_dst", "nw_src", "nw_dst"])
    if is_written_over(site, at, field):
        return None
    address = f"06:00:00:00:00:{byte:02x}" if field.startswith("dl") else f"198.18.0.{byte}"
    return Fault(at.match, also_doing(at, f"mod_{field}:{address}"), field=field)

from pazz.evaluation.faults import also_doing
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("wrong-vlan")
def wrong_vlan(site: Site) -> Fault:
    """The right rule puts its traffic in a VLAN that it does not name."""
    at, tci = site.random.choice(site.path), 0x1000 + site.random.randrange(2, 4095)
    return Fault(at.match, also_doing(at, f"set_field:{tci:#x}->vlan_tci"), field="dl_vlan")

from pazz.evaluation.faults import with_actions
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("large-frames")
def large_frames(site: Site) -> Fault:
    """The right rule drops the frames over some size."""
    at, size = site.random.choice(site.path), site.random.randrange(600, 1500)
    gate = f"{at.switch} add-flow table=100,{at.match},reg0=0/1,actions={at.actions}"
    measuring = f"check_pkt_larger({size})->NXM_NX_REG0[0],resubmit(,100)"
    return Fault(at.match, [gate, *with_actions(at, measuring)], is_quiet=True)

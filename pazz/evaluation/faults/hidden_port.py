from pazz.evaluation.faults import hidden
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("hidden-port")
def hidden_port(site: Site) -> Fault | None:
    """Type-a: an unknown rule lets in any one TCP port of a prefix that should be dropped."""
    if not (prefix := site.uncovered_prefix("sweep", 24)):
        return None
    at, match = site.path[0], f"{prefix},nw_proto=6,tp_dst={site.random.randrange(1, 1 << 16)}"
    return Fault(match, [hidden(at.switch, match, f"output:{at.out_port}")], is_quiet=True)

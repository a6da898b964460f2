from pazz.evaluation.faults import altered
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("match-flip")
def match_flip(site: Site) -> Fault | None:
    """One bit of a rule's match flips: it loses its own traffic, and may take another rule's."""
    at = site.random.choice(site.path)
    if not (flipped := site.flipped_match(at)):
        return None
    return Fault([at.match, flipped], altered(at, match=flipped))

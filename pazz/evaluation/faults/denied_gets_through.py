from pazz.evaluation.faults import with_actions
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("denied-gets-through")
def denied_gets_through(site: Site) -> Fault | None:
    """An entry of an access list that should deny is missing, or permits."""
    if not (denial := site.denial(site.random.choice(site.path))):
        return None
    at, header, permit = denial
    missing = [f"{at.switch} del-flows --strict {at.rule}"]
    commands = site.random.choice([missing, with_actions(at, permit)])
    return Fault(at.match, commands, is_local=True, header=header)

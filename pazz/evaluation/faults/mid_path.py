from pazz.evaluation.faults import hidden
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("mid-path")
def mid_path(site: Site, length: int = 8) -> Fault | None:
    """Type-a: unknown rules let in a prefix at an edge port in the middle of the path."""
    return from_the_middle(site, site.uncovered_prefix("residual", length))


def from_the_middle(site: Site, match: str | None, verify_actions: bool = True) -> Fault | None:
    if not (match and (path := site.side_path)):
        return None
    first = path[0]
    matches = [f"in_port={first.in_port},{match}"] + [match] * (len(path) - 1)
    commands = [
        hidden(at.switch, its_match, f"output:{at.out_port}", verify_actions)
        for at, its_match in zip(path, matches, strict=True)
    ]
    return Fault(match, commands, entry=f"{first.switch}:{first.in_port}")

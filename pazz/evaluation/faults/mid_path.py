from pazz.evaluation.faults import hidden
from pazz.extensions.registry import fault_type
from pazz.extensions.site import Fault, Site


@fault_type("mid-path")
def mid_path(site: Site, length: int = 8) -> Fault | None:
    """Type-a: unknown rules let in a prefix at an edge port in the middle of the path."""
    if not (match := site.uncovered_prefix("residual", length)) or not site.side_path:
        return None
    first, *rest = site.side_path
    commands = [
        hidden(first.switch, f"in_port={first.in_port},{match}", f"output:{first.out_port}")
    ]
    commands += [hidden(at.switch, match, f"output:{at.out_port}") for at in rest]
    return Fault(match, commands, entry=f"{first.switch}:{first.in_port}")

"""What gets from every edge port to every other."""

from __future__ import annotations

from dataclasses import dataclass

from pazz.controlplane.loops import Loop, Unjudged
from pazz.controlplane.plane import MAX_LOOPS_SHOWN, ControlPlane
from pazz.network.folder import NetworkOrFolder, as_network

OTHER_HEADERS = "+"


@dataclass(frozen=True)
class Matrix:
    """A row for each source, and in it a cell for each exit."""

    sources: tuple[str, ...]
    exits: tuple[str, ...]
    reachable: tuple[tuple[bool, ...], ...]  # By any header.
    destinations: tuple[tuple[int, ...], ...]  # How many IPv4 destinations.
    loops: tuple[Loop, ...]
    unjudged: tuple[Unjudged, ...]

    def __str__(self) -> str:
        rows = [["from \\ to", *self.exits], *self.rows("-", "{:,}")]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = [
            "  ".join((name.ljust(first), *map(str.rjust, cells, widths))) for name, *cells in rows
        ]
        pairs, connected = len(self.sources) * len(self.exits), sum(map(sum, self.reachable))
        lines.append(
            f"{connected:,} of {pairs:,} pairs are connected. Cells count IPv4 destinations;"
            f" {OTHER_HEADERS} is for other headers alone."
        )
        lines += [f"loop: {loop}" for loop in self.loops]
        return "\n".join([*lines, *(f"not judged: {place}" for place in self.unjudged)])

    def rows(self, nothing: str, number: str) -> list[list[str]]:
        return [
            [source]
            + [
                number.format(count) if count else OTHER_HEADERS if is_reachable else nothing
                for is_reachable, count in zip(*row, strict=True)
            ]
            for source, *row in zip(self.sources, self.reachable, self.destinations, strict=True)
        ]


def reach_matrix(
    network: NetworkOrFolder, source: str | None = None, destination: str | None = None
) -> Matrix:
    """All pairs of edge ports, or the row of one source, or the column of one destination."""
    plane = ControlPlane(as_network(network))
    topology, space = plane.topology, plane.space
    sources, exits = (
        (topology.edge(port),) if port else topology.edges for port in (source, destination)
    )
    rows = [[row.get(port, space.nothing) for port in exits] for row in plane.leaving_from(sources)]
    possible = {headers: headers & space.well_formed for headers in set().union(*rows)}
    cells = {
        headers: (some.satisfiable(), space.destinations(some))
        for headers, some in possible.items()
    }
    return Matrix(
        tuple(map(str, sources)),
        tuple(map(str, exits)),
        tuple(tuple([cells[headers][0] for headers in row]) for row in rows),
        tuple(tuple([cells[headers][1] for headers in row]) for row in rows),
        plane.loops(*sources)[:MAX_LOOPS_SHOWN],
        plane.unjudged(*sources),
    )

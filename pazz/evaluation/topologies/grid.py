from pazz.extensions.layout import Layout
from pazz.extensions.registry import topology


@topology("grid")
def grid(size: int) -> Layout:
    """`size` by `size` switches, standing on a corner, crossed from left to right."""
    names = {(row, col): f"s{row * size + col + 1}" for row in range(size) for col in range(size)}
    links = [
        (name, names[neighbour])
        for (row, col), name in names.items()
        for neighbour in ((row, col + 1), (row + 1, col))
        if neighbour in names
    ]
    positions = {name: (row + col, col - row) for (row, col), name in names.items()}
    return Layout(links, ["s1"], f"s{size * size}", positions=positions)

from pazz.errors import InputError
from pazz.extensions.layout import Layout
from pazz.extensions.registry import topology


@topology("fat-tree")
def fat_tree(size: int = 4, ecmp: bool = False) -> Layout:
    """A `size`-ary fat-tree. Routes take the paper's detour: T2 A2 C3 A4 T4 A3 T3 at size 4.

    With `ecmp` they take every shortest path instead.
    """
    if size < 4 or size % 2:
        raise InputError("a fat-tree's size is an even number from 4 up")
    half = size // 2
    pods = [range(pod * half + 1, (pod + 1) * half + 1) for pod in range(size)]
    links = [(f"T{tor}", f"A{agg}") for pod in pods for tor in pod for agg in pod]
    links += [
        (f"A{agg}", f"C{column * half + core + 1}")
        for pod in pods
        for column, agg in enumerate(pod)
        for core in range(half)
    ]
    first, *others = pods[1]
    avoid = [(f"A{agg}", f"T{first}") for agg in others]
    avoid += [(f"C{core + 1}", f"A{first}") for core in range(half)]
    positions: dict[str, tuple[float, float]] = {
        f"{row}{n}": (n, 1.3 * y) for y, row in enumerate("TA") for pod in pods for n in pod
    }
    positions |= {f"C{n}": (2 * n - 0.5, 3.2) for n in range(1, half * half + 1)}
    sources = [f"T{pod[-1]}" for pod in (pods[0], pods[2], pods[3])]
    return Layout(links, sources, f"T{first}", [] if ecmp else avoid, positions)

import re
import unicodedata
import warnings
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx

from pazz.errors import InputError, PazzWarning
from pazz.extensions.layout import Layout
from pazz.extensions.registry import topology
from pazz.files import read_text
from pazz.network.topology_file import MAX_SWITCHES
from pazz.yaml_file import unknown

MAX_BYTES = 16 << 20


@topology("graphml")
def graphml(file: str, source: str | None = None, destination: str | None = None) -> Layout:
    """A graph as Topology Zoo saves it. By default the pair lies as far apart as any."""
    graph = _read(Path(file))
    labels = {
        node: _switch_name(str(node if label in (None, "", "None") else label))
        for node, label in graph.nodes(data="label")
    }
    uses = Counter(labels.values())
    names = {
        node: label if uses[label] == 1 else f"{label}-{index}"
        for index, (node, label) in enumerate(labels.items())
    }
    graph = nx.relabel_nodes(graph, names)
    chosen = [
        None if end is None else _node(str(end), graph, file) for end in (source, destination)
    ]
    largest = graph.subgraph(max(nx.connected_components(graph), key=len))
    first = chosen[0] or _farthest(graph, chosen[1] or min(nx.periphery(largest, usebounds=True)))
    places = {name: (at.get("Longitude"), at.get("Latitude")) for name, at in graph.nodes.items()}
    located = all(None not in place for place in places.values())
    links = list(graph.edges())
    return Layout(
        links, [first], chosen[1] or _farthest(graph, first), (), places if located else {}
    )


def _read(path: Path) -> nx.MultiGraph:
    """Reads a graph, without the nodes that are on no link."""
    text = read_text(path, MAX_BYTES, is_xml=True)
    if "<!ENTITY" in text:
        raise InputError("XML entities are not read", path)
    try:
        # The text is decoded already, whatever encoding its declaration names.
        graph = nx.MultiGraph(nx.parse_graphml(re.sub(r"<\?xml\s[^>\n]*\?>", "", text, count=1)))
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML: {error.msg}", path, error.position[0]) from None
    except (nx.NetworkXError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(f"cannot read it as GraphML: {error}", path) from None
    graph.remove_edges_from(list(nx.selfloop_edges(graph, keys=True)))
    if not graph.number_of_edges():
        raise InputError("the graph has no edges", path)
    if len(graph) > MAX_SWITCHES:
        raise InputError(f"the graph passes the limit of {MAX_SWITCHES:,} switches", path)
    if alone := list(nx.isolates(graph)):
        cause = f"{path}: nodes on no link are left out: {', '.join(alone[:10])}"
        warnings.warn(cause, PazzWarning, stacklevel=2)
        graph.remove_nodes_from(alone)
    return graph


def _switch_name(label: str) -> str:
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label))
    return re.sub(r"[^A-Za-z0-9]+", "_", unaccented).strip("_")[:50] or "node"


def _node(name: str, graph: nx.MultiGraph, file: str) -> str:
    if name not in graph and (name := _switch_name(name)) not in graph:
        raise InputError(unknown("node", name, graph), file)
    return name


def _farthest(graph: nx.MultiGraph, start: str) -> str:
    distances = nx.single_source_shortest_path_length(graph, start)
    return str(max(sorted(distances), key=distances.__getitem__))

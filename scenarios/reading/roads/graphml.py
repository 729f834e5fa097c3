"""Read the GraphML that OSMnx and networkx write."""

from pathlib import Path

from online.errors import InputError
from scenarios.reading.roads.attributes import Attributes, Edge, Graph
from scenarios.reading.roads.files import XmlElement, xml_elements
from scenarios.reading.tables.cells import quoted

_DIRECTED = {"directed": True, "true": True, "1": True, "undirected": False, "false": False, "0": False}


def read_graphml(path: Path) -> Graph:
    names: dict[str, str] = {}  # The name of the attribute that each key stands for.
    defaults: dict[str, dict[str, str]] = {"graph": {}, "node": {}, "edge": {}}
    nodes, edges, key, directed = [], [], None, None
    about: dict[str, str] = {}
    owners = {1: about}  # The attributes that a <data> belongs to, by the depth of its parent.
    for element in xml_elements(path):
        name, given, place = element.name, element.attributes, f"{path}, line {element.line}"
        if name == "data":
            if (key_id := _required(place, element, "key")) not in names:
                raise InputError(f"{place}: no <key> declares {quoted(key_id)}")
            owners.get(element.depth - 1, {})[names[key_id]] = "".join(element.text).strip()
        elif name == "key":
            key, key_id = element, _required(place, element, "id")
            names[key_id] = given.get("attr.name", key_id)
        elif name == "default" and key:
            for kind, values in defaults.items():
                if key.attributes.get("for", "all") in (kind, "all"):
                    values[names[key.attributes["id"]]] = "".join(element.text).strip()
        elif name == "hyperedge" or (name == "graph" and directed is not None):
            raise InputError(f"{place}: a map is a single graph, with no nested graph and no hyperedge")
        elif name == "graph":
            directed = _is_directed(place, element, "edgedefault")
            about.update(defaults["graph"])
        elif name in ("node", "edge") and element.depth == 2 and directed is not None:
            owners[2] = dict(defaults[name])
            attributes = Attributes(place, owners[2])
            if name == "node":
                nodes.append((_required(place, element, "id"), attributes))
            else:
                one_way = _is_directed(place, element, "directed") if "directed" in given else directed
                source, target = _required(place, element, "source"), _required(place, element, "target")
                edges.append(Edge(source, target, one_way, attributes))
    return Graph(path, about.get("crs", ""), nodes, edges)


def _required(place: str, element: XmlElement, key: str) -> str:
    if key not in element.attributes:
        raise InputError(f"{place}: <{element.name}> has no `{key}`")
    return element.attributes[key]


def _is_directed(place: str, element: XmlElement, key: str) -> bool:
    if (text := _required(place, element, key)) not in _DIRECTED:
        raise InputError(f"{place}: `{key}` is {quoted(text)}, which says neither directed nor undirected")
    return _DIRECTED[text]

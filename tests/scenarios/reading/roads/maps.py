"""Small invented maps, and shortest paths over what is read from them."""

import json
from xml.sax.saxutils import escape

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from scenarios.projection import Projection
from scenarios.reading.roads import read_roads

EQUATOR, PLANE = Projection((0.0, 10.0)), Projection()
STEP_KM = 1.111951
"""A hundredth of a degree on the equator, on a sphere with the Earth's mean radius."""


def read(path, content=None, projection=EQUATOR):
    """Return the map and its notes. The speed of last resort is 36 km/h, which is 100 s a kilometre."""
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    notes = []
    return read_roads(path, projection, 36, notes), "\n".join(notes)


def shortest(roads, xy_km, weight="length_km", sources=slice(None)):
    """The least cost between the nodes nearest to these points."""
    least = {}
    for start, end, cost in zip(roads.start, roads.end, getattr(roads, weight), strict=True):
        least[start, end] = min(cost, least.get((start, end), np.inf))
    ends = np.array(list(least), dtype=np.int32).T
    matrix = csr_array((list(least.values()), tuple(ends)), shape=(len(roads.xy_km),) * 2)
    nodes = KDTree(roads.xy_km).query(xy_km)[1]
    return dijkstra(matrix, indices=nodes[sources])[:, nodes]


def along_equator(*steps):
    return EQUATOR.project([0] * len(steps), [10 + step / 100 for step in steps])


def osm(*ways, nodes=range(5), node_tags=None):
    """Node n lies n steps east along the equator. A way is its nodes and its tags."""

    def tags(values):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in values.items())

    lines = [
        f'<node id="{n}" lat="0" lon="{10 + n / 100:.2f}">{tags((node_tags or {}).get(n, {}))}</node>'
        for n in nodes
    ]
    for n, (refs, values) in enumerate(ways, 1):
        lines.append(f'<way id="{n}">' + "".join(f'<nd ref="{ref}"/>' for ref in refs) + f"{tags(values)}</way>")
    return '<?xml version="1.0"?>\n<osm version="0.6">\n' + "\n".join(lines) + "\n</osm>\n"


def node_link(nodes, edges, directed=True, crs=None):
    return json.dumps(
        {
            "directed": directed,
            "graph": {"crs": crs} if crs else {},
            "nodes": [{"id": n, **node} for n, node in enumerate(nodes)],
            "links": [{"source": source, "target": target, **edge} for source, target, edge in edges],
        }
    )


def graphml(nodes, edges, directed=True, crs=None):
    """Every value is written as a string, as OSMnx does."""
    keys = {}

    def data(kind, values):
        ids = {name: keys.setdefault((kind, name), f"d{len(keys)}") for name in values}
        return "".join(f'<data key="{ids[name]}">{escape(str(value))}</data>' for name, value in values.items())

    body = [f'<node id="{n}">{data("node", node)}</node>' for n, node in enumerate(nodes)]
    body += [f'<edge source="{a}" target="{b}">{data("edge", edge)}</edge>' for a, b, edge in edges]
    body.append(data("graph", {"crs": crs} if crs else {}))
    head = "".join(f'<key id="{i}" for="{k}" attr.name="{n}" attr.type="string"/>' for (k, n), i in keys.items())
    return (
        f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{head}'
        f'<graph edgedefault="{"directed" if directed else "undirected"}">\n'
        + "\n".join(body)
        + "</graph></graphml>"
    )

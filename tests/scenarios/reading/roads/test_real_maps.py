"""Shortest paths on real maps, against networkx on graphs that are built here without the readers."""

import json
import math
from itertools import pairwise

import networkx as nx
import numpy as np
import osmium
import pytest

from scenarios import bundled
from scenarios.projection import Projection
from tests.scenarios.reading.roads.maps import read, shortest
from tests.wheels import helsinki

pytestmark = pytest.mark.slow


def assert_same_paths(roads, graph, nodes, projection):
    """Compare from every 40th node to all of them. The graph has metres and seconds."""
    xy_km = projection.project(*np.array([(graph.nodes[node]["y"], graph.nodes[node]["x"]) for node in nodes]).T)
    for ours, theirs, factor in (("length_km", "length", 1000), ("drive_s", "travel_time", 1)):
        reached = (nx.single_source_dijkstra_path_length(graph, node, weight=theirs) for node in nodes[::40])
        expected = np.array([[costs.get(node, np.inf) for node in nodes] for costs in reached])
        assert np.isfinite(expected).mean() > 0.5
        np.testing.assert_allclose(
            factor * shortest(roads, xy_km, ours, slice(None, None, 40)), expected, atol=1e-4
        )


def test_manhattan(tmp_path):
    path, projection = bundled.fetch("manhattan_roads.json"), Projection((40.77, -73.97))
    graph = nx.node_link_graph(json.loads(path.read_text()), edges="links")
    roads, notes = read(path, projection=projection)
    assert (len(roads.xy_km), len(roads.start)) == (4197, 7534)
    assert "almost every street is one-way" in notes
    assert_same_paths(roads, graph, list(graph), projection)

    for *_, edge in graph.edges(data=True):
        edge.update({key: str(value) for key, value in edge.items() if isinstance(value, list)})
    nx.write_graphml(graph, tmp_path / "manhattan.graphml")
    again, _ = read(tmp_path / "manhattan.graphml", projection=projection)
    assert sorted(again.drive_s) == sorted(roads.drive_s)


def metres(a, b):
    """The arc over the chord between two points."""
    points = [np.radians([point["y"], point["x"]]) for point in (a, b)]
    ends = [(math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)) for lat, lon in points]
    return 2 * 6_371_008.8 * math.asin(math.dist(*ends) / 2)


def helsinki_by_hand():
    """The rules of docs/roads.md, for just the tags that this extract has."""
    graph, ways = nx.MultiDiGraph(), []
    for item in osmium.FileProcessor(str(helsinki())):
        tags = dict(item.tags)
        if item.is_way():
            ways.append(([node.ref for node in item.nodes], tags))
        elif item.is_node():
            gate = tags.get("barrier") in ("gate", "lift_gate")
            access = tags.get("motorcar") or tags.get("motor_vehicle") or tags.get("access")
            passable = "barrier" not in tags or access in ("yes", "permissive") or (gate and not access)
            if passable:
                graph.add_node(item.id, x=item.lon, y=item.lat)
    kmh = {"primary": 50, "secondary": 50, "tertiary": 40, "unclassified": 40, "residential": 30, "service": 15}
    for refs, tags in ways:
        kind = tags.get("highway", "").removesuffix("_link")
        access = tags.get("motorcar") or tags.get("motor_vehicle") or tags.get("vehicle") or tags.get("access")
        is_road = kind in kmh or (kind == "pedestrian" and tags.get("motor_vehicle") == "yes")
        if not is_road or "area" in tags or access not in (None, "yes", "permissive", "destination"):
            continue
        one_way = "yes" in (tags.get("oneway"), tags.get("oneway:motor_vehicle"))
        for way, order in [("forward", refs)] + [("backward", refs[::-1])] * (not one_way):
            speed = float(tags.get(f"maxspeed:{way}") or tags.get("maxspeed") or kmh.get(kind, 10))
            for a, b in pairwise(order):
                if a in graph and b in graph and tags.get(f"motor_vehicle:{way}") != "no":
                    length = metres(graph.nodes[a], graph.nodes[b])
                    graph.add_edge(a, b, length=length, travel_time=3.6 * length / speed)
    return graph


def test_helsinki(tmp_path):
    graph, projection = helsinki_by_hand(), Projection((60.17, 24.94))
    roads, notes = read(helsinki(), projection=projection)
    assert "roads are cut where they refer to a node that is not in the file" in notes
    assert_same_paths(roads, graph, [node for node, degree in graph.degree if degree], projection)

    with osmium.SimpleWriter(str(tmp_path / "helsinki.osm.gz")) as writer:
        for item in osmium.FileProcessor(str(helsinki())):
            writer.add(item)
    again, _ = read(tmp_path / "helsinki.osm.gz", projection=projection)
    np.testing.assert_equal(vars(again), vars(roads))

"""Generated road maps as node-link documents, and their routes by networkx."""

import json
from itertools import product
from math import dist

import networkx as nx
import numpy as np

from online.ev.road_graph import KM, RoadGraph
from online.ev.road_map import RoadMap
from online.ev.road_travel import RoadTravel
from tests import small


def document(places, streets):
    """`places` maps nodes to positions. A one-way street is two nodes, its km and its km/h."""
    return {
        "directed": True,
        "multigraph": True,
        "nodes": [{"id": node, "x_km": x_km, "y_km": y_km} for node, (x_km, y_km) in places.items()],
        "links": [{"source": a, "target": b, "length_km": km, "speed_kph": kmh} for a, b, km, kmh in streets],
    }


def both_ways(*streets):
    return [way for a, b, *rest in streets for way in ((a, b, *rest), (b, a, *rest))]


def town(dice, *, side_km=4, junctions=5, one_way=0.6, missing=0.1, speeds_kmh=(10, 30, 90), beside=()):
    """A crooked grid of winding streets, with a further junction within 30 m of each place `beside` it."""
    step_km, cells = side_km / (junctions - 1), list(product(range(junctions), repeat=2))
    places = {n: [step_km * (i + dice.uniform(-0.2, 0.2)) for i in cell] for n, cell in enumerate(cells)}
    pairs = [(a, b) for a, b in product(places, repeat=2) if a < b and dist(cells[a], cells[b]) == 1]
    pairs = [pair for pair in pairs if dice.random() >= missing]
    for place in beside:
        nearest = sorted(range(len(cells)), key=lambda node, place=place: dist(places[node], place))
        pairs += [(len(places), node) for node in nearest[: dice.choice((1, 2, 2, 3))]]
        places[len(places)] = [km + dice.uniform(-0.02, 0.02) for km in place]
    streets = []
    for pair in pairs:
        a, b = dice.sample(pair, 2)
        street = a, b, dist(places[a], places[b]) * dice.uniform(1, 1.3), dice.choice(speeds_kmh)
        streets += [street] if dice.random() < one_way else both_ways(street)
    return document(places, streets)


def road_map(town):
    index = {node["id"]: n for n, node in enumerate(town["nodes"])}
    start, end = (np.array([index[link[key]] for link in town["links"]]) for key in ("source", "target"))
    km, kmh = (np.array([link[key] for link in town["links"]], float) for key in ("length_km", "speed_kph"))
    xy_km = np.array([(node["x_km"], node["y_km"]) for node in town["nodes"]], float)
    return RoadMap(xy_km, start, end, km, 3600 * km / kmh)


def travel(town, stations_km, first=KM):
    """Its legs are driven at 36 km/h, which is 100 s a kilometre."""
    return RoadTravel(RoadGraph.of(road_map(town), first, 1.0), np.array(stations_km, float), 0.5, 36.0)


def by_networkx(roads, targets, weight="km"):
    """The km and the seconds of the best route from each node of a `RoadMap` to each target, or infinity."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(len(roads.xy_km)))
    for a, b, km, s in zip(
        *(c.tolist() for c in (roads.start, roads.end, roads.length_km, roads.drive_s)), strict=True
    ):
        graph.add_edge(a, b, km=km, s=s)
    found = np.full((2, len(graph), len(targets)), np.inf)
    for j, target in enumerate(targets):
        found[:, target, j] = 0
        for node, path in sorted(
            nx.shortest_path(graph, target=target, weight=weight).items(), key=lambda item: len(item[1])
        )[1:]:
            edge = min(graph[node][path[1]].values(), key=lambda edge: edge[weight])
            found[:, node, j] = found[:, path[1], j] + (edge["km"], edge["s"])
    return found


RING = document(
    {"a": (0, 0), "b": (10, 0), "c": (10, 3), "d": (0, 3), "e": (4, 8), "f": (5, 8)},
    [
        *[("a", "b", 10, 60), ("b", "c", 3, 60), ("c", "d", 10, 60), ("d", "a", 3, 30)],
        *both_ways(("e", "f", 1, 30)),
    ],
)
"""For the town of `tests.small`: a one-way ring through its two stations, and a street that is cut off."""


def write(folder, trace=None, town=RING, **settings):
    """The scenario's file for that town on these roads."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "roads.json").write_text(json.dumps(town))
    return small.write(folder, trace, roads={"file": "roads.json"}, **settings)

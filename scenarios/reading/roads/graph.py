"""Build a road map from a graph whose nodes and edges have the attributes that OSMnx gives them."""

from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from online.arrays import Floats, Ints
from online.errors import InputError
from online.ev.road_map import RoadMap
from scenarios.projection import Projection
from scenarios.reading.roads.attributes import Attributes, Edge, Graph, Point
from scenarios.reading.roads.frame import Frame, frame_of
from scenarios.reading.roads.speeds import KM_PER_MILE, Speed, class_speed, limit_kmh, note_assumed_speeds
from scenarios.reading.roads.tags import ACCESS_KEYS, is_open, may_enter
from scenarios.reading.roads.units import check_lengths, check_times
from scenarios.reading.tables.cells import listed, quoted

_LENGTH_KM = {"length_km": 1, "length_m": 0.001, "length": 0.001}
_SPEED_KMH = {"speed_kph": 1, "speed_kmph": 1, "speed_kmh": 1, "speed_mph": KM_PER_MILE}
_LOOSE_END_KM = 0.1
"""A geometry that ends farther than this from its node is not that edge's line."""


class _Road(NamedTuple):
    """One direction of an edge."""

    start: int
    end: int
    attributes: Attributes
    is_return: bool
    """Whether it is the second direction of an undirected edge. On a loop, nothing else tells the two apart."""


def graph_roads(graph: Graph, projection: Projection, speed_kmh: float, notes: list[str]) -> RoadMap:
    if not graph.nodes or not graph.edges:
        raise InputError(f"{graph.path}: the graph has no {'edges' if graph.nodes else 'nodes'}")
    frame = frame_of(graph, projection)
    roads = _roads(graph, notes)
    edges = [road.attributes for road in roads]
    xy_km, start, end, road = _chains(roads, frame, notes)
    piece_km = np.hypot(*(xy_km[end] - xy_km[start]).T)
    drawn_km = np.bincount(road, piece_km).astype(float)
    if np.isnan(drawn_km).any():
        raise edges[np.isnan(drawn_km).argmax()].error("a point of its `geometry` is not on the globe")

    length_km = np.array([edge.amount(_LENGTH_KM) for edge in edges])
    check_lengths(graph.path, edges, length_km, drawn_km, notes)
    length_km = np.where(np.isnan(length_km), drawn_km, length_km)

    drive_s = np.array([edge.amount({"travel_time": 1}) for edge in edges])
    check_times(graph.path, length_km, drive_s)
    untimed = np.isnan(drive_s)
    speeds = [_speed(edges[n], speed_kmh) for n in np.flatnonzero(untimed)]
    drive_s[untimed] = 3600 * length_km[untimed] / [speed.kmh for speed in speeds]
    note_assumed_speeds(graph.path, speeds, length_km[untimed], length_km.sum(), notes)

    weight = np.where(drawn_km[road] > 0, piece_km, 1)
    share = weight / np.bincount(road, weight)[road]
    return RoadMap(xy_km, start, end, share * length_km[road], share * drive_s[road])


def _roads(graph: Graph, notes: list[str]) -> list[_Road]:
    index: dict[str, int] = {}
    for n, (name, node) in enumerate(graph.nodes):
        if index.setdefault(name, n) != n:
            raise node.error(f"a second node has the id {quoted(name)}")
    for edge in graph.edges:
        for name in (edge.source, edge.target):
            if name not in index:
                raise edge.attributes.error(f"no node has the id {quoted(name)}")
    edges = _open_edges(graph, notes)
    roads = [
        _Road(index[start], index[end], edge.attributes, n > 0)
        for edge in edges
        for n, (start, end) in enumerate(_directions(edge))
    ]
    pairs = {(road.start, road.end) for road in roads if road.start != road.end}
    two_way = sum((end, start) in pairs for start, end in pairs)
    # Two one-way streets can join the same junctions, so a few edges have an opposite in any city.
    if two_way < 0.01 * len(pairs):
        notes.append(f"{graph.path}: {'almost ' * bool(two_way)}every street is one-way in this map")
    elif two_way == len(pairs) and not any(edge.directed for edge in edges):
        notes.append(f"{graph.path}: the graph is not directed, so every street is two-way")
    elif two_way == len(pairs) and len(edges) < len(graph.edges):
        notes.append(f"{graph.path}: no street is one-way, as in a map made for walking")
    return roads


def _open_edges(graph: Graph, notes: list[str]) -> list[Edge]:
    """Leave out the edges that are closed to cars. One with no `highway` is taken to be chosen for cars."""
    edges, closed = list[Edge](), Counter[str]()
    for edge in graph.edges:
        classes = edge.attributes.texts("highway")
        if not classes or _is_open(edge.attributes):
            edges.append(edge)
        else:
            closed["/".join(sorted(classes))] += 1
    kinds = f"their `highway` is {listed((kind for kind, _ in closed.most_common()), 4)}"
    if not edges:
        raise InputError(f"{graph.path}: no edge is open to cars by OpenStreetMap's tags; {kinds}")
    if closed:
        notes.append(
            f"{graph.path}: edges that are closed to cars are left out "
            f"({closed.total():,} of {len(graph.edges):,}); {kinds}"
        )
    unclassed = (edge.attributes for edge in edges if not edge.attributes.has("highway"))
    if barred := sum(not all(may_enter({"access": text}) for text in edge.texts("access")) for edge in unclassed):
        notes.append(f"{graph.path}: edges with no `highway` are all used, though `access` restricts {barred:,}")
    return edges


def _is_open(edge: Attributes) -> bool:
    """An edge that was merged from several ways is open only if all of them are."""
    values = {key: texts for key in ACCESS_KEYS if (texts := edge.texts(key))}
    return all(is_open(dict(zip(values, way, strict=True))) for way in product(*values.values()))


def _directions(edge: Edge) -> list[tuple[str, str]]:
    both = [(edge.source, edge.target), (edge.target, edge.source)]
    if edge.directed:
        return both[:1]
    # When OSMnx makes a graph undirected, it keeps each edge's direction in `from` and `to`.
    original = (str(edge.attributes.values.get("from")), str(edge.attributes.values.get("to")))
    one_way = str(edge.attributes.values.get("oneway")).lower() in ("true", "yes", "1")
    return [original] if one_way and original in both else both


def _speed(edge: Attributes, fallback_kmh: float) -> Speed:
    kmh = edge.amount(_SPEED_KMH)
    if kmh == 0:
        raise edge.error("its speed is 0; leave out an edge that cannot be driven")
    if kmh > 0:
        return Speed(kmh)
    limit = limit_kmh(";".join(edge.texts("maxspeed")))
    return Speed(limit) if limit else class_speed(edge.texts("highway"), fallback_kmh)


def _chains(roads: Sequence[_Road], frame: Frame, notes: list[str]) -> tuple[Floats, Ints, Ints, Ints]:
    """Put a node at each bend. Return all the positions, and each straight piece's start, end and road.

    The two directions of a street share their bends, so that a car there can set off either way.
    """
    bends: list[Point] = []
    chains: dict[tuple[int | Point, ...], list[int]] = {}
    start, end, sizes = [], [], []
    for road, points in zip(roads, _bends(roads, frame, notes), strict=True):
        if opposite := chains.get((road.end, *points[::-1], road.start)):
            chain = opposite[::-1]
        else:
            first = len(frame.xy_km) + len(bends)
            chain = [road.start, *range(first, first + len(points)), road.end]
            chains[road.start, *points, road.end] = chain
            bends += points
        start += chain[:-1]
        end += chain[1:]
        sizes.append(len(chain) - 1)
    xy_km = np.vstack([frame.xy_km, frame.to_km(np.reshape(bends, (-1, 2)))])
    return xy_km, np.array(start), np.array(end), np.repeat(np.arange(len(roads)), sizes)


def _bends(roads: Sequence[_Road], frame: Frame, notes: list[str]) -> list[list[Point]]:
    """Return the inner points of each road's geometry, in the order in which they are driven."""
    lines = [road.attributes.geometry() for road in roads]
    drawn = [n for n, line in enumerate(lines) if line]
    tips_km = frame.to_km(np.reshape([(lines[n][0], lines[n][-1]) for n in drawn], (-1, 2))).reshape(-1, 2, 2)
    nodes_km = frame.xy_km[[node for n in drawn for node in (roads[n].start, roads[n].end)]].reshape(-1, 2, 2)
    along, against = (np.linalg.norm(tips - nodes_km, axis=2).max(axis=1) for tips in (tips_km, tips_km[:, ::-1]))
    fits = np.minimum(along, against) <= _LOOSE_END_KM
    for n, fit, lean in zip(drawn, fits, along - against, strict=True):
        backward = lean > 0 if lean else roads[n].is_return
        lines[n] = lines[n][1:-1][:: -1 if backward else 1] if fit else []
    if not fits.all():
        notes.append(
            f"{roads[drawn[fits.argmin()]].attributes.place}: the geometry does not join the edge's nodes, "
            f"so the road is taken as straight ({(~fits).sum():,} like it)"
        )
    return lines

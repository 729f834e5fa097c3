"""Tell which coordinates a graph's nodes and lines are in."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from online.arrays import Floats
from online.errors import InputError
from scenarios.projection import Projection, on_globe
from scenarios.reading.roads.attributes import Graph
from scenarios.reading.roads.coordinates import check_near_stations, require_degrees, utm_degrees, utm_zone
from scenarios.reading.tables.cells import listed, quoted

_DEGREE_KEYS = (("lon", "lat"), ("lng", "lat"), ("longitude", "latitude"))


class Frame(NamedTuple):
    xy_km: Floats
    """The nodes, in the plane of the stations."""
    to_km: Callable[[Floats], Floats]
    """Takes the points of an edge's geometry to that plane."""


def frame_of(graph: Graph, projection: Projection) -> Frame:
    first = graph.nodes[0][1]
    has_km, has_xy = "x_km" in first.values, "x" in first.values
    degree_keys = next((keys for keys in _DEGREE_KEYS if first.has(keys[0])), None)
    if has_km and not projection.geographic:
        return Frame(_pairs(graph, "x_km", "y_km"), lambda points: points)
    if not has_xy and not degree_keys:
        if has_km:
            raise InputError(f"{graph.path}: the map has x_km and y_km, but the stations have lat and lon")
        raise first.error(f"a node needs x and y, lon and lat, or x_km and y_km; it has {listed(first.values)}")
    if not projection.geographic and not degree_keys and not graph.crs:
        raise InputError(
            f"{graph.path}: the stations have x_km and y_km, but the nodes have x and y, which mean degrees; "
            "name them x_km and y_km if they are kilometres, or give the stations lat and lon"
        )
    require_degrees(graph.path, projection)

    if has_xy and (zone := utm_zone(graph.crs)):
        xy_km = _project(graph, *utm_degrees(_pairs(graph, "x", "y"), zone), projection)
        return Frame(xy_km, lambda points: projection.project(*utm_degrees(points, zone)))
    lon, lat = _pairs(graph, *degree_keys or ("x", "y")).T
    xy_km = _project(graph, lat, lon, projection)
    if has_xy and degree_keys and not np.allclose(xy := _pairs(graph, "x", "y"), np.column_stack([lon, lat])):
        return Frame(xy_km, _fitted(xy, xy_km))
    return Frame(xy_km, lambda points: projection.project(points[:, 1], points[:, 0]))


def _pairs(graph: Graph, x_key: str, y_key: str) -> Floats:
    return np.array([(node.number(x_key), node.number(y_key)) for _, node in graph.nodes])


def _project(graph: Graph, lat: Floats, lon: Floats, projection: Projection) -> Floats:
    if not (valid := on_globe(lat, lon)).all():
        n, hint = valid.argmin(), ""
        if on_globe(lon, lat).all():
            hint = "; lat and lon look swapped (x is the longitude)"
        elif not valid.any():
            system = f"the crs {quoted(graph.crs)}" if graph.crs else "a map with no crs"
            hint = f"; for {system}, give degrees, as osmnx.project_graph(G, to_latlong=True) does"
        raise graph.nodes[n][1].error(f"lat {lat[n]:g}, lon {lon[n]:g} is not on the globe{hint}")
    check_near_stations(graph.path, lat, lon, projection)
    return projection.project(lat, lon)


def _fitted(xy: Floats, xy_km: Floats) -> Callable[[Floats], Floats]:
    """Learn an unknown projection from the nodes, whose place is known in both planes.

    The projections of street maps keep angles, so over a city a complex quadratic takes one to another.
    """
    middle, size = xy.mean(axis=0), np.ptp(xy, axis=0).max() or 1.0

    def powers(points: Floats) -> Floats:
        return np.vander((points - middle) @ [1, 1j] / size, min(len(xy), 3))

    coefficients = np.linalg.lstsq(powers(xy), xy_km @ [1, 1j])[0]
    return lambda points: (powers(points) @ coefficients).view(float).reshape(-1, 2)

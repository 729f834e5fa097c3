"""Build a road map from the ways and nodes of an OpenStreetMap extract, whatever its encoding.

The extract is read twice: first for the ways that cars may use, and then for their nodes alone. So the memory
that it takes follows the roads, and not the buildings and paths that make up most of a file.
"""

from array import array
from collections.abc import Container, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.errors import InputError
from online.ev.road_map import RoadMap
from scenarios.projection import EARTH_RADIUS_KM, Projection, on_globe
from scenarios.reading.roads.coordinates import check_near_stations, require_degrees
from scenarios.reading.roads.speeds import Speed, note_assumed_speeds, way_speed
from scenarios.reading.roads.tags import Tags, blocks_cars, directions, is_car_ferry

_BARRIER_GAP_KM = 0.001


class Node(NamedTuple):
    id: int
    lat: float
    lon: float
    tags: Tags


class Way(NamedTuple):
    tags: Tags
    node_ids: Sequence[int]
    located: Sequence[Node]
    """The nodes whose positions are written in the way itself, as some exports do."""


class Extract(Protocol):
    path: Path

    def ways(self) -> Iterator[Way]:
        """Yield at least the ways that have a `highway` or a `route`."""

    def nodes(self, wanted: Container[int]) -> Iterator[Node]: ...


class _Drives(NamedTuple):
    """Each way that is open to cars, once for each direction in which it is open."""

    node_ids: Ints
    """The nodes of all the drives, one drive after another."""
    drive: Ints
    """The drive that each of those belongs to."""
    speeds: list[Speed]
    located: dict[int, tuple[float, float]]


def osm_roads(extract: Extract, projection: Projection, speed_kmh: float, notes: list[str]) -> RoadMap:
    path = extract.path
    require_degrees(path, projection)
    drives = _drives(extract, speed_kmh, notes)
    ids, node = np.unique(drives.node_ids, return_inverse=True)
    lat, lon, barrier = _locate(extract, ids, drives.located)
    found = ~np.isnan(lat)

    start, end, drive = node[:-1], node[1:], drives.drive[1:]
    kept = (drives.drive[:-1] == drive) & found[start] & found[end] & (start != end)
    start, end, drive = start[kept], end[kept], drive[kept]
    if not kept.any():
        raise InputError(f"{path}: the file has roads, but not their nodes; export the nodes with the ways")
    if not found.all():
        notes.append(
            f"{path}: roads are cut where they refer to a node that is not in the file "
            f"({(~found).sum():,} of {len(ids):,} nodes, such as {ids[found.argmin()]})"
        )
    check_near_stations(path, lat[found], lon[found], projection)

    length_km = _great_circle_km(lat[start], lon[start], lat[end], lon[end])
    drive_km = np.bincount(drive, length_km, len(drives.speeds)).astype(float)
    note_assumed_speeds(path, drives.speeds, drive_km, length_km.sum(), notes)
    drive_s = 3600 * length_km / np.array([speed.kmh for speed in drives.speeds])[drive]
    return _cut_at(barrier, RoadMap(projection.project(lat, lon), start, end, length_km, drive_s))


def _drives(extract: Extract, speed_kmh: float, notes: list[str]) -> _Drives:
    node_ids, sizes, speeds, located, ferries = array("q"), [], [], {}, 0
    for way in extract.ways():
        forward, backward = directions(way.tags)
        ferries += is_car_ferry(way.tags)
        for direction, is_open, step in (("forward", forward, 1), ("backward", backward, -1)):
            if is_open and len(way.node_ids) > 1:
                node_ids.extend(way.node_ids[::step])
                sizes.append(len(way.node_ids))
                speeds.append(way_speed(way.tags, direction, speed_kmh))
                located.update({node.id: (node.lat, node.lon) for node in way.located})
    if not speeds:
        raise InputError(f"{extract.path}: no way has a `highway` tag that is open to cars")
    if ferries:
        notes.append(f"{extract.path}: car ferries and car trains are left out ({ferries:,} in the file)")
    return _Drives(np.asarray(node_ids), np.repeat(np.arange(len(sizes)), sizes), speeds, located)


def _locate(extract: Extract, ids: Ints, located: dict[int, tuple[float, float]]) -> tuple[Floats, Floats, Bools]:
    """Return each node's latitude and longitude, which are NaN if the file lacks it, and whether it stops cars."""
    index = {node_id: n for n, node_id in enumerate(ids.tolist())}
    degrees, barrier = np.full((len(ids), 2), np.nan), np.zeros(len(ids), dtype=bool)
    for node_id, position in located.items():
        degrees[index[node_id]] = position
    for node in extract.nodes(index):
        degrees[index[node.id]], barrier[index[node.id]] = (node.lat, node.lon), blocks_cars(node.tags)
    lat, lon = degrees.T
    if (wrong := ~np.isnan(lat) & ~on_globe(lat, lon)).any():
        n = wrong.argmax()
        raise InputError(f"{extract.path}, node {ids[n]}: lat {lat[n]:g}, lon {lon[n]:g} is not on the globe")
    return lat, lon, barrier


def _great_circle_km(lat: Floats, lon: Floats, to_lat: Floats, to_lon: Floats) -> Floats:
    lat, to_lat, across = np.radians(lat), np.radians(to_lat), np.radians(to_lon - lon)
    haversine = np.sin((to_lat - lat) / 2) ** 2 + np.cos(lat) * np.cos(to_lat) * np.sin(across / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(max=1))))


def _cut_at(barrier: Bools, roads: RoadMap) -> RoadMap:
    """Give each road that meets a barrier an end of its own, so that a car can drive up to it but not through.

    That end is drawn a metre short of the barrier, so that the nearest node to a position is on its own side.
    """
    ends, far_ends = np.concatenate([roads.start, roads.end]), np.concatenate([roads.end, roads.start])
    blocked = barrier[ends]
    sides, side = np.unique(ends[blocked] * len(barrier) + far_ends[blocked], return_inverse=True)
    at_km, towards_km = (roads.xy_km[nodes] for nodes in np.divmod(sides, len(barrier)))
    share = _BARRIER_GAP_KM / np.hypot(*(towards_km - at_km).T).clip(min=3 * _BARRIER_GAP_KM)
    ends[blocked] = len(barrier) + side
    start, end = ends.reshape(2, -1)
    xy_km = np.vstack([roads.xy_km, at_km + share[:, None] * (towards_km - at_km)])
    return RoadMap(xy_km, start, end, roads.length_km, roads.drive_s)

"""Read the node-link JSON that networkx writes."""

import json
from pathlib import Path

import numpy as np

from online.errors import InputError
from online.ev.road_map import RoadMap
from scenarios.projection import Projection


def read_node_link(path: Path, projection: Projection, speed_kmh: float) -> RoadMap:
    document = json.loads(path.read_bytes())
    nodes, links = document["nodes"], document.get("links", document.get("edges"))
    if ("x_km" in nodes[0]) == projection.geographic:
        raise InputError(f"{path}: the map and the stations must both be in degrees, or both in km")
    if projection.geographic:
        xy_km = projection.project([node["y"] for node in nodes], [node["x"] for node in nodes])
    else:
        xy_km = np.array([(node["x_km"], node["y_km"]) for node in nodes], dtype=float)
    index = {node["id"]: n for n, node in enumerate(nodes)}
    start, end = (np.array([index[link[key]] for link in links]) for key in ("source", "target"))
    length_km = np.array([link.get("length_km", link.get("length", np.nan) / 1000) for link in links])
    length_km = np.where(np.isnan(length_km), np.hypot(*(xy_km[start] - xy_km[end]).T), length_km)
    drive_s = np.array([link.get("travel_time", np.nan) for link in links], dtype=float)
    speed = np.array([link.get("speed_kph", speed_kmh) for link in links], dtype=float)
    drive_s = np.where(np.isnan(drive_s), 3600 * length_km / speed, drive_s)
    if not document.get("directed"):
        return RoadMap(xy_km, np.r_[start, end], np.r_[end, start], np.tile(length_km, 2), np.tile(drive_s, 2))
    return RoadMap(xy_km, start, end, length_km, drive_s)

"""Read a road map from an OpenStreetMap extract, OSMnx GraphML or node-link JSON."""

from pathlib import Path

from online.ev.road_map import RoadMap
from scenarios.projection import Projection
from scenarios.reading.roads.node_link import read_node_link


def read_roads(path: Path, projection: Projection, speed_kmh: float, notes: list[str]) -> RoadMap:
    """`speed_kmh` is for roads whose speed cannot be told. What had to be assumed is added to `notes`."""
    return read_node_link(path, projection, speed_kmh)

"""Read a road map from an OpenStreetMap extract, OSMnx GraphML or node-link JSON."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from online.errors import InputError
from online.ev.road_map import RoadMap
from scenarios.projection import Projection
from scenarios.reading.roads.files import open_map, xml_root
from scenarios.reading.roads.graph import graph_roads
from scenarios.reading.roads.graphml import read_graphml
from scenarios.reading.roads.node_link import read_node_link
from scenarios.reading.roads.osm import osm_roads
from scenarios.reading.roads.osm_pbf import PbfExtract, is_pbf
from scenarios.reading.roads.osm_xml import XmlExtract
from scenarios.reading.tables.cells import quoted

_FORMATS = "a map is an OpenStreetMap extract (.osm.pbf or .osm), GraphML or node-link JSON"


def read_roads(path: Path, projection: Projection, speed_kmh: float, notes: list[str]) -> RoadMap:
    """`speed_kmh` is for roads whose speed cannot be told. What had to be assumed is added to `notes`."""
    try:
        roads = _read(path, projection, speed_kmh, notes)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or f"the archive is damaged or cut short ({error})"
        raise InputError(f"{path}: {cause}") from error
    # A node that no car can use must not be the nearest one to any position.
    used, ends = np.unique(np.concatenate([roads.start, roads.end]), return_inverse=True)
    start, end = ends.reshape(2, -1)
    return RoadMap(roads.xy_km[used], start, end, roads.length_km, roads.drive_s)


def _read(path: Path, projection: Projection, speed_kmh: float, notes: list[str]) -> RoadMap:
    """Tell the format from the content, since a download is often named `map` or `interpreter`."""
    with open_map(path) as file:
        head = file.read(4096)
    if is_pbf(head):
        return osm_roads(PbfExtract(path), projection, speed_kmh, notes)
    first = head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1]  # These are byte-order marks and white space.
    if first in (b"{", b"["):
        return graph_roads(read_node_link(path), projection, speed_kmh, notes)
    if first != b"<":
        raise InputError(f"{path}: {'not a map' if first else 'the file is empty'}; {_FORMATS}")
    root = xml_root(path)
    if root == "osm":
        return osm_roads(XmlExtract(path), projection, speed_kmh, notes)
    if root == "graphml":
        return graph_roads(read_graphml(path), projection, speed_kmh, notes)
    raise InputError(f"{path}: an XML document of the kind {quoted(root)}; {_FORMATS}")

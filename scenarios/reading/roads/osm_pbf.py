"""Read the ways and nodes of an OpenStreetMap PBF file, with osmium."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from online.errors import InputError
from scenarios.reading.roads.osm import Node, Way


def is_pbf(head: bytes) -> bool:
    """A PBF file begins with the size and then the type of its first block."""
    return head.startswith(b"\x0a\x09OSMHeader", 4)


class PbfExtract:
    def __init__(self, path: Path) -> None:
        try:
            import osmium
        except ImportError as error:
            raise InputError(
                f"{path}: reading PBF needs osmium; run `pip install 'gridswap[osm]'`, or use an .osm file"
            ) from error
        with path.open("rb") as file:
            if not is_pbf(file.read(32)):
                raise InputError(f"{path}: a PBF file inside an archive; unpack it")
        self.path, self._osmium = path, osmium

    def ways(self) -> Iterator[Way]:
        with self._objects(self._osmium.osm.WAY) as ways:
            for way in ways.with_filter(self._osmium.filter.KeyFilter("highway", "route")):
                nodes = list(way.nodes)
                located = [Node(node.ref, node.lat, node.lon, {}) for node in nodes if node.location.valid()]
                yield Way(dict(way.tags), [node.ref for node in nodes], located)

    def nodes(self, wanted: Container[int]) -> Iterator[Node]:
        # osmium's IdFilter is quicker, but its bitmap over all ids takes 1.4 GB even for a town.
        with self._objects(self._osmium.osm.NODE) as nodes:
            for node in nodes:
                if node.id in wanted:
                    at, tags = node.location, dict(node.tags) if "barrier" in node.tags else {}
                    yield Node(node.id, at.lat_without_check(), at.lon_without_check(), tags)

    @contextmanager
    def _objects(self, kind: Any) -> Iterator[Any]:
        # osmium would download a relative path that begins like a URL, and would go by the name for the format.
        file = self._osmium.io.File(str(self.path.absolute()), "pbf")
        try:
            objects = self._osmium.FileProcessor(file, kind)
            if objects.header.has_multiple_object_versions:
                raise InputError(f"{self.path}: a history file; take one date from it with `osmium time-filter`")
            yield objects
        except (RuntimeError, UnicodeError) as error:
            raise InputError(f"{self.path}: the file is damaged or cut short ({error!s:.100})") from error

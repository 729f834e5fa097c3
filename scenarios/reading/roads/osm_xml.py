"""Read the ways and nodes of OpenStreetMap XML, as the website, Overpass, osmium and JOSM write it."""

import math
from collections.abc import Container, Iterator
from dataclasses import dataclass
from pathlib import Path

from online.errors import InputError
from scenarios.reading.roads.files import XmlElement, xml_elements
from scenarios.reading.roads.osm import Node, Way
from scenarios.reading.roads.tags import Tags
from scenarios.reading.tables.cells import quoted


@dataclass
class XmlExtract:
    path: Path

    def ways(self) -> Iterator[Way]:
        for _, children in self._objects("way"):
            tags = _tags(children)
            if "highway" in tags or "route" in tags:
                nodes = [child for child in children if child.name == "nd"]
                located = [self._node(node, "ref", {}) for node in nodes if "lat" in node.attributes]
                yield Way(tags, [self._id(node, "ref") for node in nodes], located)

    def nodes(self, wanted: Container[int]) -> Iterator[Node]:
        for node, children in self._objects("node"):
            if self._id(node, "id") in wanted:
                yield self._node(node, "id", _tags(children))

    def _objects(self, name: str) -> Iterator[tuple[XmlElement, list[XmlElement]]]:
        """Yield each object of one kind with its children, unless an editor has deleted it."""
        current, children = None, list[XmlElement]()
        for element in xml_elements(self.path):
            if element.depth > 1:
                if current:
                    children.append(element)
                continue
            if current:
                yield current, children
            if element.name == "remark" and "error" in (remark := "".join(element.text).strip()):
                raise InputError(f"{self.path}, line {element.line}: the download is incomplete: {remark:.100}")
            deleted = element.attributes.get("action") == "delete" or element.attributes.get("visible") == "false"
            current, children = element if element.name == name and not deleted else None, []
        if current:
            yield current, children

    def _node(self, element: XmlElement, id_key: str, tags: Tags) -> Node:
        return Node(self._id(element, id_key), self._degrees(element, "lat"), self._degrees(element, "lon"), tags)

    def _id(self, element: XmlElement, key: str) -> int:
        text = element.attributes.get(key, "").strip()
        if not text.removeprefix("-").isdecimal() or len(text) > 18:
            raise self._error(element, key, "an id")
        return int(text)

    def _degrees(self, element: XmlElement, key: str) -> float:
        try:
            value = float(element.attributes.get(key, ""))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self._error(element, key, "a number")
        return value

    def _error(self, element: XmlElement, key: str, expected: str) -> InputError:
        text = element.attributes.get(key)
        cause = (
            f"<{element.name}> has no `{key}`" if text is None else f"`{key}` is {quoted(text)}, not {expected}"
        )
        return InputError(f"{self.path}, line {element.line}: {cause}")


def _tags(children: list[XmlElement]) -> Tags:
    return {
        tag.attributes.get("k", ""): tag.attributes.get("v", "").strip() for tag in children if tag.name == "tag"
    }

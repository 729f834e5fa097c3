"""A graph as GraphML and node-link JSON hold it: nodes and edges with attributes, which may all be text."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from online.errors import InputError
from scenarios.reading.tables.cells import quoted

Point: TypeAlias = tuple[float, float]

_LINESTRING = re.compile(r"LINESTRING\s*Z?\s*\(([^()]*)\)", re.IGNORECASE)
_ABSENT = ("", "nan", "None")
_LARGEST = 1e12
"""No coordinate, length or time is this large, and sums of smaller ones cannot overflow."""


@dataclass(frozen=True, slots=True)
class Attributes:
    place: str
    """The file and the place in it, as a message begins."""
    values: dict[str, Any]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def has(self, key: str) -> bool:
        return key in self.values and str(self.values[key]).strip() not in _ABSENT

    def texts(self, key: str) -> list[str]:
        """Return a key's values in lower case. OSMnx lists them when it merges ways, as text in GraphML."""
        if not self.has(key):
            return []
        text = str(self.values[key]).strip()
        parts = [part.strip(" '\"") for part in text[1:-1].split(",")] if text.startswith("[") else [text]
        return [part.lower() for part in parts if part not in _ABSENT]

    def number(self, key: str) -> float:
        if not self.has(key):
            raise self.error(f"it has no `{key}`")
        text = str(self.values[key])
        try:
            return _finite(text)
        except ValueError:
            raise self.error(f"`{key}` is {quoted(text)}, not a number") from None

    def amount(self, units: dict[str, float]) -> float:
        """Return the value of the first of these keys that is given, times that key's factor, or else NaN."""
        for key, factor in units.items():
            if self.has(key):
                if (value := self.number(key)) < 0:
                    raise self.error(f"`{key}` is {value:g}, which is negative")
                return value * factor
        return math.nan

    def geometry(self) -> list[Point]:
        """Return the points of a line given as WKT, as GeoJSON or as a list of pairs."""
        if not self.has("geometry"):
            return []
        line = self.values["geometry"]
        try:
            if isinstance(line, str):
                wkt = _LINESTRING.fullmatch(line.strip())
                line = [point.split() for point in wkt[1].split(",")] if wkt else json.loads(line)
            points = line["coordinates"] if isinstance(line, dict) else line
            return [(_finite(x), _finite(y)) for x, y, *_ in points]
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise self.error(f"`geometry` is {quoted(str(self.values['geometry']))}, not a line") from None


class Edge(NamedTuple):
    source: str
    target: str
    directed: bool
    attributes: Attributes


class Graph(NamedTuple):
    path: Path
    crs: str
    nodes: list[tuple[str, Attributes]]
    edges: list[Edge]


def _finite(value: Any) -> float:
    if not abs(number := float(value)) < _LARGEST:
        raise ValueError(value)
    return number

"""The engine's own lists of commands, options, classes and properties, and its way of finding a name in one."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from online.utility.unbalanced.engine import new_engine
from scenarios.reading.feeders.opendss.syntax import BadLine, Field
from scenarios.reading.tables.cells import quoted
from scenarios.reading.validation import suggestion


def words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


class Names:
    """A list in which a name is found whole, or else as the start of the first entry that starts so."""

    def __init__(self, kind: str, names: Iterable[str]) -> None:
        self._kind, self._names = kind, tuple(names)
        backwards = list(enumerate(name.lower() for name in self._names))[::-1]
        self._index = {name[:end]: i for i, name in backwards for end in range(1, len(name))}
        self._index |= {name: i for i, name in backwards}

    def full(self, word: str) -> str:
        return self._names[self._find(word)]

    def named(self, fields: Iterable[Field]) -> Iterator[Field]:
        """Give each field its full name. One without a name takes the entry after that of the field before it."""
        index = -1
        for name, value, enclosed in fields:
            index = self._find(name) if name else index + 1
            if index == len(self._names):
                raise BadLine(f"no {self._kind} is left for the value {quoted(value)}")
            yield Field(self._names[index], value, enclosed)

    def _find(self, word: str) -> int:
        if (index := self._index.get(word.lower())) is None:
            hint = suggestion(word[:40], self._names)
            raise BadLine(f"unknown {self._kind} {quoted(word)}" + (f"; {hint}" if hint else ""))
        return index


@dataclass(frozen=True)
class ObjectClass:
    name: str
    properties: Names
    types: dict[str, str]
    """The engine's name for the type of each property. That of a file's name is `File`."""
    in_circuit: bool
    """Whether its objects are elements of the circuit, and not shared data such as line codes."""


@dataclass(frozen=True)
class Vocabulary:
    commands: Names
    options: Names
    classes: dict[str, ObjectClass]
    """By name in lower case. A class's name cannot be abbreviated."""

    def object_class(self, word: str) -> ObjectClass:
        if (found := self.classes.get(word.lower())) is None:
            hint = suggestion(word[:40], [known.name for known in self.classes.values()])
            raise BadLine(f"unknown class {quoted(word)}" + (f"; {hint}" if hint else ""))
        return found


@cache
def vocabulary() -> Vocabulary:
    engine = new_engine()
    executive, api = engine.Executive, engine._api_util
    # dss-python has no wrapper for this call, which alone gives the types of the properties.
    schema = json.loads(api.get_string(api.lib.DSS_ExtractSchema(api.ctx, False)))
    return Vocabulary(
        Names("command", map(executive.Command, range(1, executive.NumCommands + 1))),
        Names("option", map(executive.Option, range(1, executive.NumOptions + 1))),
        {entry["name"].lower(): _object_class(entry["name"], entry["properties"]) for entry in schema["classes"]},
    )


def _object_class(name: str, properties: Sequence[dict[str, Any]]) -> ObjectClass:
    types = {entry["name"]: "File" if "IsFilename" in entry["flags"] else entry["type"] for entry in properties}
    return ObjectClass(name, Names(f"{name} property", types), types, "Enabled" in types)

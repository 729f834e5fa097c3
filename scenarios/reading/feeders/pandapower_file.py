"""Read the tables of a file written by `pandapower.to_json`, as plain data.

pandapower's own loader imports the modules and builds the classes that a file names, which is unsafe for a file
from someone else. The tables are ordinary JSON (pandas' "split" layout), so they are read as such.
"""

import json
from dataclasses import dataclass
from math import isnan
from pathlib import Path
from typing import Any

from online.errors import InputError
from scenarios.reading.feeders.common import MAX_MAGNITUDE, MAX_ROWS, read_text

MAX_FILE_MB = 200
FORMATS = ("2", "3")
"""The major versions that are understood. Version 1 had powers in kW, with other signs."""


@dataclass(frozen=True)
class Element:
    """One row of a table. It `has` a column unless the value is absent, null or NaN."""

    path: Path
    table: str
    index: Any
    cells: dict[str, Any]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {self.table} {self.index}: {cause}")

    def has(self, column: str) -> bool:
        value = self.cells.get(column)
        return not (value is None or (isinstance(value, float) and isnan(value)))

    def number(self, column: str, default: float | None = None) -> float:
        if not self.has(column):
            if default is None:
                raise self.error(f"{column} is missing")
            return default
        value = self.cells[column]
        if isinstance(value, int | float) and (abs(value) < MAX_MAGNITUDE or value == default):
            return float(value)
        raise self.error(f"{column} is {value!r:.40}, not a usable number")

    def positive(self, column: str, default: float | None = None) -> float:
        if not (value := self.number(column, default)) > 1 / MAX_MAGNITUDE:
            raise self.error(f"{column} is {value:g}, not a positive number")
        return value

    def whole(self, column: str) -> int:
        if not (value := self.number(column)).is_integer():
            raise self.error(f"{column} is {value:g}, not a whole number")
        return int(value)

    def flag(self, column: str, default: bool = False) -> bool:
        if self.has(column) and self.cells[column] not in (0, 1):
            raise self.error(f"{column} is {self.cells[column]!r:.40}, not true or false")
        return bool(self.cells[column]) if self.has(column) else default

    def text(self, column: str) -> str:
        return str(self.cells[column]) if self.has(column) else ""

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", default=True)


@dataclass(frozen=True)
class Net:
    tables: dict[str, list[Element]]
    """Every table except those of results."""
    f_hz: float
    options: Element
    """The power flow options that were stored with `set_user_pf_options`."""

    def __getitem__(self, table: str) -> list[Element]:
        return self.tables.get(table, [])


def read_net(path: Path) -> Net:
    entries = _parse(read_text(path, MAX_FILE_MB), str(path))
    if isinstance(entries, dict) and entries.get("_class") == "pandapowerNet":
        entries = entries.get("_object")
        entries = _parse(entries, str(path)) if isinstance(entries, str) else entries
    if not isinstance(entries, dict) or not _is_table(entries.get("bus")):
        raise InputError(f"{path}: this is not a network written by pandapower.to_json")
    version = str(entries.get("format_version") or entries.get("version"))
    if version.partition(".")[0] not in FORMATS:
        raise InputError(f"{path}: format {version:.20} is not supported; save it again with pandapower 2 or 3")
    tables = {
        name: _elements(path, name, entry)
        for name, entry in entries.items()
        if _is_table(entry) and not name.startswith(("res_", "_"))
    }
    f_hz = Element(path, "net", "settings", {"f_hz": _scalar(entries.get("f_hz"), path)}).positive("f_hz")
    stored = entries.get("user_pf_options")
    options = {name: _scalar(value, path) for name, value in stored.items()} if isinstance(stored, dict) else {}
    return Net(tables, f_hz, Element(path, "net", "user_pf_options", options))


def _scalar(value: Any, path: Path) -> Any:
    """Unwrap a numpy scalar, which is saved as an object that holds its text."""
    if isinstance(value, dict) and value.get("_module") == "numpy" and isinstance(value.get("_object"), str):
        return _parse(value["_object"], str(path))
    return value.get("_object", value) if isinstance(value, dict) else value


def _parse(text: str, place: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{place}: this is not valid JSON ({error})") from error


def _is_table(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _elements(path: Path, name: str, entry: dict[str, Any]) -> list[Element]:
    frame = entry.get("_object")
    frame = _parse(frame, f"{path}: table {name}") if isinstance(frame, str) else frame
    match frame:
        case {"columns": list(columns), "index": list(index), "data": list(data)} if len(index) == len(data):
            if len(data) > MAX_ROWS:
                raise InputError(f"{path}: table {name} has more than the limit of {MAX_ROWS:,} rows")
            if all(isinstance(row, list) and len(row) == len(columns) for row in data):
                names = [str(column) for column in columns]
                return [
                    Element(path, name, label, dict(zip(names, row, strict=True)) | {"index": label})
                    for label, row in zip(index, data, strict=True)
                ]
        case dict() if (
            entry.get("orient") == "columns" and "in_service" not in frame and name not in ("bus", "switch")
        ):
            return []  # A table with several index levels holds profiles or characteristics, never elements.
    raise InputError(f"{path}: table {name} is damaged: its columns, index and data do not match")

"""Find the table in a JSON document, and read it as rows.

A table is a list of objects, a list of lists, an object of equally long columns, an object whose members are
records keyed by their time, or the features of a GeoJSON file. It may be nested anywhere in the document.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from online.errors import InputError
from scenarios.reading.tables import limits
from scenarios.reading.tables.cells import Rows, is_value, listed, quoted
from scenarios.reading.tables.dialect import setting
from scenarios.reading.tables.header import WantedColumns
from scenarios.reading.tables.jsonl import COMMENT_MARKS, DECODER, Members, record_cells

_LONGITUDE_AND_LATITUDE = re.compile(r"CRS:?84|\b(?:4326|4258|4269|4283)$")
_DEEPEST = 6


class _Table(NamedTuple):
    key: str
    """The dotted path to it, or "" if it is the whole document."""
    records: list[Any]
    """Each is an object, or a list of cells if the table has no keys."""


def is_json_lines(head: list[str]) -> bool:
    """Whether these first lines have several JSON objects, one a line, and so are not one document."""
    lines = [
        text for line in head if (text := line.strip().lstrip("\ufeff")) and not text.startswith(COMMENT_MARKS)
    ]
    return len(lines) > 1 and lines[0].startswith("{") and lines[0].endswith("}") and lines[1].startswith("{")


def document_rows(file: TextIO, wanted: WantedColumns) -> tuple[Rows, str]:
    """Return the header and each record with its number from 1, and the text that the document has beside them."""
    try:
        document = _parse(file, wanted.path)
        table = _choose(list(_tables(document, "", wanted.path, 0)), wanted)
    except RecursionError as error:
        raise InputError(f"{wanted.path}, line 1: the JSON is nested too deeply") from error
    remarks = (
        f"{key}: {value}" for key, value in _object(document).items() if table.key and isinstance(value, str)
    )
    return _rows(table, wanted.path), "\n".join(remarks)


def _rows(table: _Table, path: Path) -> Rows:
    if not table.records or isinstance(table.records[0], Members):
        records = [_cells(record, f"{path}, record {n}") for n, record in enumerate(table.records, 1)]
        header = list({key: None for record in records for key in record})
        if len(header) > limits.MAX_COLUMNS:
            raise InputError(f"{path}: over the limit of {limits.MAX_COLUMNS:,} different keys")
        yield 0, header
        yield from ((n, [record.get(key, "") for key in header]) for n, record in enumerate(records, 1))
    else:
        for n, values in enumerate(table.records, 1):
            keyed = Members((str(position), value) for position, value in enumerate(values))
            yield n, list(_cells(keyed, f"{path}, record {n}").values())


def _parse(file: TextIO, path: Path) -> Any:
    file.seek(0)
    text = file.read(limits.MAX_JSON_BYTES + 1)
    if len(text) > limits.MAX_JSON_BYTES:
        raise InputError(f"{path}: over the limit of {limits.MAX_JSON_BYTES:,} bytes; write it as JSON Lines")
    try:
        return DECODER.decode(re.sub(r"(?m)^\s*(?:#|//).*", lambda comment: "\n" * comment[0].count("\n"), text))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from error


def _cells(record: Members, place: str) -> dict[str, str]:
    try:
        return record_cells(record)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{place}: {error!s:.60}") from error


def _tables(node: Any, key: str, path: Path, depth: int) -> Iterator[_Table]:
    """Yield everything at or below `node` that could be the table."""
    if not isinstance(node, list) or depth > _DEEPEST:
        return
    if not isinstance(node, Members):
        if (node or not depth) and all(type(item) is type(node[0]) and isinstance(item, list) for item in node):
            yield _Table(key, node)
        for number, item in enumerate(node if len(node) <= 20 else (), 1):
            if isinstance(item, Members):
                yield from _nested(item, f"{key}.{number}", path, depth)
        return
    members = dict(node)
    if members.get("type") in ("FeatureCollection", "Feature"):
        yield _Table(key, _features(members, path))
        return
    if not depth:
        yield _Table(key, [node])
    if records := _from_columns(members) or _from_keyed(node):
        yield _Table(key, records)
    if records := _from_named_lists(members):
        yield _Table(f"{key}.data".lstrip("."), records)
    elif len(node) <= limits.MAX_COLUMNS:
        yield from _nested(node, key, path, depth)


def _nested(node: Members, key: str, path: Path, depth: int) -> Iterator[_Table]:
    for name, value in node:
        yield from _tables(value, f"{key}.{name}".lstrip("."), path, depth + 1)


def _from_columns(members: dict[str, Any]) -> list[Members]:
    """Read `{"time": [...], "price": [...]}`, or the same with each column keyed by row, as pandas writes it."""
    lists = {k: v for k, v in members.items() if type(v) is list and v and not isinstance(v[0], list)}
    if len(lists) > 1 and len({len(column) for column in lists.values()}) == 1:
        return [Members(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    columns = {k: dict(v) for k, v in members.items() if isinstance(v, Members) and v and is_value(v[0][0])}
    if len(columns) < len(members) or any(map(is_value, columns)):
        return []
    rows = {row: None for column in columns.values() for row in column}
    return [
        Members([("key", row), *((name, column.get(row)) for name, column in columns.items())]) for row in rows
    ]


def _from_keyed(node: Members) -> list[Members]:
    """Read `{"2026-01-05 00:00": {...}, ...}`. The keys become the column `key`."""
    if not all(isinstance(record, Members) and is_value(key) for key, record in node):
        return []
    return [Members([("key", key), *record]) for key, record in node]


def _from_named_lists(members: dict[str, Any]) -> list[Members]:
    """Read `{"columns": [...], "data": [[...], ...]}`. The names may also be under `fields`, as objects."""
    names, data = members.get("columns", members.get("fields")), members.get("data")
    if type(names) is not list or type(data) is not list:
        return []
    header = [str(dict(name).get("name") if isinstance(name, Members) else name) for name in names]
    fits = all(type(row) is list and len(row) == len(header) for row in data)
    return [Members(zip(header, row, strict=True)) for row in data] if fits else []


def _features(collection: dict[str, Any], path: Path) -> list[Members]:
    """Turn GeoJSON features into records of their properties, their `id`, and their point's `lon` and `lat`."""
    crs = record_cells(Members([("crs", collection.get("crs"))])).get("crs.properties.name", "CRS84")
    if not _LONGITUDE_AND_LATITUDE.search(crs):
        raise InputError(f"{path}: its coordinates are in {quoted(crs)}; export it in WGS 84 (EPSG:4326)")
    features = collection.get("features") if "features" in collection else [Members(collection.items())]
    records = []
    for number, feature in enumerate(features if type(features) is list else [None], 1):
        members = _object(feature)
        geometry, properties = _object(members.get("geometry")), _object(members.get("properties"))
        point = geometry.get("coordinates", [None, None])
        if geometry.get("type") == "MultiPoint" and type(point) is list and len(point) == 1:
            point = point[0]
        if not members or type(point) is not list or len(point) < 2 or isinstance(point[0], list):
            kind = geometry.get("type", "not a feature")
            raise InputError(f"{path}, record {number}: it is {kind!s:.20}, and a position must be a Point")
        identity = {"id": members["id"]} if "id" in members and "id" not in map(str.lower, properties) else {}
        position = {"lon": point[0], "lat": point[1]}
        kept = {key: value for key, value in properties.items() if key.lower() not in position}
        records.append(Members((identity | position | kept).items()))
    return records


def _object(value: Any) -> dict[str, Any]:
    return dict(value) if isinstance(value, Members) else {}


def _choose(tables: list[_Table], wanted: WantedColumns) -> _Table:
    """Return the table that `sheet` names, or else the one that has the most wanted columns."""
    path, choice = wanted.path, wanted.dialect.sheet
    if not tables:
        raise InputError(f"{path}: the JSON document holds no list of records")
    if choice is not None:
        if not (named := [table for table in tables if table.key == str(choice)]):
            raise InputError(f"{path}: `sheet` = {choice!r} is not among {listed(t.key for t in tables)}")
        tables = named

    def merit(table: _Table) -> tuple[int, bool]:
        first = table.records[:20]
        keyed = not first or isinstance(first[0], Members)
        keys = [key for record in first for key in _cells(record, f"{path}, line 1")] if keyed else []
        # A column that holds whole lists is a sign that the table lies deeper.
        flat = not keyed or not any(type(value) is list for record in first for _, value in record)
        return wanted.score(list(dict.fromkeys(keys))), flat and len(table.records) > 1

    merits = [merit(table) for table in tables]
    best = [table for table, each in zip(tables, merits, strict=True) if each == max(merits)]
    if len(best) > 1 and max(merits)[0] + len(wanted.numbered) and all(table.key for table in best):
        rivals, example = listed(table.key for table in best), setting("sheet", best[0].key)
        raise InputError(f"{path}: {rivals} could each be the table; choose with `sheet`, as in {example}")
    return max(best, key=lambda table: len(table.records))

"""Read a JSON Lines file as rows. The header is every key of any line; nested keys are joined with a dot."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from online.errors import InputError
from scenarios.reading.tables.cells import Rows
from scenarios.reading.tables.limits import MAX_COLUMNS
from scenarios.reading.tables.numbers import unambiguous

COMMENT_MARKS = ("#", "//")


class Members(list[tuple[str, Any]]):
    """An object's members, kept as a list so that a repeated key is seen."""


# Numbers stay text, as in every other format: an id of 20 digits must keep them all.
DECODER = json.JSONDecoder(object_pairs_hook=Members, parse_int=str, parse_float=unambiguous, parse_constant=str)


def jsonl_rows(file: TextIO, path: Path) -> Rows:
    """Yield the header and then the rows. Any line may bring a new key, so the file is read twice."""
    header: dict[str, str] = {}
    for line, values in _objects(file, path):
        header |= values
        if len(header) > MAX_COLUMNS:
            raise InputError(f"{path}, line {line}: over the limit of {MAX_COLUMNS:,} different keys")
    yield 1, list(header)
    for line, values in _objects(file, path):
        yield line, [values.get(key, "") for key in header]


def _objects(file: TextIO, path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    file.seek(0)
    for line, text in enumerate(file, start=1):
        text = text.strip().lstrip("\ufeff")
        if not text or text.startswith(COMMENT_MARKS):
            continue
        try:
            members = DECODER.decode(text)
            if not isinstance(members, Members):
                raise ValueError("it is another kind of value")
            values = record_cells(members)
        except (ValueError, RecursionError) as error:
            cause = error.msg if isinstance(error, json.JSONDecodeError) else str(error)[:60]
            raise InputError(f"{path}, line {line}: each line must be one JSON object ({cause})") from error
        yield line, values


def record_cells(members: Members) -> dict[str, str]:
    """Return an object's values as text, by dotted key. Raise `ValueError` if that cannot be done faithfully."""
    pairs = list(_flattened(members, ""))
    values = dict(pairs)
    if len(values) < len(pairs):
        raise ValueError("a key is repeated")
    "".join([*values, *values.values()]).encode()  # This raises on a lone surrogate.
    return values


def _flattened(members: Members, prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in members:
        if isinstance(value, str):
            yield prefix + key, value
        elif isinstance(value, Members):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, "" if value is None else json.dumps(value)

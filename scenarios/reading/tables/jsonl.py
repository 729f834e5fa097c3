"""Rows of a JSON Lines file. Its header is every key of any line; nested keys are joined with a dot."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from online.errors import InputError
from scenarios.reading.tables.limits import MAX_COLUMNS
from scenarios.reading.tables.numbers import unambiguous

COMMENT_MARKS = ("#", "//")


class _Members(list[tuple[str, Any]]):
    """An object's members, kept as a list so that a repeated key is seen."""


# Numbers stay text, as in every other format: an id of 20 digits must keep them all.
_DECODER = json.JSONDecoder(object_pairs_hook=_Members, parse_int=str, parse_float=unambiguous, parse_constant=str)


def jsonl_rows(lines: Iterable[str], path: Path, header: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The data rows. `header` grows as keys appear, so a row may be shorter than it ends up."""
    positions: dict[str, int] = {}
    for line, text in enumerate(lines, start=1):
        text = text.strip().lstrip("\ufeff")
        if not text or text.startswith(COMMENT_MARKS):
            continue
        try:
            members = _DECODER.decode(text)
            if not isinstance(members, _Members):
                raise ValueError("it is another kind of value")
            pairs = list(_flattened(members, ""))
            values = dict(pairs)
            if len(values) < len(pairs):
                raise ValueError("a key is repeated")
            if "\\u" in text:
                "".join([*values, *values.values()]).encode()
        except (ValueError, RecursionError) as error:
            cause = error.msg if isinstance(error, json.JSONDecodeError) else str(error)[:60]
            raise InputError(f"{path}, line {line}: each line must be one JSON object ({cause})") from error
        if not values.keys() <= positions.keys():
            for key in values:
                positions.setdefault(key, len(positions))
            if len(positions) > MAX_COLUMNS:
                raise InputError(f"{path}, line {line}: over the limit of {MAX_COLUMNS:,} different keys")
            header[:] = positions
        yield line, [values.get(key, "") for key in header]


def _flattened(members: _Members, prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in members:
        if isinstance(value, str):
            yield prefix + key, value
        elif isinstance(value, _Members):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, "" if value is None else json.dumps(value)

"""CSV files whose bytes depend on their values alone, and whose text stays text in a spreadsheet."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_NUMBER = re.compile(r"-\d+(\.\d+)?")


def cell(value: object) -> str:
    """A number gets ten significant digits. Text that a spreadsheet would run gets an apostrophe in front."""
    if isinstance(value, float):
        return format(value + 0.0, ".10g")
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return "" if value is None else str(value)


def line(values: Iterable[object]) -> str:
    """One row as text, quoted as in RFC 4180, so that it can be made once and written many times."""
    cells = (
        '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
        for text in map(cell, values)
    )
    return (",".join(cells) or '""') + "\n"


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Write a text file that appears whole or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def csv_writer(path: Path, header: Sequence[str]) -> Iterator[Callable[[Iterable[object]], None]]:
    """Yield a function that writes one row."""
    with replacing(path) as file:

        def write(values: Iterable[object]) -> None:
            file.write(line(values))

        write(header)
        yield write

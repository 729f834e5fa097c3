"""CSV files whose bytes depend on their values alone, and whose text stays text in a spreadsheet."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"-\d+(\.\d+)?")


def cell(value: object) -> str:
    """Numbers get ten significant digits. Text that a spreadsheet would run gets an apostrophe in front."""
    if isinstance(value, float):
        return format(value + 0.0, ".10g")
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return "" if value is None else str(value)


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A text file that appears whole or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def sheet(path: Path, header: Sequence[str]) -> Iterator[Callable[[Iterable[object]], None]]:
    """Yields a function that writes one row."""
    with replacing(path) as file:
        usual = csv.writer(file, lineterminator="\n")
        quoting = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL)

        def write(values: Iterable[object]) -> None:
            cells = [cell(value) for value in values]
            # The csv module quotes a lone carriage return only if it is in the line ending.
            (quoting if any("\r" in text for text in cells) else usual).writerow(cells)

        write(header)
        yield write

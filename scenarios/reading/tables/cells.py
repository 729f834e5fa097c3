"""Tell from its shape alone what a cell or a row holds, and quote cells in messages."""

import re
from collections.abc import Generator, Iterable, Sequence
from typing import TypeAlias

from scenarios.reading.tables.numbers import is_money, is_number

Rows: TypeAlias = Generator[tuple[int, list[str]], None, None]
"""Each row's line number and cells. The first row is the header."""

INVISIBLE = " \t\r\n\xa0\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"
_TIME = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d|\d+:\d\d|.{3,20}\d{4},? \d\d?:\d\d")


def is_time(cell: str) -> bool:
    """Whether the cell begins like a date or a time of day."""
    return bool(_TIME.match(cell.strip()))


def is_value(cell: str) -> bool:
    """Whether the cell is a number or a time, which a header or a line of prose seldom is."""
    return is_number(cell.removesuffix("%")) or is_time(cell) or is_money(cell)


def is_data(cells: Sequence[str]) -> bool:
    """Whether at least half of a row's cells are values."""
    filled = [cell for cell in cells[:50] if cell.strip()]
    return 2 * sum(map(is_value, filled)) >= max(len(filled), 1)


def first_of_data(rows: Sequence[Sequence[str]]) -> int:
    """Return the index at which the run of data that ends with the last row begins, or else that row's own."""
    first = len(rows) - 1
    for index in reversed(range(first) if any(map(is_value, rows[first][:50])) else ()):
        if len(rows[index]) > 1 and any(map(is_value, rows[index][:50])):
            first = index
        elif any(rows[index]):
            break
    return first


def quoted(text: str) -> str:
    """Quote a user's text, shortened to fit a one-line message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(texts: Iterable[str], most: int = 12) -> str:
    """Quote the first few of a user's texts, to fit a one-line message."""
    shown = [quoted(text) for text in texts if text]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")

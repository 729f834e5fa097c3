"""Keep the rows that the `where` key picks from a file of several series."""

import re
from collections.abc import Iterator, Mapping, Sequence

from online.errors import InputError
from scenarios.reading.tables.cells import INVISIBLE, listed, quoted
from scenarios.reading.tables.column import header_key
from scenarios.reading.tables.footer import Row


def selected_rows(
    rows: Iterator[Row], header: Sequence[str], where: Mapping[str, str | Sequence[str]], place: str
) -> Iterator[Row]:
    """Yield the rows that have one of the given values under each of the given headers."""
    for name, values in where.items():
        rows = _matching(rows, _position(name, header, place), name, values, place)
    return rows


def _position(name: str, header: Sequence[str], place: str) -> int:
    keys = [header_key(cell) for cell in header]
    if name in header:
        return header.index(name)
    if header_key(name) in keys:
        return keys.index(header_key(name))
    if name.isdecimal() and 1 <= int(name[:9]) <= len(header):
        return int(name) - 1
    raise InputError(f"{place}: `where` names the column {quoted(name)}, but the header has {listed(header)}")


def _matching(
    rows: Iterator[Row], position: int, name: str, values: str | Sequence[str], place: str
) -> Iterator[Row]:
    values = [values] if isinstance(values, str) else values
    chosen = {_plain(value): value for value in values}
    unseen, seen = dict(chosen), dict[str, None]()
    for row in rows:
        if (cell := _plain(row[1][position])) in chosen:
            unseen.pop(cell, None)
            yield row
        elif len(seen) < 10_000:
            seen[row[1][position]] = None
    if unseen:
        others = f"; it has {listed(seen)}" if seen else ""
        raise InputError(
            f"{place}: `where` asks for {listed(unseen.values())}, which {quoted(name)} lacks{others}"
        )


def _plain(cell: str) -> str:
    """Reduce a value to the form in which it is compared. Exports add `.0` to whole numbers."""
    cell = cell.strip(INVISIBLE).casefold()
    return cell[:-2] if cell.endswith(".0") and re.fullmatch(r"-?\d+", cell[:-2]) else cell

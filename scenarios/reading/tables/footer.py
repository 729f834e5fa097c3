"""Leave out what stands below a table: rows of totals, and a legend."""

import math
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from online.errors import InputError
from scenarios.reading.tables.cells import is_time, is_value, quoted
from scenarios.reading.tables.column import Column
from scenarios.reading.tables.limits import FOOTER_LINES
from scenarios.reading.tables.table import InputTable

Row = tuple[int, list[str]]

_SUMS = "(?:sub)?totals?|sum|summe|gesamt|\u5408\u8a08"
_STATISTICS = "average|avg|mean|min|minimum|max|maximum|mittelwert|\u5e73\u5747"
_LABEL = r"(?i)(?:(?:grand|daily|annual) )?(?:{})\.?(?: ?\(.*\))?:?"
_SUM, _SUMMARY = re.compile(_LABEL.format(_SUMS)), re.compile(_LABEL.format(f"{_SUMS}|{_STATISTICS}"))
_WORD = re.compile(r"[^\W\d_]{2}")


def above_footer(rows: Iterator[Row], wanted: Mapping[int, Column], notes: list[str]) -> Iterator[Row]:
    """Yield the rows of data, and note what follows them. `wanted` maps a position to the column read there."""
    if (first := next(rows, None)) is None:
        return
    yield first
    before, tail = first, deque[Row]()
    for row in rows:
        tail.append(row)
        if len(tail) > FOOTER_LINES:
            yield (before := tail.popleft())
    start = _footer_start(first[1], [before, *tail], wanted)
    yield from list(tail)[:start]
    if start < len(tail):
        line, cells = tail[start]
        text = quoted(next(cell for cell in cells if cell.strip()).strip())
        below = " and all below it" if start + 1 < len(tail) else ""
        notes.append(f"line {line} ({text}){below} is taken for a total or a legend, and is left out")


def _footer_start(first: list[str], rows: Sequence[Row], wanted: Mapping[int, Column]) -> int:
    """Return how many of `rows[1:]` are data. A doubtful row counts as data, where it will be refused by line."""
    required = [position for position, column in wanted.items() if column.required]
    valued = [position for position in wanted if is_value(first[position])]
    start = len(rows) - 1
    for index, ((line_above, _), (line, cells)) in reversed(list(enumerate(pairwise(rows)))):
        (position, label), *others = [(i, cell.strip()) for i, cell in enumerate(cells) if cell.strip()]
        above = first[position] if position < len(first) else ""
        total = _SUMMARY.fullmatch(label) and not _could_be_data(cells, position, first, wanted)
        no_values = bool(valued) and not is_value(label) and not any(is_value(cells[i]) for i in valued)
        if not (total or no_values or (is_time(above) and not re.search(r"\d", label))):
            break
        # Where a name is all that a row needs, a few words such as `North Gate` are a name.
        spaces = 3 if required == [position] and not wanted[position].units else 1
        worded = not others and _WORD.search(label) and not is_time(label)
        prose = worded and (":" in label or label.count(" ") >= spaces)
        if total or prose or label == "```" or line > line_above + 1:
            start = index
    return start


def _could_be_data(cells: list[str], label_at: int, first: list[str], wanted: Mapping[int, Column]) -> bool:
    """Whether a row with a label such as Total or Max has the shape of the `first`, so that this may be a name."""
    if label_at in wanted and wanted[label_at].units:
        return False
    if any(column.required and not cells[i].strip() for i, column in wanted.items()):
        return False
    if any(is_time(first[i]) and not is_time(cells[i]) for i in wanted):
        return False
    filled = [bool(cells[i].strip()) for i in wanted if is_value(first[i])]
    return 2 * sum(filled) >= len(filled)


def without_total(table: InputTable) -> InputTable:
    """Drop a last row that is labelled as a total and holds a column's sum. A place named Total is kept."""
    if len(table) <= 2 or not any(_SUM.fullmatch(cells[-1]) for cells in table.cells.values()):
        return table
    for name in table.cells:
        with suppress(InputError):
            *above, last = replace(table, notes=[]).numbers(name, default=0.0).tolist()
            if last and np.count_nonzero(above) > 1 and math.isclose(sum(above), last, rel_tol=1e-3):
                table.note(f"{table.place(-1)} is a row of totals, and is left out")
                return table.select(np.arange(len(table) - 1))
    return table

"""Rows of a CSV or TSV file, from its header down."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import TypeAlias

from online.errors import InputError
from scenarios.reading.tables.header import Wanted, quoted
from scenarios.reading.tables.limits import HEADER_LINES

Rows: TypeAlias = Iterator[tuple[int, list[str]]]
"""Line numbers and cells. The first row is the header."""

_SEPARATORS = ",;\t|"


def find_header(head: Sequence[str], wanted: Wanted, separator: str | None) -> tuple[int, str]:
    """The header's index in `head`, and the separator: the pair that gives the most wanted columns."""

    def merit(choice: tuple[int, str]) -> tuple[int, int]:
        index, candidate = choice
        try:
            cells = next(csv.reader(head[index : index + 5], delimiter=candidate, skipinitialspace=True))
        except csv.Error:
            return 0, 0
        score = wanted.score(cells)
        # A title in prose can hold a wanted word or two between spaces, so those count for less.
        if candidate == " " and not separator:
            return (score - 1, 0) if 2 * score > len(cells) and score > 1 else (-1, 0)
        # Without any known header, the first of the widest rows is the one to show in the message.
        return score, len(cells) if not score or index == 0 else 1

    choices = [(index, each) for index in range(len(head)) for each in separator or _SEPARATORS + " "]
    filled = [choice for choice in choices if head[choice[0]].strip()]
    # Of two rows that both could be the header, one that is not commented out is.
    return max(filled, key=lambda choice: (merit(choice)[0], head[choice[0]][0] != "#", merit(choice)[1]))


def delimited_rows(lines: Iterator[str], wanted: Wanted, separator: str | None) -> tuple[Rows, str]:
    """The rows, and the separator between their cells."""
    head = list(islice(lines, HEADER_LINES))
    if not any(line.strip() for line in head):
        raise InputError(f"{wanted.path}: the file is empty; it needs at least a header")
    index, separator = find_header(head, wanted, separator)
    if separator == " ":
        head[index] = head[index].lstrip("# ")  # numpy.savetxt's comment mark is not a column.
    return _rows(chain(head[index:], lines), index + 1, separator, wanted), separator


def _rows(lines: Iterable[str], line: int, separator: str, wanted: Wanted) -> Rows:
    held: list[str] = []

    def feed() -> Iterator[str]:
        for text in lines:
            held.append(text)
            # Files joined end to end keep their byte-order marks.
            yield text.lstrip("\ufeff")

    width = 0
    try:
        for cells in csv.reader(feed(), delimiter=separator, skipinitialspace=True):
            if len(held) > 1:
                # A stray quote would swallow the rows below it; a true multi-line cell passes this check.
                list(csv.reader(held, delimiter=separator, skipinitialspace=True, strict=True))
            if not (width and held[0][0] == "#" and _is_comment(cells)):
                width = width or max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=1)
                if len(cells) > width and (extra := "".join(cells[width:]).strip()):
                    raise InputError(
                        f"{wanted.path}, line {line}: {quoted(extra)} lies beyond the header's {width} "
                        f"columns; a value that holds {separator!r} must be in double quotes"
                    )
                yield line, cells
            line += len(held)
            held.clear()
    except csv.Error as error:
        raise InputError(
            f"{wanted.path}, line {line}: a double quote is not closed, or a cell is too long"
        ) from error


def _is_comment(cells: Sequence[str]) -> bool:
    """An id such as `#12` in a full row is data."""
    return cells[0].startswith("# ") or not any(cells[1:])

"""Split a CSV or TSV file into rows, after finding its header and its separator."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from online.errors import InputError
from scenarios.reading.tables.cells import Rows, first_of_data, is_data
from scenarios.reading.tables.header import WantedColumns
from scenarios.reading.tables.limits import HEADER_LINES

_SEPARATORS = ",;\t|"


def _find_header(head: Sequence[str], wanted: WantedColumns, separator: str | None) -> tuple[int, str]:
    """Return the header's index in `head` and the separator, choosing the pair that gives most wanted columns."""

    def merit(choice: tuple[int, str]) -> tuple[int, bool, int]:
        index, candidate = choice
        # Of two rows that could both be the header, the one that is not commented out wins.
        uncommented = head[index][0] != "#"
        try:
            cells = next(csv.reader(head[index : index + 5], delimiter=candidate, skipinitialspace=True))
        except csv.Error:
            return 0, uncommented, 0
        score = wanted.score(cells)
        # A title in prose can hold a wanted word or two between spaces, so a space as separator scores less.
        if candidate == " " and not separator and (score or "," in head[index] or not is_data(cells)):
            return score - 1 if 2 * score > len(cells) and score > 1 else -1, uncommented, 0
        if not score:
            # With no known column, the table begins at the first of the widest rows. Decimal commas add no width.
            return 0, uncommented, sum(not any(mark in cell for mark in ";\t|") for cell in cells)
        return score, uncommented, len(cells) if index == 0 else 1

    choices = [(index, each) for index in range(len(head)) for each in separator or _SEPARATORS + " "]
    index, separator = best = max((choice for choice in choices if head[choice[0]].strip()), key=merit)
    if merit(best)[0] > 0:
        return best
    # With no header, the rows above the widest may be data too, with their last cells left off.
    return first_of_data([line.strip().split(separator) for line in head[: index + 1]]), separator


def delimited_rows(lines: Iterator[str], wanted: WantedColumns, separator: str | None) -> tuple[Rows, str, str]:
    """Return the rows from the header down, the separator between their cells, and the text above the header."""
    head = list(islice(lines, HEADER_LINES))
    if not any(line.strip() for line in head):
        raise InputError(f"{wanted.path}: the file is empty; it needs at least a header")
    index, separator = _find_header(head, wanted, separator)
    if separator == " ":
        head[index] = head[index].lstrip("# ")  # numpy.savetxt's comment mark is not a column.
    return _rows(chain(head[index:], lines), index + 1, separator, wanted), separator, "".join(head[:index])


def _rows(lines: Iterable[str], line: int, separator: str, wanted: WantedColumns) -> Rows:
    row_lines: list[str] = []  # The lines that `csv.reader` has consumed for the current row.

    def recorded_lines() -> Iterator[str]:
        for text in lines:
            row_lines.append(text)
            # Files joined end to end keep their byte-order marks.
            yield text.lstrip("\ufeff")

    first_line = line
    try:
        for cells in csv.reader(recorded_lines(), delimiter=separator, skipinitialspace=True):
            if len(row_lines) > 1:
                # A stray quote would swallow the rows below it; a true multi-line cell passes this check.
                list(csv.reader(row_lines, delimiter=separator, skipinitialspace=True, strict=True))
            if not (line > first_line and row_lines[0][0] == "#" and _is_comment(cells)):
                yield line, cells
            line += len(row_lines)
            row_lines.clear()
    except csv.Error as error:
        raise InputError(
            f"{wanted.path}, line {line}: a double quote is not closed, or a cell is too long"
        ) from error


def _is_comment(cells: Sequence[str]) -> bool:
    """Tell a comment from a row of data whose first cell is an id such as `#12`."""
    return cells[0].startswith("# ") or not any(cells[1:])

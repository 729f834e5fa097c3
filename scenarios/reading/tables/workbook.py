"""Read the rows of an xlsx workbook, from the header down, with each cell as unambiguous text."""

import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from itertools import islice
from typing import Any, BinaryIO

from online.errors import InputError
from scenarios.reading.tables import limits
from scenarios.reading.tables.cells import Rows, first_of_data, listed
from scenarios.reading.tables.dialect import setting
from scenarios.reading.tables.header import WantedColumns
from scenarios.reading.tables.numbers import unambiguous


def workbook_rows(file: BinaryIO, wanted: WantedColumns, sheet: str | int | None) -> Rows:
    """Yield the rows of the named sheet, or else of the one sheet that has the most wanted columns."""
    try:
        yield from _rows(file, wanted, sheet)
    except InputError:
        raise
    except Exception as error:  # For a damaged file openpyxl lets through whatever its parsers raise.
        raise InputError(
            f"{wanted.path}: not a readable xlsx workbook; unpack it if it is a zip archive, "
            "or save it again as xlsx or CSV"
        ) from error


def _rows(file: BinaryIO, wanted: WantedColumns, sheet: str | int | None) -> Rows:
    path = wanted.path
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.MAX_WORKBOOK_BYTES:
            raise InputError(f"{path}: over the limit of {limits.MAX_WORKBOOK_BYTES:,} bytes unpacked")
    try:
        from openpyxl import load_workbook
    except ImportError as error:
        raise InputError(
            f"{path}: reading xlsx needs openpyxl; run `pip install 'gridswap[xlsx]'`, or save it as CSV"
        ) from error
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns about styles and extensions, which are not read.
        book = load_workbook(file, read_only=True, data_only=True)
        chosen, header_index = _choose_sheet(book.worksheets, wanted, sheet)
        formula_rows = None
        for line, row in islice(enumerate(_sheet_rows(chosen), start=1), header_index, None):
            if line > limits.MAX_SHEET_ROWS:
                raise InputError(f"{path}: over the limit of {limits.MAX_SHEET_ROWS:,} rows in a sheet")
            cells = [_cell_text(cell) for cell in row]
            # A formula that was never calculated looks blank. Only a second, slow reading tells them apart.
            if unsure := [cell.column - 1 for cell in row if _may_be_formula(cell)]:
                if formula_rows is None:
                    formula_rows = enumerate(_sheet_rows(load_workbook(file, read_only=True)[chosen.title]), 1)
                source = next(source for number, source in formula_rows if number == line)
                for index in unsure:
                    cells[index] = "(a formula with no saved value)" if source[index].data_type == "f" else ""
            yield line, cells


def _may_be_formula(cell: Any) -> bool:
    """Whether the cell is stored as a number with no value. A formula's empty result would be stored as text."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "column")


def _sheet_rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
    yield from sheet.iter_rows()


def _choose_sheet(sheets: list[Any], wanted: WantedColumns, choice: str | int | None) -> tuple[Any, int]:
    """Return the sheet to read, and the index of its header row."""
    titles = [sheet.title for sheet in sheets]
    if choice is None:
        sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    else:
        by_title = [sheet for sheet in sheets if sheet.title.casefold() == str(choice).casefold()]
        sheets = by_title or [sheet for number, sheet in enumerate(sheets, start=1) if number == choice]
        if not sheets:
            raise InputError(f"{wanted.path}: `sheet` = {choice!r} is not among {listed(titles)}")
    found = []
    for sheet in sheets:
        head = [[_cell_text(cell) for cell in row] for row in islice(_sheet_rows(sheet), limits.HEADER_LINES)]
        # With no known column, the table begins at the first of the widest rows.
        scores = map(wanted.score, head)
        merits = [(n, 1 if n else sum(map(bool, head[index])), -index) for index, n in enumerate(scores)]
        score, filled, negated_index = max(merits, default=(0, 0, 0))
        if filled:
            found.append((score, sheet, -negated_index if score else first_of_data(head[: 1 - negated_index])))
    if not found:
        raise InputError(f"{wanted.path}: the sheet is empty; it needs at least a header")
    top = max(score for score, _, _ in found)
    best = [(sheet, index) for score, sheet, index in found if score == top]
    if len(best) > 1 and (top or wanted.numbered):
        rivals = listed(sheet.title for sheet, _ in best)
        example = setting("sheet", best[0][0].title)
        raise InputError(
            f"{wanted.path}: sheets {rivals} could each be the table; choose with `sheet`, as in {example}"
        )
    return best[0]


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        if cell.number_format.endswith("0%"):
            return unambiguous(f"{100 * value:.15g}") + "%"
        return str(int(value)) if value == int(value) else unambiguous(repr(value))
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)

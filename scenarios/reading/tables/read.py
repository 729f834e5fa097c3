"""Read a file into a `InputTable`: detect the format from the content, and keep only the wanted columns."""

import math
import re
import zlib
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType

from online.errors import InputError
from scenarios.reading.tables.delimited import Rows, delimited_rows
from scenarios.reading.tables.dialect import Dialect
from scenarios.reading.tables.encoding import open_bytes, open_text
from scenarios.reading.tables.header import Column, WantedColumns
from scenarios.reading.tables.jsonl import COMMENT_MARKS, jsonl_rows
from scenarios.reading.tables.limits import HEADER_LINES
from scenarios.reading.tables.table import InputTable, Strings
from scenarios.reading.tables.workbook import workbook_rows

_BATCH = 512  # Small batches of rows are freed before the garbage collector's slow full passes see them.
_INVISIBLE = " \t\r\n\xa0\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")
_UNSUPPORTED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
    b"BZh9": "packed with bzip2",
    b"\xfd7zX": "packed with xz",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
}


def read_table(path: Path | str, columns: Sequence[Column], dialect: Dialect | None = None) -> InputTable:
    """Read the wanted `columns` of a file. Any fault in it is an `InputError`."""
    path, dialect = Path(path), dialect or Dialect()
    wanted = WantedColumns(path, columns, dialect.columns)
    if not path.is_file():
        raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
    try:
        with ExitStack() as stack:
            return _read(stack, wanted, dialect)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or "the gzip data is damaged or cut short"
        raise InputError(f"{path}: cannot be read: {cause}") from error


def _read(stack: ExitStack, wanted: WantedColumns, dialect: Dialect) -> InputTable:
    path = wanted.path
    notes: list[str] = []
    file = stack.enter_context(open_bytes(path))
    magic = file.read(4)
    if magic in _UNSUPPORTED_FORMATS:
        raise InputError(f"{path}: this is {_UNSUPPORTED_FORMATS[magic]}; save it as CSV or xlsx")
    separator = None
    if magic == b"PK\x03\x04":
        rows = stack.enter_context(closing(workbook_rows(file, wanted, dialect.sheet)))
    else:
        text = stack.enter_context(open_text(path, dialect.encoding, notes))
        head = list(islice(text, HEADER_LINES))
        opening = "".join(line for line in head if not line.startswith(COMMENT_MARKS)).lstrip(_INVISIBLE)
        if re.match(r"\[\s*[{\]]", opening):
            raise InputError(f"{path}: this is a JSON array; write one object a line (JSON Lines), or CSV")
        if opening.startswith("{"):
            rows = jsonl_rows(text, path)
        else:
            rows, separator = delimited_rows(chain(head, text), wanted, dialect.separator)
    return _without_total(_build_table(rows, wanted, dialect, separator, notes))


def _build_table(
    rows: Rows, wanted: WantedColumns, dialect: Dialect, separator: str | None, notes: list[str]
) -> InputTable:
    header_line, written_header = next(rows)
    header = [cell.strip(_INVISIBLE) for cell in written_header]
    positions = wanted.positions(header, header_line, notes)
    others = {cell: "" for i, cell in enumerate(header) if cell and i not in positions.values()}
    lines = [np.zeros(0, dtype=np.int64)]
    parts: dict[str, list[Strings]] = {name: [_strings([])] for name in positions}
    data = _data_rows(rows, written_header)
    while batch := list(islice(data, _BATCH)):
        if len(lines) == 1:
            others.update((key, cell) for key, cell in zip(header, batch[0][1], strict=False) if key in others)
        lines.append(np.array([line for line, _ in batch]))
        for name, position in positions.items():
            parts[name].append(_strings([cells[position].strip(_INVISIBLE) for _, cells in batch]))
    return InputTable(
        wanted=wanted,
        dialect=dialect,
        separator=separator,
        header_line=header_line,
        headers={name: header[position] for name, position in positions.items()},
        others=others,
        cells={name: np.concatenate(parts.pop(name)) for name in positions},
        lines=np.concatenate(lines),
        notes=notes,
    )


def _without_total(table: InputTable) -> InputTable:
    """Drop a last row that is labelled as a total and holds a column's sum. A place named Total is kept."""
    if len(table) <= 2 or not any(cells[-1].lower().rstrip(":") in _TOTALS for cells in table.cells.values()):
        return table
    for name in table.cells:
        with suppress(InputError):
            *above, last = replace(table, notes=[]).numbers(name, default=0.0).tolist()
            if last and np.count_nonzero(above) > 1 and math.isclose(sum(above), last):
                table.note(f"line {table.lines[-1]} is a row of totals, and is left out")
                return table.select(np.arange(len(table) - 1))
    return table


def _data_rows(rows: Rows, header: list[str]) -> Rows:
    """Yield the rows padded to the header's width, leaving out empty rows and repeats of the header."""
    for line, cells in rows:
        if cells != header and "".join(cells).strip(_INVISIBLE):
            yield line, cells if len(cells) >= len(header) else cells + [""] * (len(header) - len(cells))


def _strings(cells: list[str]) -> Strings:
    if '="' in "".join(cells):  # Exports write ="007" so that a spreadsheet keeps the leading zeros.
        cells = [cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell for cell in cells]
    return np.array(cells, dtype=StringDType())

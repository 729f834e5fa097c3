"""Read a file into an `InputTable`: detect the format from the content, and keep only the wanted columns."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from online.errors import InputError
from scenarios.reading.tables.cells import INVISIBLE, Rows, is_value, quoted
from scenarios.reading.tables.column import Column
from scenarios.reading.tables.delimited import delimited_rows
from scenarios.reading.tables.dialect import Dialect
from scenarios.reading.tables.encoding import open_bytes, open_text
from scenarios.reading.tables.footer import Row, above_footer, without_total
from scenarios.reading.tables.header import WantedColumns
from scenarios.reading.tables.json_document import document_rows, is_json_lines
from scenarios.reading.tables.jsonl import COMMENT_MARKS, jsonl_rows
from scenarios.reading.tables.limits import HEADER_LINES
from scenarios.reading.tables.parquet import parquet_rows
from scenarios.reading.tables.selection import selected_rows
from scenarios.reading.tables.table import InputTable
from scenarios.reading.tables.text_table import Strings
from scenarios.reading.tables.units import unit_named
from scenarios.reading.tables.workbook import workbook_rows

_BATCH = 512  # Small batches of rows are freed before the garbage collector's slow full passes see them.
_UNSUPPORTED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF file",
    b"BZh9": "packed with bzip2",
    b"\xfd7zX": "packed with xz",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
}


class _Source(NamedTuple):
    rows: Rows
    row_word: str = "line"
    by_hand: bool = False
    """Whether the format lets people put other things around the table, as CSV and xlsx do."""
    separator: str | None = None
    preamble: str = ""


def read_table(path: Path | str, columns: Sequence[Column], dialect: Dialect | None = None) -> InputTable:
    """Read the wanted `columns` of a file. Any fault in it is an `InputError`."""
    path = Path(path)
    wanted = WantedColumns(path, columns, dialect or Dialect())
    if not path.is_file():
        raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
    notes: list[str] = []
    try:
        with ExitStack() as stack:
            source = _open(stack, wanted, notes)
            stack.enter_context(closing(source.rows))
            return without_total(_build_table(source, wanted, notes))
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or "the packed data is damaged or cut short"
        raise InputError(f"{path}: cannot be read: {cause}") from error


def _open(stack: ExitStack, wanted: WantedColumns, notes: list[str]) -> _Source:
    path, dialect = wanted.path, wanted.dialect
    file = stack.enter_context(open_bytes(path))
    magic = file.read(4)
    if magic in _UNSUPPORTED_FORMATS:
        raise InputError(f"{path}: this is {_UNSUPPORTED_FORMATS[magic]}; save it as CSV or xlsx")
    if magic == b"PK\x03\x04":
        return _Source(workbook_rows(file, wanted, dialect.sheet), by_hand=True)
    if magic == b"PAR1":
        return _Source(parquet_rows(file, path), "record")
    text = stack.enter_context(open_text(path, dialect.encoding, notes))
    head = list(islice(text, HEADER_LINES))
    opening = "".join(line for line in head if not line.startswith(COMMENT_MARKS)).lstrip(INVISIBLE)
    if is_json_lines(head):
        return _Source(jsonl_rows(text, path))
    if re.match(r"\{|\[\s*[{\[\]]", opening):
        rows, remarks = document_rows(text, wanted)
        return _Source(rows, "record", preamble=remarks)
    rows, separator, preamble = delimited_rows(chain(head, text), wanted, dialect.separator)
    return _Source(rows, by_hand=True, separator=separator, preamble=preamble)


def _build_table(source: _Source, wanted: WantedColumns, notes: list[str]) -> InputTable:
    path, dialect = wanted.path, wanted.dialect
    header_line, written = next(source.rows)
    place = f"{path}, {source.row_word} {header_line}" if header_line else str(path)
    header = [cell.strip(INVISIBLE) for cell in written]
    # In JSON objects and Parquet the names are keys, and so cannot be mistaken for a row of data.
    keyed = not source.by_hand and (source.row_word == "line" or not header_line)
    if keyed or wanted.is_header(header, place):
        data = _data_rows(source.rows, written)
        positions = wanted.positions(header, place, notes)
        if wanted.numbered and not keyed and not wanted.score(header):
            notes.append(f"{path}: {source.row_word} {header_line} is read as the header (see `header`)")
        if source.by_hand:
            header, data = _with_unit_row(header, data)
        width = max((i + 1 for i, cell in enumerate(written) if cell.strip()), default=1)
    else:
        notes.append(f"{path}: {source.row_word} {header_line} is read as data, not as a header (see `header`)")
        # The first row may lack its last cells, so the rows below it show how wide the table is.
        top = [(header_line, written), *islice(source.rows, HEADER_LINES)]
        widest = max((len(cells) for _, cells in top if any(map(is_value, cells))), default=0)
        header += [""] * (widest - len(header))
        positions = wanted.positions([""] * len(header) if wanted.numbered else header, place, notes)
        header = [str(number) for number in range(1, len(header) + 1)]
        data, width = _data_rows(chain(top, source.rows), [""] * len(header)), len(header)

    footer_notes: list[str] = []
    if source.by_hand and not dialect.read_as:
        data = above_footer(data, {at: wanted.columns[name] for name, at in positions.items()}, footer_notes)
    if source.separator:
        data = _within_width(data, max(width, 1 + max(positions.values(), default=0)), source.separator, path)
    data = selected_rows(data, header, dialect.where, place)

    others = {cell: "" for i, cell in enumerate(header) if cell and i not in positions.values()}
    lines = [np.zeros(0, dtype=np.int64)]
    parts: dict[str, list[Strings]] = {name: [_strings([])] for name in positions}
    while batch := list(islice(data, _BATCH)):
        if len(lines) == 1:
            others.update((key, cell) for key, cell in zip(header, batch[0][1], strict=False) if key in others)
        lines.append(np.array([line for line, _ in batch]))
        for name, position in positions.items():
            parts[name].append(_strings([cells[position].strip(INVISIBLE) for _, cells in batch]))
    notes += [f"{path}: {note}" for note in footer_notes]
    return InputTable(
        wanted=wanted,
        dialect=dialect,
        separator=source.separator,
        header_place=place,
        preamble=source.preamble,
        row_word=source.row_word,
        headers={name: header[position] for name, position in positions.items()},
        others=others,
        cells={name: np.concatenate(parts.pop(name)) for name in positions},
        lines=np.concatenate(lines),
        notes=notes,
    )


def _data_rows(rows: Iterator[Row], header: list[str]) -> Iterator[Row]:
    """Yield the rows padded to the header's width, leaving out empty rows and repeats of the header."""
    for line, cells in rows:
        if cells != header and "".join(cells).strip(INVISIBLE).strip():
            yield line, cells if len(cells) >= len(header) else cells + [""] * (len(header) - len(cells))


def _with_unit_row(header: list[str], rows: Iterator[Row]) -> tuple[list[str], Iterator[Row]]:
    """If the row below the header holds the columns' units and no value, move them into the header."""
    top = list(islice(rows, 2))
    if len(top) == 2 and not any(map(is_value, top[0][1])):
        units = [cell.strip(INVISIBLE + "()[]-") for cell in top[0][1]]
        units = [unit if is_value(below) else "" for unit, below in zip(units, top[1][1], strict=False)]
        if any(map(unit_named, units)) or not "".join(top[0][1]).strip(INVISIBLE + "()[]-"):
            header = [f"{cell} ({unit})" if unit else cell for cell, unit in zip(header, units, strict=False)]
            del top[0]
    return header, chain(top, rows)


def _within_width(rows: Iterator[Row], width: int, separator: str, path: Path) -> Iterator[Row]:
    for line, cells in rows:
        if len(cells) > width and (extra := "".join(cells[width:]).strip()):
            raise InputError(
                f"{path}, line {line}: {quoted(extra)} lies beyond the header's {width} "
                f"columns; a value that holds {separator!r} must be in double quotes"
            )
        yield line, cells


def _strings(cells: list[str]) -> Strings:
    if '="' in "".join(cells):  # Exports write ="007" so that a spreadsheet keeps the leading zeros.
        cells = [cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell for cell in cells]
    return np.array(cells, dtype=StringDType())

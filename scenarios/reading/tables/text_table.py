"""A table in memory: its wanted columns as text, with the notes and errors that name a place in its file."""

import re
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.dtypes import StringDType

from online.arrays import Bools, Ints
from online.errors import InputError
from scenarios.reading.tables.cells import listed, quoted
from scenarios.reading.tables.column import header_key
from scenarios.reading.tables.dialect import Dialect
from scenarios.reading.tables.header import WantedColumns

Strings: TypeAlias = np.ndarray[Any, Any]
"""An array of `StringDType`: its items are `str` of any length, at 16 bytes for a short one."""

_BLANKS = {"", "-", "--", "?", "\u2013", "\u2014", "\\n"}
_BLANKS |= {"na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "n/e"}
_FLAGS = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "on", "x", "wahr", "vrai", "ja"), True) | (
    dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "off", "falsch", "faux", "nein"), False)
)
_WHOLE_FLOAT = re.compile(r"(-?\d+)[.,]00?")
BATCH = 2**14


def iter_cells(cells: Strings) -> Iterator[str]:
    """Yield the cells as `str`. This is faster than iterating over the array, and leaner than one whole list."""
    for start in range(0, len(cells), BATCH):
        yield from cells[start : start + BATCH].tolist()


def among(cells: Strings, words: Container[str]) -> Bools:
    """Mark the cells that are one of these lower-case words, whatever their own case."""
    return np.fromiter((cell.lower() in words for cell in iter_cells(cells)), np.bool_, len(cells))


@dataclass(frozen=True, eq=False)
class TextTable:
    """Columns are addressed by their wanted names, and rows by index. An absent column reads as all blank."""

    wanted: WantedColumns
    dialect: Dialect
    separator: str | None
    header_place: str
    """The file and the header's line, with which a message about the header begins."""
    preamble: str
    """The text above the header."""
    row_word: str
    """What `lines` counts: "line", or "record" in a format that has no lines."""
    headers: Mapping[str, str]
    """Maps each wanted column that the file has to its header, as the file spells it."""
    others: Mapping[str, str]
    """Maps each header that was not wanted to its value in the first row."""
    cells: Mapping[str, Strings]
    lines: Ints
    """The line of the file (or row of the sheet) on which each row starts, counted from 1."""
    notes: list[str]
    """The assumptions made so far, for the user to see. The accessors may add to them."""

    @property
    def path(self) -> Path:
        return self.wanted.path

    @property
    def unused(self) -> list[str]:
        """The headers that were not wanted, and by which `where` picks no rows."""
        picking = set(map(header_key, self.dialect.where))
        return [header for header in self.others if header_key(header) not in picking]

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def select(self, rows: Bools | Ints) -> Self:
        """Return a table of these rows only. It shares this table's list of notes."""
        cells = {name: column[rows] for name, column in self.cells.items()}
        return replace(self, cells=cells, lines=self.lines[rows])

    def with_cells(self, name: str, cells: Strings) -> Self:
        """Return the table with other text in one column."""
        return replace(self, cells={**self.cells, name: cells})

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Return the table with some of its columns under other wanted names."""
        headers = {names.get(name, name): header for name, header in self.headers.items()}
        return replace(self, headers=headers, cells={names.get(name, name): c for name, c in self.cells.items()})

    def without(self, *names: str) -> Self:
        """Return the table without these columns."""
        headers = {name: header for name, header in self.headers.items() if name not in names}
        return replace(self, headers=headers, cells={name: self.cells[name] for name in headers})

    def set_aside(self, *names: str) -> Self:
        """Return the table with these columns counted among those that were not wanted."""
        aside = {self.headers[name]: "" for name in names if name in self}
        return replace(self.without(*names), others={**self.others, **aside})

    def header_or_number(self, name: str) -> str | int:
        """Return what `columns` must say to name the file's column that is now read as `name`."""
        return self.wanted.named.get(name) or self.headers[name]

    def place(self, row: int) -> str:
        """Say where a row is, as in "line 5"."""
        return f"{self.row_word} {self.lines[row]}"

    def note(self, text: str) -> None:
        """Record an assumption, once."""
        if (note := f"{self.path}: {text}") not in self.notes:
            self.notes.append(note)

    def note_ignored(self) -> None:
        """Record which columns of the file were not wanted."""
        if unused := self.unused:
            self.note(f"columns not used: {listed(unused)}")

    def error(self, row: int, name: str | None, cause: str) -> InputError:
        """Build an error about a row, or about its cell in column `name`, of which `cause` is the predicate."""
        place = f"{self.path}, {self.place(row)}"
        if name is None:
            return InputError(f"{place}: {cause}")
        text = self.cells[name][row] if name in self else ""
        subject = "the cell" if not text else f"the cell ({text})" if text.lower() in _BLANKS else quoted(text)
        return InputError(f"{place}, column {quoted(self.headers.get(name, name))}: {subject} {cause}")

    def refuse(self, rows: Bools, name: str | None, cause: str) -> None:
        """Raise `error` for the first of these rows, if there is one."""
        if rows.any():
            raise self.error(int(rows.argmax()), name, cause)

    def header_error(self, cause: str) -> InputError:
        """Build an error that names the header's line."""
        return InputError(f"{self.header_place}: {cause}")

    def require(self, *names: str) -> None:
        """Raise unless the file has these columns."""
        for name in names:
            if name not in self:
                raise self.header_error(self.wanted.missing(name, [*self.headers.values(), *self.others]))

    def require_rows(self, what: str) -> None:
        if not len(self):
            raise InputError(f"{self.path}: no {what} below the header")

    def refuse_misspelt(self, names: Iterable[str] | None = None) -> None:
        """Raise if an unknown header resembles an absent column of `names`, which defaults to all wanted ones."""
        absent = [name for name in names or self.wanted.columns if name not in self]
        for header in () if self.dialect.read_as else self.others:
            if found := self.wanted.misspelling(header, absent):
                name, meant = found
                raise self.header_error(
                    f"unknown column {quoted(header)}; did you mean {meant}? Then set "
                    f"{self.wanted.advice({meant: header})}, and if not, {self.wanted.advice({name: ''})}"
                )

    def blank(self, name: str) -> Bools:
        """Mark the rows with no value: an empty cell, or a placeholder such as `NA`, `null` or `-`."""
        return among(self.cells[name], _BLANKS) if name in self else np.ones(len(self), dtype=np.bool_)

    def text(self, name: str) -> Strings:
        """Return the cells as written, without surrounding space."""
        cells = self.cells[name] if name in self else np.full(len(self), "", dtype=StringDType())
        if self.wanted.columns[name].required:
            self.refuse(cells == "", name, "is blank")
        return cells

    def labels(self, name: str) -> list[str]:
        """Return the cells as ids to match with another table's. `5.0` becomes `5`, since exports add the `.0`."""
        return [whole[1] if (whole := _WHOLE_FLOAT.fullmatch(c)) else c for c in iter_cells(self.text(name))]

    def flags(self, name: str, default: bool = False, words: Mapping[str, bool] | None = None) -> Bools:
        """Parse a column of yes or no in any usual spelling. `words` holds further spellings, in lower case."""
        values = np.full(len(self), default)
        known = {**_FLAGS, **(words or {})}
        rows = self._filled_rows(name)
        for row, cell in zip(rows, iter_cells(self.text(name)[rows]), strict=True):
            if (flag := known.get(cell.lower())) is None:
                raise self.error(row, name, "is not yes or no (1 or 0, true or false)")
            values[row] = flag
        return values

    def _filled_rows(self, name: str) -> Ints:
        blank = self.blank(name)
        if self.wanted.columns[name].required:
            self.refuse(blank, name, "is blank")
        return np.flatnonzero(~blank)

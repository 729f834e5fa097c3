"""Read the cells of one column as numbers, under the decimal mark that the file shows or the user gives."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from online.arrays import Floats
from scenarios.reading.tables.money import split_currency
from scenarios.reading.tables.numbers import AMBIGUOUS, marks_shown, read_number, tidy

EITHER_MARK = 'could have a decimal or a thousands mark; set `decimal` to "," or "."'


class NumberError(ValueError):
    """A cell is no number. The message is a predicate, of which the cell is the subject."""


def decimal_marks(samples: Mapping[str, Iterable[str]]) -> dict[str, str | None]:
    """Return each column's decimal mark: the one that its own cells prove, or else the one that the others do."""
    shown = {name: marks_shown(cells) for name, cells in samples.items()}
    anywhere = set().union(*shown.values())
    evidence = {name: marks or anywhere for name, marks in shown.items()}
    return {name: min(marks) if len(marks) == 1 else None for name, marks in evidence.items()}


@dataclass(frozen=True)
class NumberReader:
    mark: str | None
    """The decimal mark, if it is known."""
    mark_is_stated: bool
    separator: str | None
    note: Callable[[str], None]
    factor: float
    """It converts a bare number to the wanted unit."""
    suffixes: Mapping[str, float]
    """Maps each unit that may follow a number, such as `%`, to what divides the number in place of `factor`."""
    currency: str
    """If there is one, every cell but a zero must have it."""

    def read_plain(self, cells: list[str]) -> Floats | None:
        """Read the cells all at once, which is quick. Return None unless Python's `float` can read each."""
        if self.currency or self.mark == "," or "_" in "".join(cells):
            return None
        try:
            return np.fromiter(map(float, cells), np.float64, len(cells)) * self.factor
        except ValueError:
            return None

    def read(self, cell: str) -> float:
        """Read one cell, in any of the ways in which people write numbers."""
        if self.currency:
            return self._money(cell) * self.factor
        for suffix, divisor in self.suffixes.items():
            if cell.endswith(suffix):
                return self._number(tidy(cell.removesuffix(suffix))) / divisor
        return self._number(tidy(cell)) * self.factor

    def _money(self, cell: str) -> float:
        currency, amount = split_currency(cell)
        if (value := self._number(tidy(amount))) and currency != self.currency:
            raise NumberError(f"is not in {self.currency}, as other cells are; write them all in one currency")
        return value

    def _number(self, text: str) -> float:
        mark = self.mark
        if AMBIGUOUS.fullmatch(text):
            mark = mark or self._usual_mark(text)
            if mark not in text and not self.mark_is_stated:
                self.note(f"the decimal mark is {mark!r}, so the other one marks thousands (see `decimal`)")
        for candidate in (",", ".") if mark == "," else (".", ","):
            if (value := read_number(text, candidate)) is not None:
                return value
        if text.lower().lstrip("+-") in ("inf", "infinity") and text[1] not in "+-":
            return float(text)
        raise NumberError("is not a number")

    def _usual_mark(self, text: str) -> str:
        if "." in text:
            return "."
        if self.separator == ";":
            self.note("the comma is read as the decimal mark, as is usual with semicolons (see `decimal`)")
            return ","
        raise NumberError(EITHER_MARK)

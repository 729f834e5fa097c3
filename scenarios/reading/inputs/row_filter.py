"""Track which rows of a trace are kept, and why each of the others is skipped."""

from typing import NamedTuple

from online.arrays import Bools, Floats
from scenarios.reading.tables import InputTable


class Skipped(NamedTuple):
    line: int
    reason: str


class RowFilter:
    """A row keeps the first reason given for skipping it, and its other cells are then not read."""

    def __init__(self, table: InputTable, kept: Bools) -> None:
        self.table = table
        self.kept = kept
        self.skipped: list[Skipped] = []

    def skip(self, rows: Bools, reason: str) -> None:
        """Drop rows that cannot be used, and record the reason for each."""
        self.skipped += [Skipped(line, reason) for line in self.table.lines[rows & self.kept].tolist()]
        self.kept &= ~rows

    def numbers(self, name: str, *, percent: bool = False, unit: str = "") -> Floats:
        """Parse a column of numbers, giving NaN where a cell is blank or its row was dropped.

        The caller of a `percent` column decides on its unit.
        """
        return self.table.numbers(name, percent=percent, unit=unit, ignore=~self.kept, convert=not percent)

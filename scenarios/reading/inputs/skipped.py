"""Which rows of a trace are still in use, and why each of the others is not."""

from typing import NamedTuple

import numpy as np

from online.arrays import Bools, Floats
from scenarios.reading.tables import Table


class Skipped(NamedTuple):
    line: int
    reason: str


class Screen:
    """A row keeps the first reason given for skipping it, and its other cells are then not read."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.kept = np.ones(len(table), dtype=np.bool_)
        self._skipped: list[Skipped] = []

    def set_aside(self, rows: Bools) -> None:
        """Drop rows that were not asked for, without listing them."""
        self.kept &= ~rows

    def skip(self, rows: Bools, reason: str) -> None:
        """Drop rows that cannot be used."""
        self._skipped += [Skipped(line, reason) for line in self.table.lines[rows & self.kept].tolist()]
        self.kept &= ~rows

    def numbers(self, name: str, *, percent: bool = False, unit: str = "") -> Floats:
        """A column's numbers: NaN where blank, and in the rows that were dropped."""
        return self.table.numbers(name, percent=percent, unit=unit, ignore=~self.kept)

    def skipped(self) -> tuple[Skipped, ...]:
        """In the order of the file."""
        return tuple(sorted(self._skipped))

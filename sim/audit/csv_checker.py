"""Read one of a run's CSV tables back, and compare each row with the values that the log gives."""

import csv
from collections.abc import Generator, Mapping
from datetime import UTC, datetime
from math import isclose
from pathlib import Path

from online.errors import InputError
from sim.audit.findings import Findings
from sim.audit.inputs import TICK_S

_LONGEST_CELL = 2**31 - 1


class CsvChecker:
    def __init__(self, path: Path, found: Findings) -> None:
        self.path, self.exists = path, path.is_file()
        self._found, self._line = found, 0
        self._rows = self._read()
        self._too_few_rows = False

    def expect(self, row: Mapping[str, object], interval: int | None, **place: int) -> None:
        """Check the named columns of the next row. `place` gives the `request` or `station` that it is about."""
        cells = next(self._rows, None)
        if cells is None:
            self._too_few_rows = True
            return
        for column, value in row.items():
            if (cell := cells.get(column)) is None or not cell_matches(cell, value):
                logged = value.isoformat() if isinstance(value, datetime) else "" if value is None else value
                has = "missing" if cell is None else f"{cell!r:.80}"
                text = (
                    f"{self.path.name}, line {self._line}: {column} is {has}, and the log gives '{logged!s:.80}'"
                )
                self._found("records", text, interval, **place)
                return

    def expect_end(self) -> None:
        if not self.exists:
            self._found("records", f"{self.path.name} is missing; `gridswap run --resume` writes it again", None)
        elif self._too_few_rows:
            self._found("records", f"{self.path.name} has fewer rows than the log gives", None)
        elif next(self._rows, None) is not None:
            self._found("records", f"{self.path.name}, line {self._line}: the log has no such row", None)

    def close(self) -> None:
        self._rows.close()

    def _read(self) -> Generator[dict[str, str | None], None, None]:
        if not self.exists:
            return
        csv.field_size_limit(_LONGEST_CELL)
        with self.path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            reader = csv.DictReader(file)
            try:
                for cells in reader:
                    self._line = reader.line_num
                    yield cells
            except csv.Error as error:
                raise InputError(f"{self.path}, line {reader.line_num}: not CSV; {error}") from error


def cell_matches(cell: str, value: object) -> bool:
    """Whether a cell shows this value. Text may start with the apostrophe that stops a spreadsheet running it."""
    if value is None or isinstance(value, str):
        return cell in ((value, f"'{value}") if value else ("",))
    try:
        if isinstance(value, datetime):
            return abs((_absolute(datetime.fromisoformat(cell)) - _absolute(value)).total_seconds()) <= TICK_S
        return isinstance(value, int | float) and isclose(float(cell), value, rel_tol=2e-9, abs_tol=1e-6)
    except (ValueError, TypeError):
        return False


def _absolute(moment: datetime) -> datetime:
    return moment.astimezone(UTC) if moment.tzinfo else moment

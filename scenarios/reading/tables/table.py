"""The table that the readers get: a `TextTable` whose columns can also be read as numbers in a wanted unit."""

from functools import cached_property

import numpy as np

from online.arrays import Bools, Floats, Ints
from scenarios.reading.tables.cells import quoted
from scenarios.reading.tables.conversion import does_not_convert, price_units, stated_unit
from scenarios.reading.tables.money import split_currency
from scenarios.reading.tables.number_reader import EITHER_MARK, NumberError, NumberReader, decimal_marks
from scenarios.reading.tables.numbers import AMBIGUOUS, is_money
from scenarios.reading.tables.text_table import BATCH, TextTable, iter_cells
from scenarios.reading.tables.units import Unit, is_in_cents, is_monetary


class InputTable(TextTable):
    def unit(self, name: str) -> Unit | None:
        """Return the unit that the user or the header states for a column, or else the currency in its cells."""
        if name not in self:
            return None
        unit = stated_unit(self.wanted, name, self.headers[name], self.note)
        if unit is None and name not in self.wanted.stated_units and (currency := self._currency(name)):
            return Unit(currency, "money")
        return unit

    def factor(self, name: str) -> float | None:
        """Return the conversion that `numbers` applies, if a unit is stated. Refuse one that does not convert."""
        if (unit := self.unit(name)) is None:
            return None
        column, header = self.wanted.columns[name], self.headers[name]
        if (factor := column.factor(unit)) is None:
            raise self.header_error(does_not_convert(self.wanted, name, header, unit, self.cells))
        if factor != 1 and name in self.wanted.named:
            self.note(f"{quoted(header)} is converted from {unit.name} to {column.own_units[unit.quantity].name}")
        return factor

    def numbers(
        self,
        name: str,
        default: float = np.nan,
        *,
        percent: bool = False,
        infinite: bool = False,
        unit: str = "",
        ignore: Bools | None = None,
        convert: bool = True,
    ) -> Floats:
        """Parse a column of numbers, and convert them to the wanted column's unit.

        `percent` admits `45%` as 0.45, `infinite` admits `inf`, and `unit` admits `80 ms`.
        Rows to `ignore` are not read, and take the default. Without `convert`, the caller must heed `self.unit`.
        """
        values = np.full(len(self), default, dtype=np.float64)
        rows = self._filled_rows(name)
        rows = rows if ignore is None else rows[~ignore[rows]]
        if not len(rows):
            return values
        reader = NumberReader(
            mark=self._decimal_mark(name),
            mark_is_stated=self.dialect.decimal is not None,
            separator=self.separator,
            note=self.note,
            factor=(self.factor(name) if convert else None) or 1.0,
            suffixes=({"%": 100.0} if percent else {}) | ({unit: 1.0} if unit else {}),
            currency=self._admitted_currency(name),
        )
        for start in range(0, len(rows), BATCH):
            batch = rows[start : start + BATCH]
            with np.errstate(over="ignore"):
                values[batch] = self._parse(name, batch, reader)
            usable = ~np.isnan(values[batch]) if infinite else np.isfinite(values[batch])
            if not usable.all():
                raise self.error(batch[usable.argmin()], name, "is not a finite number")
        return values

    def integers(self, name: str, default: int = 0) -> Ints:
        """Parse a column of whole numbers."""
        values = self.numbers(name, default)
        if name in self and not self._decimal_mark(name):
            # Nobody writes a count with three decimals, but it cannot be ruled out.
            unsure = np.fromiter((bool(AMBIGUOUS.fullmatch(c)) for c in iter_cells(self.text(name))), np.bool_)
            self.refuse(unsure, name, EITHER_MARK)
        self.refuse(values != np.round(values), name, "is not a whole number")
        self.refuse(np.abs(values) > 2**53, name, "is too large")
        return values.astype(np.int64)

    def _parse(self, name: str, rows: Ints, reader: NumberReader) -> Floats:
        cells: list[str] = self.cells[name][rows].tolist()
        if (values := reader.read_plain(cells)) is not None:
            return values
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = reader.read(cell)
            except NumberError as error:
                raise self.error(rows[index], name, str(error)) from None
        return values

    def _currency(self, name: str) -> str:
        """Return the first currency in a sample of the column's cells, or "" if they have none."""
        sample = self.cells[name][:: len(self) // 50 + 1].tolist()
        return next((split_currency(cell)[0] for cell in sample if is_money(cell)), "")

    def _admitted_currency(self, name: str) -> str:
        """Return the cells' currency if the column holds money. In any other column, they are not numbers."""
        if not (currency := self._currency(name)) or not (unit := self.unit(name)) or not is_monetary(unit):
            return ""
        if is_in_cents(unit):
            advice = price_units(self.dialect, name, currency)
            raise self.header_error(
                f"{quoted(self.headers[name])} is in {unit.name}, but its cells are in {currency}; if they are "
                f"right, set {advice}, and if not, take the {currency} out of them"
            )
        return currency

    def _decimal_mark(self, name: str) -> str | None:
        return self.dialect.decimal or self._column_marks[name]

    @cached_property
    def _column_marks(self) -> dict[str, str | None]:
        step = len(self) // 2000 + 1
        return decimal_marks({name: iter_cells(cells[::step]) for name, cells in self.cells.items()})

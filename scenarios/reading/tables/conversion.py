"""Decide which unit a column's numbers are in, and say what to do if it does not convert to the wanted one."""

from collections.abc import Callable, Container

from online.errors import InputError
from scenarios.reading.tables.cells import quoted
from scenarios.reading.tables.column import Column, header_key
from scenarios.reading.tables.dialect import Dialect
from scenarios.reading.tables.first_headers import first_unit
from scenarios.reading.tables.header import NEUTRAL_SUFFIX, WantedColumns
from scenarios.reading.tables.units import Unit, split_unit, unexplained_bracket, unit_named, words_of
from scenarios.reading.tables.zones import split_zone

_FACTOR_WORDS = ("factor", "scale", "scaling", "multiplier")
_UNMEASURED_WORDS = (*_FACTOR_WORDS, "bays", "lanes", "count")
"""What these name has no amperes or volts, as chargers and batteries do."""


def stated_unit(wanted: WantedColumns, name: str, header: str, note: Callable[[str], None]) -> Unit | None:
    """Return the unit in `units`, or else the one in the column's header or in its key in `columns`."""
    column = wanted.columns[name]
    if (text := wanted.stated_units.get(name)) is not None:
        return (unit_named(text, column.own_units) or Unit(text, "")) if text else None
    if wanted.dialect.read_as:
        unit = first_unit(column, NEUTRAL_SUFFIX.sub("", header_key(header)))
    else:
        unit = _agreed_with_key(wanted, name, header, _header_unit(wanted, name, header))
    if unit and _is_label(column, header, unit):
        note(f"{quoted(header)} is read as a plain number, though part of it looks like a unit (see `units`)")
        return None
    recognised = name not in wanted.named and wanted.look_up(header)
    if unit is None and not recognised and (text := unexplained_bracket(split_zone(header)[0])):
        note(f"{quoted(text)} is no known unit, so {quoted(header)} is read as {name} (see `units`)")
    return unit


def _header_unit(wanted: WantedColumns, name: str, header: str) -> Unit | None:
    column = wanted.columns[name]
    spelling = column.spellings.get(header_key(header))
    unit = spelling.unit if spelling else split_unit(header, column.own_units)[1]
    means_minimum = unit and unit.name == "min" and "ms" in column.units
    return None if means_minimum else unit


def _is_label(column: Column, header: str, unit: Unit) -> bool:
    """Whether what looks like a unit only says which count or factor this is: `Bays (A)`, `dc_kw_chargers`."""
    if column.own_units.keys() - {"ratio"} or unit.quantity == "ratio" or len(words := words_of(header)) < 2:
        return False
    if len(words[-1]) == 1 and words[-1].isalpha():
        return words[-2] in _UNMEASURED_WORDS
    if "per" in words or unexplained_bracket(header):
        return False
    # `kW chargers` may well be their power, so a count needs another word before the unit.
    return words[-1] in _FACTOR_WORDS or (words[-1] == column.name and unit_named(words[0]) is None)


def _agreed_with_key(wanted: WantedColumns, name: str, header: str, unit: Unit | None) -> Unit | None:
    keyed = wanted.key_units.get(name)
    if unit and keyed and (keyed.quantity, keyed.size) != (unit.quantity, unit.size):
        choices = " or ".join(wanted.dialect.advice("units", {name: each.name}) for each in (unit, keyed))
        raise InputError(
            f"{wanted.path}: `columns` says that {quoted(header)} is in {keyed.name}, but its header says "
            f"{unit.name}; set {choices}"
        )
    return unit or keyed


def does_not_convert(wanted: WantedColumns, name: str, header: str, unit: Unit, present: Container[str]) -> str:
    """Word the error for a column that is in a unit of another quantity. The file has the columns `present`."""
    column = wanted.columns[name]
    if unit.quantity == "money" and "price" in column.own_units:
        choices = price_units(wanted.dialect, name, unit.name)
        return f"{quoted(header)} is in {unit.name}, but not said to be for a MWh or a kWh; set {choices}"
    fitting = [other for other, each in wanted.columns.items() if other not in present and each.factor(unit)]
    remedy = "choose another column"
    if len(fitting) == 1 and not column.required:
        remedy = f"if it holds {fitting[0]}, set {wanted.advice({name: '', fitting[0]: header})}"
    own = column.units[0] if column.units else "a plain number"
    restate = wanted.dialect.advice("units", {name: "..." if column.units else ""})
    return (
        f"{quoted(header)} is in {unit.name}, which does not convert to {own}; {remedy}, "
        f"or if that is not its unit, set {restate}"
    )


def price_units(dialect: Dialect, name: str, currency: str = "$") -> str:
    """Word the two settings of `units` between which the user of a column of prices must choose."""
    per = f"{currency}/" if unit_named(f"{currency}/MWh") else "per "
    return " or ".join(dialect.advice("units", {name: per + energy}) for energy in ("MWh", "kWh"))

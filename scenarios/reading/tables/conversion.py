"""Decide which unit a column's numbers are in, and say what to do if it does not convert to the wanted one."""

from collections.abc import Callable, Container

from online.errors import InputError
from scenarios.reading.tables.cells import quoted
from scenarios.reading.tables.column import header_key
from scenarios.reading.tables.first_headers import first_unit
from scenarios.reading.tables.header import NEUTRAL_SUFFIX, WantedColumns
from scenarios.reading.tables.units import Unit, split_unit, unexplained_bracket, unit_named
from scenarios.reading.tables.zones import split_zone


def stated_unit(wanted: WantedColumns, name: str, header: str, note: Callable[[str], None]) -> Unit | None:
    """Return the unit in `units`, or else the one in the column's header or in its key in `columns`."""
    column = wanted.columns[name]
    if (text := wanted.stated_units.get(name)) is not None:
        return (unit_named(text, column.own_units) or Unit(text, "")) if text else None
    if wanted.dialect.read_as:
        unit = first_unit(column, NEUTRAL_SUFFIX.sub("", header_key(header)))
    else:
        unit = _agreed_with_key(wanted, name, header, _header_unit(wanted, name, header))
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

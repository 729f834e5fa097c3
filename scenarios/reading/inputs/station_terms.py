"""Read a station list's terms of supply: each site's connection, and what it pays.

Release 0.1.0 ignored these columns, and the lists that it read must still load. So in a scenario that it could
have run, a column that is unreadable is left out with a note. In any other, it is an error.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from online.arrays import Floats
from online.errors import InputError
from scenarios.reading.inputs.prices.columns import no_unit
from scenarios.reading.tables import Column, InputTable, read_table
from scenarios.reading.tables.cells import quoted
from scenarios.reading.tables.column import header_key
from scenarios.reading.tables.money import split_currency
from scenarios.reading.tables.units import split_unit, words_of

_CONNECTIONS = (
    *("connection", "grid_connection", "connection_limit", "connection_capacity", "connection_power"),
    *("connection_size", "grid_connection_capacity", "grid_capacity", "grid_limit", "site_limit", "power_limit"),
    *("import_limit", "import_capacity", "max_import_capacity", "maximum_import_capacity", "supply_capacity"),
    *("contracted_power", "contracted_capacity", "agreed_capacity", "anschlussleistung"),
)
_ENERGY = ("energy_price", "electricity_price", "energy_rate", "energy_charge", "unit_rate", "arbeitspreis")
_DEMAND = ("demand_charge", "demand_rate", "demand_tariff", "capacity_charge", "leistungspreis")
# Two headers for one of these were no error in that release, and so are spare beside the id.
TERMS = (
    Column("connection_kw", _CONNECTIONS, units=["kW", "kVA", "A"], spare_beside=["id"]),
    Column("energy_per_kwh", _ENERGY, units=["$/kWh"], spare_beside=["id"]),
    Column("demand_per_kw", _DEMAND, spare_beside=["id"]),
    Column("price_node", spare_beside=["id"]),
)
_PER_KW = {"kw": 1.0, "kva": 1.0, "mw": 1e-3, "mva": 1e-3}
_A_MONTH = {
    **dict.fromkeys(("month", "monthly", "mo", "mth", "monat"), 1.0),
    **dict.fromkeys(("year", "yearly", "yr", "annual", "annum", "a", "pa", "jahr"), 1 / 12),
    **dict.fromkeys(("day", "daily", "d"), 365.25 / 12),
}
"""What turns a charge for each of these periods into one for a month."""
_DEMAND_HEADER = re.compile(rf"(?:{'|'.join(map(header_key, _DEMAND))}|demand(?=.*per[km](?:w|va)(?!h)))")


def with_demand_charge(table: InputTable) -> InputTable:
    """Read the list again if a header such as `Demand charge (EUR/kW/year)` is not yet taken for that column."""
    found = [header for header in table.others if _DEMAND_HEADER.match("".join(words_of(header)))]
    if not found or "demand_per_kw" in table or "demand_per_kw" in table.wanted.named:
        return table
    columns = table.wanted.columns | {"demand_per_kw": replace(TERMS[2], aliases=found)}
    return read_table(table.path, list(columns.values()), table.dialect)


def read_terms(table: InputTable, rows: list[dict[str, Any]], *, lenient: bool) -> None:
    """Add each station's terms to its row. If `lenient`, the scenario has a grid and no tariff."""
    readers: dict[str, Callable[[InputTable], Floats]] = {
        "connection_kw": _connection_kw,
        "energy_per_kwh": _energy_per_kwh,
        "demand_per_kw": _demand_per_kw,
    }
    for name, read in readers.items():
        ignore = table.wanted.advice({name: ""})
        unasked = lenient and name not in table.wanted.named
        if name not in table:
            _point_to_likely(table, name, refuse=not lenient)
            continue
        noted = len(table.notes)
        try:
            values = read(table)
            table.refuse(np.abs(values) > 1e9, name, "is too large")
            table.refuse((values < 0) & (name != "energy_per_kwh"), name, "is negative")
        except InputError as error:
            if not unasked:
                raise InputError(f"{error}; to leave the column out, set {ignore}") from error
            table.notes[noted:] = [f"{error}; the column is left out"]
            continue
        for row in np.flatnonzero(~np.isnan(values)):
            rows[row][name] = values[row].item()
        if unasked and name == "connection_kw" and not np.isnan(values).all():
            table.note(
                f"{quoted(table.headers[name])} limits each station's power; to ignore it, as release 0.1.0 did, "
                f"set {ignore}"
            )
    nodes = table.labels("price_node")
    for row in np.flatnonzero(~table.blank("price_node")):
        rows[row]["price_node"] = nodes[row]


def currencies_of_terms(table: InputTable) -> list[str]:
    """The texts that may name the currency of the stations' own prices."""
    names = [name for name in ("energy_per_kwh", "demand_per_kw") if name in table]
    in_cells = [split_currency(cell)[0] for name in names for cell in table.text(name).tolist()]
    return [*(table.wanted.stated_units.get(name) or table.headers[name] for name in names), *in_cells]


def _connection_kw(table: InputTable) -> Floats:
    header, unit = quoted(table.headers["connection_kw"]), table.unit("connection_kw")
    if unit and unit.quantity == "current":
        raise table.header_error(
            f"{header} is in amperes; write it in kW, which on three phases is 1.73 x volts x amperes / 1000"
        )
    values = table.numbers("connection_kw", unit="kW")
    if unit is None:
        table.note(f"{header} is read as kW (see `units`)")
    elif unit.quantity == "apparent power":
        table.note(f"{header} is converted to kW at a power factor of 1")
    return values


def _energy_per_kwh(table: InputTable) -> Floats:
    if (unit := table.unit("energy_per_kwh")) is None or unit.quantity != "price":
        raise table.header_error(no_unit(table, "energy_per_kwh"))
    return table.numbers("energy_per_kwh")


def _demand_per_kw(table: InputTable) -> Floats:
    name, header = "demand_per_kw", table.headers["demand_per_kw"]
    words = words_of(table.wanted.stated_units.get(name) or header)
    per_kw = [_PER_KW[word] for word in words if word in _PER_KW]
    periods = [word for word in words if word in _A_MONTH]
    if len(per_kw) > 1 or len(periods) > 1 or {"kwh", "mwh", "h", "hour", "week", "quarter"} & set(words):
        advice = table.dialect.advice("units", {name: "per kW per month"})
        raise table.header_error(
            f"{quoted(header)} is no charge for a kW and a month, year or day; if it is, set {advice}"
        )
    cents = {"c", "ct", "cent", "cents", "\u00a2", "p", "pence"} & set(words)
    factor = (per_kw or [1.0])[0] * _A_MONTH[(periods or ["month"])[0]] / (100 if cents else 1)
    if {"kva", "mva"} & set(words):
        table.note(f"{quoted(header)} is charged on kW, as at a power factor of 1")
    if factor != 1:
        table.note(f"{quoted(header)} is multiplied by {factor:.4g}, to give a charge for a kW and a month")
    elif not periods and header_key(header) != header_key(name) and name not in table.wanted.stated_units:
        advice = table.dialect.advice("units", {name: "per kW per year"})
        table.note(f"{quoted(header)} is read as for a kW and a month; if it is for a year, set {advice}")
    amounts = [split_currency(cell)[1] for cell in table.text(name).tolist()]
    return factor * table.with_cells(name, np.array(amounts, table.cells[name].dtype)).numbers(name, convert=False)


def _point_to_likely(table: InputTable, name: str, *, refuse: bool) -> None:
    """Name an unread header that may have been meant as this column. If it is nearly its name, `refuse` it."""
    if name in table.wanted.named:
        return
    column = table.wanted.columns[name]
    for header in table.unused:
        unit = split_unit(header, column.own_units)[1]
        fits = unit is not None and column.factor(unit) is not None and unit.quantity != "current"
        # `Connections`, `connection_id` and `Demand (kW)` are near in spelling too, but their units tell.
        possible = fits or (name != "connection_kw" and not (unit and unit.quantity))
        misspelt = possible and table.wanted.misspelling(header, [name])
        if misspelt or (refuse and fits):
            text = f"{quoted(header)} is not read; if it is {name}, set {table.wanted.advice({name: header})}"
            if misspelt and refuse:
                raise table.header_error(f"{text}, and if not, {table.wanted.advice({name: ''})}")
            table.note(text)

"""Read a market's prices of energy: one series for all stations, or one for each in rows or in columns."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from online.errors import InputError
from scenarios.calendar import DAY_S, Calendar
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.periods import usual_step_s
from scenarios.reading.inputs.series import dense_step_s, open_series, read_series
from scenarios.reading.tables import Column, InputTable
from scenarios.reading.tables.cells import listed, quoted
from scenarios.reading.tables.column import header_key
from scenarios.reading.tables.units import split_unit
from scenarios.tariff import PriceSeries

_PRICE = Column(
    "price",
    (
        *("energy_price", "day_ahead_price", "spot_price", "market_price", "electricity_price", "price_inc_vat"),
        *("lmp", "total_lmp_da", "lbmp", "rrp", "settlement_point_price", "preis", "tariff", "rate"),
    ),
    units=["$/kWh"],
)
_STATION = Column("station", ("station_id", "price_node"))
_REMEDY = "give such a station a `price_node` or an `energy_per_kwh`"


def read_prices(
    path: Path, options: TableOptions, calendar: Calendar, nodes: Sequence[str], notes: list[str]
) -> tuple[dict[str, PriceSeries], list[str]]:
    """Return the series of each node, and the units of the prices as they are written.

    A node is the name under which a table with several series lists a station's.
    """
    table = open_series(path, (_PRICE, _STATION), options)
    if "station" in table:
        tables = _by_row(_with_price(table, options), nodes)
    elif "price" not in table and (headers := _headers_of(table, nodes)):
        tables = {node: _reopened(table, options, header) for node, header in headers.items()}
    else:
        tables = {"": _with_price(table, options)}
        tables[""].note_ignored()
    series = {node: _read_one(own, calendar) for node, own in tables.items()}
    notes += dict.fromkeys(note for own in tables.values() for note in own.notes)
    units = [unit.name for own in tables.values() if (unit := own.unit("price"))]
    return {node: series[node if node in series else ""] for node in nodes}, units


def _with_price(table: InputTable, options: TableOptions) -> InputTable:
    """The table with its column of prices. That may have any name, if no other header has a price's unit."""
    if "price" in table:
        return table
    priced = [h for h in table.others if (unit := split_unit(h, ["price"])[1]) and unit.quantity == "price"]
    if len(priced) > 1:
        raise table.header_error(
            f"{listed(priced)} are all prices; choose one with {table.wanted.advice({'price': priced[0]})}, "
            "or name each station's in its `price_node`"
        )
    if not priced:
        table.require("price")
    return _reopened(table, options, priced[0])


def _reopened(table: InputTable, options: TableOptions, header: str) -> InputTable:
    named = options.model_copy(update={"columns": {**options.columns, "price": header}})
    return open_series(table.path, (_PRICE, _STATION), named)


def _by_row(table: InputTable, nodes: Sequence[str]) -> dict[str, InputTable]:
    labels = np.array(table.labels("station"))
    if missing := [node for node in nodes if node not in labels]:
        raise InputError(
            f"{table.path}: column {quoted(table.headers['station'])} has no row for {listed(missing)}, only for "
            f"{listed(list(dict.fromkeys(labels.tolist())))}; {_REMEDY}"
        )
    table.note_ignored()
    return {node: table.select(labels == node) for node in nodes}


def _headers_of(table: InputTable, nodes: Sequence[str]) -> dict[str, str]:
    """Each node's header in a table with a column for each. It is empty if the table is not of that kind."""
    known = {header_key(name): h for h in table.others for name in (split_unit(h, ["price"])[0], h)}
    headers = {node: known[key] for node in nodes if (key := header_key(node)) in known}
    if headers and (missing := [node for node in nodes if node not in headers]):
        raise table.header_error(
            f"it has a column for {listed(headers)}, but none for {listed(missing)}; {_REMEDY}"
        )
    return headers


def _read_one(table: InputTable, calendar: Calendar) -> PriceSeries:
    if table.unit("price") is None:
        per_kwh, per_mwh = (table.dialect.advice("units", {"price": f"per {unit}"}) for unit in ("kWh", "MWh"))
        raise table.header_error(f"{quoted(table.headers['price'])} has no unit; set {per_kwh} or {per_mwh}")
    series = read_series(table, ["price"], calendar)
    times_s, first = np.unique(series.time_s, return_index=True)
    prices = PriceSeries(times_s, series.table.numbers("price")[first], series.daily)
    # A few uneven rows are a contract's steps, whose last holds on. Even ones are a record, which ends.
    step_s, is_even = usual_step_s(times_s)
    is_record = dense_step_s(times_s)[1] or (is_even and len(times_s) > 2 and step_s <= DAY_S / 24)
    return replace(prices, ends_s=float(times_s[-1] + step_s)) if is_record and not series.daily else prices

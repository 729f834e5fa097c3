"""Find a table's columns of prices and their unit, which many markets leave out of their exports."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from online.arrays import Floats
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.series import open_series
from scenarios.reading.tables import Column, InputTable
from scenarios.reading.tables.cells import listed, quoted
from scenarios.reading.tables.column import header_key
from scenarios.reading.tables.dialect import setting
from scenarios.reading.tables.money import split_currency
from scenarios.reading.tables.units import Unit, split_unit

_PRICES = (
    *("energy_price", "day_ahead_price", "spot_price", "market_price", "electricity_price", "price_inc_vat"),
    *("value_inc_vat", "lmp", "total_lmp_da", "total_lmp_rt", "lbmp", "rrp", "settlement_point_price", "preis"),
    *("unit_rate", "rate", "tariff"),
)
_NODES = (
    *("station_id", "site_id", "site", "price_node", "pnode_name", "settlement_point", "settlement_point_name"),
    *("node", "bidding_zone", "region", "area", "name"),
)
_ENDS = (
    "to",
    "valid_to",
    "valid_until",
    "end",
    "end_time",
    "time_to",
    "to_time",
    "end_hour",
    "hour_to",
    "to_hour",
    "bis",
    "ende",
)
_COLUMNS = (
    Column("price", _PRICES, units=["$/kWh"]),
    Column("station", _NODES),
    Column("days", ("day_type", "type_of_day", "day_of_week", "days_of_week", "weekday", "weekdays")),
    Column("months", ("season",)),
    Column("until", _ENDS),
    Column("currency", auxiliary=True),
)


class _Market(NamedTuple):
    name: str
    headers: tuple[str, ...]
    """A file is taken for this market's if it has all of these. The last holds the price."""
    unit: str
    where: Mapping[str, str] = {}


_MARKETS = (
    *(_Market("PJM", (price,), "$/MWh") for price in ("total_lmp_da", "total_lmp_rt")),
    _Market("ERCOT", ("SettlementPointPrice",), "$/MWh"),
    *(_Market("CAISO", ("LMP_TYPE", price), "$/MWh", {"LMP_TYPE": "LMP"}) for price in ("MW", "VALUE", "PRC")),
    _Market("AEMO", ("SETTLEMENTDATE", "RRP"), "AUD/MWh"),
    _Market("Octopus Energy", ("valid_from", "value_inc_vat"), "p/kWh"),
)
_NORD_POOL = "Delivery Start (CET)"
"""Beside this header, a price in a bare currency is for a MWh."""


def open_prices(path: Path, options: TableOptions, more: Mapping[str, str] = {}) -> InputTable:
    """Open the table. `more` maps the names of further columns of prices to their headers."""
    return open_series(
        path, (*(Column(name, (h,), units=["$/kWh"]) for name, h in more.items()), *_COLUMNS), options
    )


def headers_of(table: InputTable, nodes: Sequence[str]) -> dict[str, str]:
    """The nodes that have a column of their own, such as `north` or `SE3 Price (EUR)`, with its header."""
    if "price" in table.wanted.named:
        return {}
    stems = {header: re.sub(r"\s*[(\[].*", "", header) for header in table.others}
    known = {header_key(re.sub(r"(?i)price", "", split_unit(h, ["price"])[0])): h for h in stems}
    known |= {header_key(stem): header for header, stem in stems.items()} | {header_key(h): h for h in stems}
    return {node: known[key] for node in nodes if (key := header_key(node)) and key in known}


def with_price(table: InputTable, options: TableOptions) -> InputTable:
    """The table with its one column of prices. That may have any name, if no other header has a price's unit."""
    keys = {header_key(header): header for header in (*table.headers.values(), *table.others)}
    if market := next((m for m in _MARKETS if keys.keys() >= set(map(header_key, m.headers))), None):
        return _of_market(table, options, market, keys[header_key(market.headers[-1])])
    if "price" in table.wanted.named or table.unit("price"):
        table.require("price")
        return table
    priced = [
        h for h in table.others if (unit := split_unit(h, ["price"])[1]) and unit.quantity in ("price", "money")
    ]
    priced = [h for h in priced if header_key(split_unit(h, ["price"])[0]) in _COLUMNS[0].spellings] or priced
    if len(priced) > 1:
        raise table.header_error(
            f"{listed(priced, 6)} are all prices; choose one with {table.wanted.advice({'price': priced[0]})}, "
            "name each station's in its `price_node`, or for times of use write rows with `days` and `months`"
        )
    if not priced:
        table.require("price")
        return table
    return open_prices(table.path, options.model_copy(update={"columns": {**options.columns, "price": priced[0]}}))


def _of_market(table: InputTable, options: TableOptions, market: _Market, header: str) -> InputTable:
    """Fill in the settings that the market implies and the user has not given, and note them."""
    implied: dict[str, Mapping[str, object]] = {}
    if "price" not in table.wanted.named and table.headers.get("price") != header:
        implied["columns"] = {**options.columns, "price": header}
    if not set(map(header_key, market.where)) <= set(map(header_key, options.where)):
        implied["where"] = {**options.where, **market.where}
    if "price" not in table.wanted.stated_units and not _is_price(table.unit("price")):
        implied["units"] = {**options.units, "price": market.unit}
    if not implied:
        return table
    table = open_prices(table.path, options.model_copy(update=implied))
    shown = ", ".join(setting(key, value) for key, value in implied.items())
    table.note(f"it has the prices of {market.name}, so it is read with {shown}")
    return table


def with_unit(table: InputTable, names: Iterable[str]) -> InputTable:
    """Refuse a column of prices that does not say how much energy they are for."""
    for name in names:
        unit = (own := _as_price(table, name)).unit("price")
        if _is_price(unit):
            continue
        if _is_nord_pool(own, unit):
            table.note("it has the prices of Nord Pool, which are for a MWh (see `units`)")
            continue
        raise table.header_error(no_unit(own, "price"))
    return table


def no_unit(table: InputTable, name: str) -> str:
    """Word the error for a column of prices whose unit is missing or is not a price's."""
    unit = table.unit(name)
    money = f"{unit.name}/" if unit and unit.quantity == "money" and unit.name != "kr" else "per "
    choices = (table.dialect.advice("units", {name: money + energy}) for energy in ("kWh", "MWh"))
    cents = table.dialect.advice("units", {name: "cents/kWh"})
    return (
        f"{quoted(table.headers[name])} does not say how much energy its prices are for; "
        f"set {' or '.join(choices)} or {cents}"
    )


def per_kwh(table: InputTable, name: str) -> Floats:
    """The prices in this column, with NaN for a blank."""
    table = _as_price(table, name)
    unit = table.unit("price")
    prices = table.numbers("price", convert=False)
    table.refuse(np.abs(prices) > 1e9, "price", "is too large")
    return prices * (unit.size if unit and _is_price(unit) else 1.0) / 1000


def currencies(table: InputTable, name: str) -> list[str]:
    """The texts that may name the currency of a column of prices. What `units` says goes before the header."""
    stated = table.wanted.stated_units.get("price", "")
    in_header = [] if stated and not stated.startswith(("per", "cent")) else [table.headers[name]]
    in_cells = [split_currency(cell)[0] for cell in table.text(name)[:50].tolist()]
    return [stated, *in_header, *in_cells, *dict.fromkeys(table.text("currency").tolist())]


def _as_price(table: InputTable, name: str) -> InputTable:
    """The table with this column as `price`, so that `units` applies to it."""
    return replace(table, headers={**table.headers, "price": table.headers[name]}).with_cells(
        "price", table.cells[name]
    )


def _is_price(unit: Unit | None) -> bool:
    return unit is not None and unit.quantity == "price"


def _is_nord_pool(table: InputTable, unit: Unit | None) -> bool:
    return unit is not None and unit.quantity == "money" and table.headers["time"] == _NORD_POOL

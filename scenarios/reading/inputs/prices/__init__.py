"""Read a table of prices of energy: one series for all stations, or one for each in rows or in columns."""

import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from online.errors import InputError
from scenarios.calendar import Calendar
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.prices.columns import currencies, headers_of, open_prices, with_price, with_unit
from scenarios.reading.inputs.prices.coverage import Span, covering, is_record
from scenarios.reading.inputs.prices.time_of_use import (
    as_time_of_use,
    daily_prices,
    read_time_of_use,
    refuse_unread_days,
)
from scenarios.reading.inputs.series import read_series
from scenarios.reading.tables import InputTable
from scenarios.reading.tables.cells import listed, quoted
from scenarios.reading.tables.column import header_key
from scenarios.tariff import Prices

_REMEDY = "give such a station a `price_node` or an `energy_per_kwh`"


def read_prices(
    path: Path,
    options: TableOptions,
    calendar: Calendar,
    span: Span,
    nodes: Sequence[str],
    stated: Collection[str],
    notes: list[str],
) -> tuple[dict[str, Prices], list[str]]:
    """Return the prices at each node, and the texts that may name their currency.

    A node is the name under which a table with several series lists a station's. Those that are `stated` as a
    `price_node` must be in the table. The others are the stations' ids, for which a single series will do.
    """
    table = open_prices(path, options)
    if headers := headers_of(table, nodes):
        if missing := [node for node in nodes if node not in headers]:
            raise table.header_error(
                f"it has a column for {listed(headers)}, but none for {listed(missing)}; {_REMEDY}"
            )
        column_of = {node: f"price of {node}" for node in nodes}
        table = open_prices(path, options, {column_of[node]: header for node, header in headers.items()})
        table, names = with_unit(table.set_aside("price", "station"), column_of.values()), list(column_of.values())
        prices = dict(zip(nodes, _read(table, names, calendar, span), strict=True))
    else:
        table, names = with_unit(with_price(table, options), ["price"]), ["price"]
        if by_node := _by_row(table, nodes, stated):
            prices = {node: _read(own, names, calendar, span, node)[0] for node, own in by_node.items()}
        else:
            prices = dict.fromkeys(nodes, _read(table.set_aside("station"), names, calendar, span)[0])
    notes += table.notes
    return prices, [text for name in names for text in currencies(table, name)]


def _by_row(table: InputTable, nodes: Sequence[str], stated: Collection[str]) -> dict[str, InputTable]:
    """Each node's rows. The result is empty if the table has one series for all."""
    if "station" not in table:
        if stated:
            raise table.header_error(
                f"no column is headed {listed(stated)}, which is a station's `price_node`; if a column names each "
                f"row's node, set {table.wanted.advice({'station': '...'})}"
            )
        return {}
    table.require_rows("prices")
    labels, header = table.labels("station"), table.headers["station"]
    known, row_of = np.unique(list(map(_plain, labels)), return_inverse=True)
    index = {label: number for number, label in enumerate(known.tolist())}
    missing = [node for node in nodes if _plain(node) not in index]
    # Under a header such as `name`, the labels may be those of a tariff's periods.
    of_stations = "station" in table.wanted.named or header_key(header).startswith(("station", "site"))
    if not stated and len(missing) == len(nodes) and (len(index) == 1 or not of_stations):
        return {}
    if missing:
        raise InputError(
            f"{table.path}: column {quoted(header)} has no row for {listed(missing)}, only for "
            f"{listed(dict.fromkeys(labels))}; {_REMEDY}"
        )
    table.refuse(table.blank("station") & ~table.blank("time"), "station", "is blank")
    return {node: table.select(row_of == index[_plain(node)]) for node in nodes}


def _plain(label: str) -> str:
    return unicodedata.normalize("NFC", label).casefold()


def _read(table: InputTable, names: Sequence[str], calendar: Calendar, span: Span, node: str = "") -> list[Prices]:
    """The prices in each of these columns."""
    table.require_rows("prices")
    if by_day := as_time_of_use(table):
        return list(read_time_of_use(by_day, names, calendar))
    timeless = table.blank("time")
    timed = table if timeless.all() else table.select(~timeless)
    series = read_series(timed.set_aside("days", "months"), names, calendar, span.latest_s)
    recorded = is_record(series.time_s) and not series.daily
    for name in ("days", "months"):
        if name in table and not recorded:
            raise table.header_error(
                f"{quoted(table.headers[name])} needs times of day, such as 07:00, with no date; if it is only a "
                f"label, set {table.wanted.advice({name: ''})}"
            )
    if timeless.any():
        # Among even steps, a row that is left out shows as a gap. Elsewhere nothing would show it.
        table.refuse(timeless & (not recorded), "time", "is blank")
        table.note(
            f"{timeless.sum():,} row(s) with no time, from {table.place(int(timeless.argmax()))}, are left out"
        )
    if series.daily:
        refuse_unread_days(series.table)
        return list(daily_prices(replace(series, table=series.table.set_aside("until")), names))
    series.table.note_ignored()
    return [covering(series, name, calendar, span, node) for name in names]

"""Read a station list into rows that have the keys of a scenario's `[[stations]]` tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from online.errors import InputError
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.positions import POSITION_COLUMNS, has_length_unit, note_assumed_km
from scenarios.reading.inputs.station_terms import TERMS, currencies_of_terms, read_terms, with_demand_charge
from scenarios.reading.tables import Column, InputTable, read_table
from scenarios.reading.tables.cells import listed
from scenarios.reading.tables.dialect import setting

_COUNTS = ("batteries", "charged", "bays", "chargers")
_UNITS = {"x_km": "km", "y_km": "km", "lat": "\u00b0", "lon": "\u00b0", "swap_min": "min"}
_COLUMNS = (
    Column("id", ("station_id", "station", "site_id", "name", "station_name", "site"), required=True),
    Column("bus", ("bus_id", "bus_number", "bus_no", "node", "node_id")),
    *POSITION_COLUMNS,
    Column("batteries", ("n_batteries", "num_batteries", "total_batteries", "battery_count", "slots")),
    Column("charged", ("charged_batteries", "n_charged", "available", "full")),
    Column("bays", ("swap_bays", "n_bays", "num_bays", "lanes")),
    Column("chargers", ("n_chargers", "num_chargers", "charger_count")),
    Column("swap_min", ("swap_minutes", "swap_time_min"), units=["min"]),
)


def read_station_rows(
    path: Path,
    options: TableOptions,
    notes: list[str] | None = None,
    *,
    bus: str | Mapping[str, str] | None = None,
    need_bus: bool = True,
    lenient: bool = False,
) -> list[tuple[str, dict[str, Any]]]:
    """Return each station's place in the file and its non-blank values. Assumptions are added to `notes`.

    `bus` is for the stations that the file gives none: one for them all, or one for each id. If `lenient`,
    an unreadable column of connections or prices is left out.
    """
    table = _open(path, options)
    axes = _position_columns(table)
    table.refuse_misspelt([*_COUNTS, "swap_min"])
    table.require_rows("stations")
    rows: list[dict[str, Any]] = [{"id": station} for station in table.text("id").tolist()]
    for values_of_row, label in zip(rows, _buses(table, bus, need_bus), strict=True):
        values_of_row.update({"bus": label} if label else {})
    if "bus" in table and not options.read_as:
        # The point in a bus such as 671.2 comes before its phase, and says nothing of the file's decimal mark.
        cells = table.text("bus")
        table = table.with_cells("bus", np.where(cells == table.labels("bus"), "", cells))
    for name in (*axes, *_COUNTS, "swap_min"):
        values = table.integers(name) if name in _COUNTS else table.numbers(name, unit=_UNITS.get(name, ""))
        for row in np.flatnonzero(~table.blank(name)):
            rows[row][name] = values[row].item()
    if not options.read_as:
        read_terms(table, rows, lenient=lenient)
    table.note_ignored()
    if notes is not None:
        notes += table.notes
    return list(zip(map(table.place, range(len(table))), rows, strict=True))


def read_station_currencies(path: Path, options: TableOptions) -> list[str]:
    """Return the texts that may name the currency of the prices in a station list."""
    return currencies_of_terms(_open(path, options))


def _open(path: Path, options: TableOptions) -> InputTable:
    if options.read_as:
        return read_table(path, _COLUMNS, options.dialect())
    return with_demand_charge(read_table(path, (*_COLUMNS, *TERMS), options.dialect()))


def _buses(table: InputTable, given: str | Mapping[str, str] | None, needed: bool) -> list[str]:
    ids: list[str] = table.text("id").tolist()
    by_id = given if isinstance(given, Mapping) else dict.fromkeys(ids, given or "")
    if unknown := sorted(by_id.keys() - set(ids)):
        raise InputError(f"{table.path}: `bus` names {listed(unknown)}, but the stations are {listed(ids)}")
    buses = [own or by_id.get(station, "") for station, own in zip(ids, table.labels("bus"), strict=True)]
    if needed and "bus" not in table and given is None:
        each = setting("bus", dict.fromkeys(ids[:2], ...))
        raise table.header_error(
            f"no bus column; put all stations at one bus with `bus = ...`, or each at its own as in {each}, "
            f"or name the column with {table.wanted.advice({'bus': '...'})}"
        )
    if needed and "" in buses:
        advice = setting("bus", {**({} if given is None else by_id), ids[buses.index("")]: ...})
        raise table.error(buses.index(""), "bus", f"is blank; fill it in, or set {advice}")
    if given and "bus" in table and (table.text("bus") != "").any():
        table.note("`bus` applies only to the stations that the file gives no bus")
    return buses


def _position_columns(table: InputTable) -> tuple[str, ...]:
    if "lat" in table and "lon" in table:
        return ("x_km", "y_km", "lat", "lon") if has_length_unit(table) else ("lat", "lon")
    table.require(*(("lat", "lon") if "lat" in table or "lon" in table else ("x_km", "y_km")))
    note_assumed_km(table)
    return "x_km", "y_km"

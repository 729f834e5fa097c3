"""Read a station list into rows that have the keys of a scenario's `[[stations]]` tables."""

from pathlib import Path
from typing import Any

import numpy as np

from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.positions import POSITION_COLUMNS, has_length_unit, note_assumed_km
from scenarios.reading.tables import Column, InputTable, read_table

_COUNTS = ("batteries", "charged", "bays", "chargers")
_UNITS = {"x_km": "km", "y_km": "km", "lat": "\u00b0", "lon": "\u00b0", "swap_min": "min"}
_COLUMNS = (
    Column("id", ("station_id", "station", "site_id", "name", "station_name", "site"), required=True),
    Column("bus", ("bus_id", "bus_number", "bus_no", "node", "node_id"), required=True),
    *POSITION_COLUMNS,
    Column("batteries", ("n_batteries", "num_batteries", "total_batteries", "battery_count", "slots")),
    Column("charged", ("charged_batteries", "n_charged", "available", "full")),
    Column("bays", ("swap_bays", "n_bays", "num_bays", "lanes")),
    Column("chargers", ("n_chargers", "num_chargers", "charger_count")),
    Column("swap_min", ("swap_minutes", "swap_time_min"), scaled={"swap_s": 1 / 60, "swap_time_s": 1 / 60}),
)


def read_station_rows(
    path: Path, options: TableOptions, notes: list[str] | None = None
) -> list[tuple[int, dict[str, Any]]]:
    """Return each station's line number and its non-blank values. Assumptions are added to `notes`."""
    table = read_table(path, _COLUMNS, options.dialect())
    axes = _position_columns(table)
    table.refuse_misspelt([*_COUNTS, "swap_min"])
    table.require_rows("stations")
    rows: list[dict[str, Any]] = [
        {"id": station, "bus": bus}
        for station, bus in zip(table.text("id").tolist(), table.labels("bus"), strict=True)
    ]
    for name in (*axes, *_COUNTS, "swap_min"):
        values = table.integers(name) if name in _COUNTS else table.numbers(name, unit=_UNITS[name])
        for row in np.flatnonzero(~table.blank(name)):
            rows[row][name] = values[row].item()
    table.note_ignored()
    if notes is not None:
        notes += table.notes
    return list(zip(table.lines.tolist(), rows, strict=True))


def _position_columns(table: InputTable) -> tuple[str, ...]:
    if "lat" in table and "lon" in table:
        return ("x_km", "y_km", "lat", "lon") if has_length_unit(table) else ("lat", "lon")
    table.require(*(("lat", "lon") if "lat" in table or "lon" in table else ("x_km", "y_km")))
    note_assumed_km(table)
    return "x_km", "y_km"

"""Read a trace of swap requests: when and where each is made, and with how much charge left."""

import re
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType

from online.arrays import Bools, Floats, Ints
from online.errors import InputError
from scenarios.calendar import DEFAULT_START, Calendar, time_zone
from scenarios.projection import Projection
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.periods import RowTimes
from scenarios.reading.inputs.positions import POSITION_COLUMNS, filter_positions, position_columns
from scenarios.reading.inputs.row_filter import RowFilter, Skipped
from scenarios.reading.inputs.time_column import read_instants
from scenarios.reading.inputs.time_columns import time_columns
from scenarios.reading.inputs.timeline import elapsed_s, stated_zone
from scenarios.reading.tables import Column, InputTable, Strings, read_table

EV = Column("ev", ("ev_id", "vehicle_id", "vehicle", "car_id", "vin", "taxi_id", "medallion", "device_id"))

_TIMELIKE = re.compile(r"\d[-/.:]\d|^\d+$")
_TIME_HEADERS = (
    *("request_time", "request_datetime", "requested_at", "pickup_datetime", "pickup_time"),
    *("tpep_pickup_datetime", "lpep_pickup_datetime", "trip_start_timestamp", "departure_time"),
    *("started_at", "start_datetime", "created_at", "arrival_time"),
)
_SOC = ("soc", "state_of_charge", "battery_soc", "battery_level", "start_soc", "arrival_soc", "soc_arrival")
_RANGE = ("range", "remaining_range", "range_left")
_COLUMNS = (
    Column("request", ("request_id", "req_id", "trip_id", "ride_id", "order_id", "session_id", "id")),
    EV,
    *time_columns(*_TIME_HEADERS, required=False),
    *POSITION_COLUMNS,
    Column("soc", (*_SOC, "battery_pct", "charge_pct"), units=["pu"]),
    Column("range_km", (*(f"{name}_km" for name in _RANGE), *_RANGE), units=["km"]),
)


@dataclass(frozen=True, eq=False)
class Trace:
    """The requests in order of time. Simultaneous ones are in the order of the file."""

    calendar: Calendar
    request: Strings
    """Each request's unique id. A repeated id has `#2`, `#3`, ... added, in the order of the file."""
    ev: Strings
    """The vehicle's id, or "" where none is given."""
    time_s: Floats
    xy_km: Floats
    soc: Floats
    """The state of charge as a fraction, or NaN where none is given."""
    range_km: Floats
    """The remaining range, or NaN where none is given."""
    lines: Ints
    """The line of the file on which each request stands."""
    row_word: str
    """What `lines` counts: "line", or "record" in a format that has no lines."""
    skipped: tuple[Skipped, ...]
    """The line and reason of each unusable row, except those known to be outside the window."""
    outside_window: int
    """How many rows are outside the window or before the start."""
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.time_s)


def read_trace(
    path: Path,
    options: TableOptions,
    *,
    projection: Projection,
    station_xy_km: Floats,
    start: datetime | None = None,
    zone: str | None = None,
    interval_s: float,
    window: tuple[datetime | None, datetime | None] = (None, None),
    max_distance_km: float | None = None,
    need_time: bool = True,
) -> Trace:
    """Read the requests from `window[0]` up to, but not including, `window[1]`.

    Without `need_time`, a missing or blank time is the start. A trace that has rows, none of which can be
    used, is an error.
    """
    table = read_table(path, _COLUMNS, options.dialect())
    axes = position_columns(table, projection)
    need_time = need_time or any(window)
    if need_time:
        table.require("time")

    table, times = _read_times(table, axes)
    calendar = _provisional_calendar(table, times, start, time_zone(zone), window[0])
    time_s = elapsed_s(table, times, calendar)
    start_from_trace = start is None and times.kind != "elapsed"
    outside = _outside_window(time_s, calendar, window, -np.inf if start_from_trace else 0.0)
    row_filter = RowFilter(table, kept=~outside)
    for name in axes:
        row_filter.skip(table.blank(name), f"{name} is blank")
    if need_time:
        row_filter.skip(np.isnan(time_s), "time is blank")

    first, second = (row_filter.numbers(name, unit="\u00b0" if projection.geographic else "km") for name in axes)
    xy_km = filter_positions(row_filter, first, second, projection, station_xy_km, max_distance_km)
    soc, range_km = _read_soc(row_filter, options), row_filter.numbers("range_km", unit="km")
    row_filter.skip((soc < 0) | (soc > 1), "soc is not between 0 and 100%")
    row_filter.skip(range_km < 0, "range_km is negative")

    rows = np.flatnonzero(row_filter.kept)
    if len(table) and not len(rows):
        raise _no_usable_row(row_filter, calendar, time_s)
    if start_from_trace and not np.isnan(time_s[rows]).all():
        first_s = float(np.nanmin(time_s[rows]))
        start_s = round(first_s - calendar.time_of_day_s(first_s) % interval_s, 6)
        calendar, time_s = Calendar(calendar.moment(start_s)), np.round(time_s - start_s, 6)
    time_s = np.maximum(np.nan_to_num(time_s), 0.0)
    order = np.argsort(time_s[rows], kind="stable")
    request = _request_ids(table, row_filter.kept)[order]
    rows = rows[order]
    table.note_ignored()
    return Trace(
        calendar=calendar,
        request=request,
        ev=read_evs(table)[rows],
        time_s=time_s[rows],
        xy_km=xy_km[rows],
        soc=soc[rows],
        range_km=range_km[rows],
        lines=table.lines[rows],
        row_word=table.row_word,
        skipped=tuple(sorted(row_filter.skipped)),
        outside_window=int(outside.sum()),
        notes=tuple(table.notes),
    )


def read_evs(table: InputTable) -> Strings:
    """Return the `EV` column, with "" where a row names no vehicle."""
    evs = np.array(table.labels("ev"), dtype=StringDType()) if "ev" in table else table.text("ev")
    evs[table.blank("ev")] = ""
    return evs


def _read_times(table: InputTable, axes: tuple[str, str]) -> tuple[InputTable, RowTimes]:
    """Parse the time column, except in a footer or a cut-off last line. Those rows have no position."""
    footer = table.blank(axes[0]) & table.blank(axes[1])
    rows = np.flatnonzero(footer[:-1])
    footer[rows] = [not _TIMELIKE.search(text) for text in table.text("time")[rows].tolist()]
    return read_instants(table, ignore=footer)


def _provisional_calendar(
    table: InputTable, times: RowTimes, start: datetime | None, zone: tzinfo | None, window_from: datetime | None
) -> Calendar:
    """Return the run's calendar. If `start` is None, the caller then moves its start to the first request."""
    if times.kind == "clock":
        table.note(f"times have no date, so they are put on {(start or DEFAULT_START).date()} (see `time.start`)")
    return Calendar(
        start or DEFAULT_START,
        zone or (start and start.tzinfo) or stated_zone(table, times, start or window_from),
    )


def _outside_window(
    time_s: Floats, calendar: Calendar, window: tuple[datetime | None, datetime | None], earliest_s: float
) -> Bools:
    # The edges are rounded as the times are, so that a request exactly on an edge compares equal to it.
    from_s, until_s = (round(calendar.seconds(edge), 6) if edge else None for edge in window)
    from_s = earliest_s if from_s is None else max(from_s, earliest_s)
    return (time_s < from_s) | (time_s >= (np.inf if until_s is None else until_s))


def _read_soc(row_filter: RowFilter, options: TableOptions) -> Floats:
    """Parse the state of charge as a fraction. A cell such as `45%` states its unit; all others share one."""
    table = row_filter.table
    soc = row_filter.numbers("soc", percent=True)
    bare = ~np.isnan(soc) & ~np.strings.endswith(table.text("soc"), "%")
    if not bare.any():
        return soc
    unit, factor = options.soc_unit, None if options.soc_unit else table.factor("soc")
    if unit is None:
        above, between = bare & (soc > 1), bare & (soc > 0) & (soc < 1)
        pct_header = factor == 0.01
        if above.any() and not pct_header and (factor or between.sum() >= above.sum()):
            raise table.error(
                int(above.argmax()), "soc", 'is among fractions; set `soc_unit` to "fraction" or "percent"'
            )
        if pct_header and not above.any():
            table.refuse(between, "soc", 'looks like a fraction; set `soc_unit` to "fraction" or "percent"')
        unit = "percent" if pct_header or above.any() else "fraction"
        if not pct_header and not (unit == "fraction" and between.any()):
            table.note(f"soc is read as a {unit.replace('percent', 'percentage')} (see `soc_unit`)")
    return np.where(bare, soc / 100, soc) if unit == "percent" else soc


def _request_ids(table: InputTable, kept: Bools) -> Strings:
    """Return a unique id for each kept row, in the order of the file."""
    rows = np.flatnonzero(kept)
    if "request" not in table:
        return rows.astype(StringDType())
    ids: list[str] = table.text("request")[rows].tolist()
    taken = set(ids)
    if len(taken) == len(ids) and "" not in taken:
        return np.array(ids, dtype=StringDType())
    seen = {""}
    last_suffix: dict[str, int] = {}
    renamed = []
    for index, given in enumerate(ids):
        if given not in seen:
            seen.add(given)
            continue
        stem = unique = given or str(rows[index])
        while unique in taken:
            last_suffix[stem] = last_suffix.get(stem, 1) + 1
            unique = f"{stem}#{last_suffix[stem]}"
        taken.add(unique)
        ids[index] = unique
        renamed.append(index)
    table.note(
        f"{len(renamed)} blank or repeated request id(s) were made unique; "
        f"the first, on {table.place(rows[renamed[0]])}, is now {ids[renamed[0]]!r}"
    )
    return np.array(ids, dtype=StringDType())


def _no_usable_row(row_filter: RowFilter, calendar: Calendar, time_s: Floats) -> InputError:
    path = row_filter.table.path
    if skipped := row_filter.skipped:
        line, reason = min(skipped)
        return InputError(
            f"{path}: no usable row ({len(skipped):,} skipped); {row_filter.table.row_word} {line}: {reason}"
        )
    return InputError(
        f"{path}: no request is within `since`, `until` and `time.start`; "
        f"the trace runs from {calendar.iso(np.nanmin(time_s))} to {calendar.iso(np.nanmax(time_s))}"
    )

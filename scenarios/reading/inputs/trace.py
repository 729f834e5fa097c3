"""A trace of swap requests: when, where, and with how much charge left."""

import re
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType

from online.arrays import Bools, Floats
from online.errors import InputError
from scenarios.calendar import DEFAULT_START, Calendar, time_zone
from scenarios.projection import Projection
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.positions import KM_PER_MILE, POSITION, position_columns, screen_positions
from scenarios.reading.inputs.skipped import Screen, Skipped
from scenarios.reading.inputs.timeline import DATE, elapsed_s, read_time_column, stated_zone, time_column
from scenarios.reading.tables import Column, Strings, Table, Times, read_table
from scenarios.reading.tables.header import header_key

EV = Column("ev", ("ev_id", "vehicle_id", "vehicle", "car_id", "vin", "taxi_id", "medallion", "device_id"))

_TIMELIKE = re.compile(r"\d[-/.:]\d|^\d+$")
_TIME = (
    *("request_time", "request_datetime", "requested_at", "pickup_datetime", "pickup_time"),
    *("tpep_pickup_datetime", "lpep_pickup_datetime", "trip_start_timestamp", "departure_time"),
    *("started_at", "start_datetime", "created_at", "arrival_time"),
)
_SOC = ("soc", "state_of_charge", "battery_soc", "battery_level", "start_soc", "arrival_soc", "soc_arrival")
_SOC_PERCENT = tuple(f"{name}_{unit}" for name in (*_SOC, "battery", "charge") for unit in ("pct", "percent"))
_RANGE = ("range", "remaining_range", "range_left")
_COLUMNS = (
    Column("request", ("request_id", "req_id", "trip_id", "ride_id", "order_id", "session_id", "id")),
    EV,
    time_column(*_TIME, required=False),
    DATE,
    *POSITION,
    Column("soc", (*_SOC, *_SOC_PERCENT)),
    Column(
        "range_km",
        (*(f"{name}_km" for name in _RANGE), *_RANGE),
        scaled={f"{name}_{unit}": KM_PER_MILE for name in _RANGE for unit in ("mi", "miles")},
    ),
)


@dataclass(frozen=True, eq=False)
class Trace:
    """Requests in order of time; those at one time are in the order of the file."""

    calendar: Calendar
    request: Strings
    """Unique. A repeated id has `#2`, `#3`, ... added, in the order of the file."""
    ev: Strings
    """Empty where not given."""
    time_s: Floats
    xy_km: Floats
    soc: Floats
    """A fraction. NaN where not given."""
    range_km: Floats
    """NaN where not given."""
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
    plane: Projection,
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
    axes = position_columns(table, plane)
    if need_time or any(window):
        table.require("time")
    screen = Screen(table)

    times = _read_times(table, axes)
    calendar = _provisional_calendar(table, times, start, time_zone(zone), window[0])
    time_s = elapsed_s(table, times, calendar)
    floating = start is None and times.kind != "elapsed"
    outside = _outside(time_s, calendar, window, -np.inf if floating else 0.0)
    screen.set_aside(outside)
    for name in axes:
        screen.skip(table.blank(name), f"{name} is blank")
    if need_time or any(window):
        screen.skip(np.isnan(time_s), "time is blank")

    first, second = (screen.numbers(name, unit="\u00b0" if plane.geographic else "km") for name in axes)
    xy_km = screen_positions(screen, first, second, plane, station_xy_km, max_distance_km)
    soc, range_km = _read_soc(screen, options), screen.numbers("range_km", unit="km")
    screen.skip((soc < 0) | (soc > 1), "soc is not between 0 and 100%")
    screen.skip(range_km < 0, "range_km is negative")

    rows = np.flatnonzero(screen.kept)
    if len(table) and not len(rows):
        raise _nothing_left(screen, calendar, time_s)
    if floating and not np.isnan(time_s[rows]).all():
        first_s = float(np.nanmin(time_s[rows]))
        start_s = round(first_s - calendar.time_of_day_s(first_s) % interval_s, 6)
        calendar, time_s = Calendar(calendar.moment(start_s)), np.round(time_s - start_s, 6)
    time_s = np.maximum(np.nan_to_num(time_s), 0.0)
    order = np.argsort(time_s[rows], kind="stable")
    request = _request_ids(table, screen.kept)[order]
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
        skipped=screen.skipped(),
        outside_window=int(outside.sum()),
        notes=tuple(table.notes),
    )


def read_evs(table: Table) -> Strings:
    """The `EV` column, empty where a row names none."""
    evs = np.array(table.labels("ev"), dtype=StringDType()) if "ev" in table else table.text("ev")
    evs[table.blank("ev")] = ""
    return evs


def _read_times(table: Table, axes: tuple[str, str]) -> Times:
    """The time column, but not in rows without a position that hold prose, or are a torn last line."""
    footer = table.blank(axes[0]) & table.blank(axes[1])
    rows = np.flatnonzero(footer[:-1])
    footer[rows] = [not _TIMELIKE.search(text) for text in table.text("time")[rows].tolist()]
    return read_time_column(table, ignore=footer)


def _provisional_calendar(
    table: Table, times: Times, start: datetime | None, zone: tzinfo | None, window_from: datetime | None
) -> Calendar:
    """The run's calendar, but for a start that is to follow from the first request."""
    if times.kind == "clock":
        table.note(f"times have no date, so they are put on {(start or DEFAULT_START).date()} (see `time.start`)")
    return Calendar(
        start or DEFAULT_START,
        zone or (start and start.tzinfo) or stated_zone(table, times, start or window_from),
    )


def _outside(
    time_s: Floats, calendar: Calendar, window: tuple[datetime | None, datetime | None], earliest_s: float
) -> Bools:
    # Rounded as the times are, so that a request exactly on an edge is on it.
    from_s, until_s = (round(calendar.seconds(edge), 6) if edge else None for edge in window)
    from_s = earliest_s if from_s is None else max(from_s, earliest_s)
    return (time_s < from_s) | (time_s >= (np.inf if until_s is None else until_s))


def _read_soc(screen: Screen, options: TableOptions) -> Floats:
    """As a fraction. A cell such as `45%` says its own unit; the others share one."""
    table = screen.table
    soc = screen.numbers("soc", percent=True)
    bare = ~np.isnan(soc) & ~np.strings.endswith(table.text("soc"), "%")
    if not bare.any():
        return soc
    unit = options.soc_unit
    if unit is None:
        above, between = bare & (soc > 1), bare & (soc > 0) & (soc < 1)
        headed = header_key(table.headers["soc"]).endswith(("pct", "percent"))
        if above.any() and not headed and between.sum() >= above.sum():
            raise table.error(
                int(above.argmax()), "soc", 'is among fractions; set `soc_unit` to "fraction" or "percent"'
            )
        if headed and not above.any():
            table.refuse(between, "soc", 'looks like a fraction; set `soc_unit` to "fraction" or "percent"')
        unit = "percent" if headed or above.any() else "fraction"
        if not headed and not (unit == "fraction" and between.any()):
            table.note(f"soc is read as a {unit.replace('percent', 'percentage')} (see `soc_unit`)")
    return np.where(bare, soc / 100, soc) if unit == "percent" else soc


def _request_ids(table: Table, kept: Bools) -> Strings:
    """The ids of the kept rows, in the order of the file."""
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
        f"the first, on line {table.lines[rows[renamed[0]]]}, is now {ids[renamed[0]]!r}"
    )
    return np.array(ids, dtype=StringDType())


def _nothing_left(screen: Screen, calendar: Calendar, time_s: Floats) -> InputError:
    path = screen.table.path
    if skipped := screen.skipped():
        line, reason = skipped[0]
        return InputError(f"{path}: no usable row ({len(skipped):,} skipped); line {line}: {reason}")
    return InputError(
        f"{path}: no request is within `since`, `until` and `time.start`; "
        f"the trace runs from {calendar.iso(np.nanmin(time_s))} to {calendar.iso(np.nanmax(time_s))}"
    )

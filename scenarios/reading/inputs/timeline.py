"""Convert the times in a table to seconds since the start of a run, allowing for zones and daylight saving."""

import re
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from online.arrays import Bools, Floats
from scenarios.calendar import Calendar
from scenarios.reading.tables import Column, InputTable, Times, read_times
from scenarios.reading.tables.header import header_key
from scenarios.reading.tables.time_text import DAY_S, EPOCH, from_datetime

_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    "ms": 1e-3,
}
_CLOCK_PARTS = ("hour", "hours", "minute", "minutes", "second", "seconds")

DATE = Column("date", ("day", "request_date", "pickup_date", "start_date", "datum"))
"""The column of dates, in files that keep the date apart from the time of day."""


def time_column(*aliases: str, required: bool) -> Column:
    """Define the `time` column, which is recognised under the usual headers and then under `aliases`."""
    usual = ("timestamp", "datetime", "ts", "t", "epoch", "unix_time", "unix_timestamp", "time_of_day")
    stems = ("time", "t", "timestamp", "elapsed", "offset")
    scaled = {f"{stem}_{unit}": factor for stem in stems for unit, factor in _UNITS_S.items()}
    scaled |= {unit: _UNITS_S[unit] for unit in _CLOCK_PARTS}
    return Column("time", (*usual, *aliases, "start_time", "zeit", "uhrzeit"), required, scaled, stand_in="date")


def read_time_column(table: InputTable, ignore: Bools | None = None) -> Times:
    """Parse the `time` column, joined with `DATE`. Refuse a time of which another column holds a part."""
    times = read_times(table, "time", date="date", ignore=ignore)
    header = table.headers.get("time", "")
    unused = [other for other in table.others if header_key(other) in _CLOCK_PARTS]
    if header_key(header) in _CLOCK_PARTS and unused:
        raise table.header_error(f"the time is split over {header!r} and {unused[0]!r}; join them as HH:MM")
    clocks = [other for other, value in table.others.items() if re.match(r"\s*\d\d?:\d\d", value)]
    if times.kind == "date" and clocks and not np.nan_to_num(times.seconds % DAY_S).any() and "date" not in table:
        raise table.header_error(
            f"{header!r} holds only dates; if {clocks[0]!r} holds their times, set `columns.time` to it"
        )
    return times


def stated_zone(table: InputTable, times: Times, near: datetime | None = None) -> tzinfo | None:
    """Choose a zone for a run that names none: the offset of the time nearest `near`, or of the earliest time."""
    if np.isnan(times.offset_s).all():
        return None
    table.refuse(
        np.isnan(times.offset_s) & ~np.isnan(times.seconds),
        "time",
        "has no offset, unlike other rows; set `time.zone` to say where it is local",
    )
    target_s = from_datetime(near).seconds if near else np.nanmin(times.seconds)
    zone = timezone(timedelta(seconds=times.offset_s[np.nanargmin(np.abs(times.seconds - target_s))]))
    table.note(f"local time is taken to be {zone} (see `time.zone`)")
    return zone


def elapsed_s(table: InputTable, times: Times, calendar: Calendar, *, distinct: bool = False) -> Floats:
    """Return the times as seconds since the calendar's start. Times of day fall on the day of the start.

    `distinct` promises that no two rows share an instant, so a repeated time means that the clocks went back.
    """
    if times.kind == "elapsed":
        return times.seconds
    start_s = from_datetime(calendar.start).seconds
    wall_s = times.seconds + (start_s // DAY_S * DAY_S if times.kind == "clock" else 0.0)
    offset_s = times.offset_s.copy()
    zone = calendar.zone or stated_zone(table, times, calendar.start)
    if zone is None:
        return np.round(wall_s - start_s, 6)
    if (local := np.isnan(offset_s) & ~np.isnan(wall_s)).any():
        offset_s[local] = _offsets_s(table.select(local), wall_s[local], zone, distinct)
    start_offset = calendar.start.replace(tzinfo=zone).utcoffset() or timedelta()
    return np.round((wall_s - start_s) - (offset_s - start_offset.total_seconds()), 6)


def _offsets_s(table: InputTable, wall_s: Floats, zone: tzinfo, distinct: bool) -> Floats:
    """Return the zone's offset from UTC at each wall-clock time, noting times that it skips or repeats."""
    minutes, inverse = np.unique(wall_s // 60, return_inverse=True)
    by_fold = np.empty((2, len(minutes)))
    for index, minute in enumerate(minutes.tolist()):
        moment = EPOCH + timedelta(minutes=minute)
        for fold in (0, 1):
            by_fold[fold, index] = (zone.utcoffset(moment.replace(fold=fold)) or timedelta()).total_seconds()
    before: Floats = by_fold[0, inverse]
    after: Floats = by_fold[1, inverse]
    if len(skipped := np.flatnonzero(before < after)):
        table.note(
            f"{len(skipped)} time(s), from line {table.lines[skipped[0]]}, fall in the hour that {zone} "
            "skips; they are read as if the clocks had not yet gone forward"
        )
    if len(repeated := np.flatnonzero(before > after)):
        # In a sorted file, the second pass through the repeated hour begins where the clock steps back.
        inferred = before.copy()
        nights = np.flatnonzero(np.abs(np.diff(wall_s[repeated])) > DAY_S) + 1
        for rows in np.split(repeated, nights):
            steps = np.diff(wall_s[rows])
            if len(back := np.flatnonzero(steps <= 0 if distinct else steps < 0)):
                inferred[rows[back[0] + 1 :]] = after[rows[back[0] + 1 :]]
        ordered = (inferred != before).any() and (np.diff(wall_s - inferred) >= 0).all()
        table.note(
            f"{len(repeated)} time(s), from line {table.lines[repeated[0]]}, fall in the hour that {zone} "
            f"repeats; they are {'told apart by their order' if ordered else 'read as its first pass'}"
        )
        if ordered:
            return inferred
    return before

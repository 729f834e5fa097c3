"""From times as a table writes them to seconds on a run's calendar."""

import re
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from online.arrays import Bools, Floats
from scenarios.calendar import Calendar
from scenarios.reading.tables import Column, Table, Times, read_times
from scenarios.reading.tables.dates import DAY_S, from_datetime
from scenarios.reading.tables.header import header_key

_1970 = datetime(1970, 1, 1)
_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    "ms": 1e-3,
}
_PARTS = ("hour", "hours", "minute", "minutes", "second", "seconds")

DATE = Column("date", ("day", "request_date", "pickup_date", "start_date", "datum"))
"""For files that keep the date apart from the time of day."""


def time_column(*aliases: str, required: bool) -> Column:
    """The `time` column, under the usual headers and then these."""
    usual = ("timestamp", "datetime", "ts", "t", "epoch", "unix_time", "unix_timestamp", "time_of_day")
    stems = ("time", "t", "timestamp", "elapsed", "offset")
    scaled = {f"{stem}_{unit}": factor for stem in stems for unit, factor in _UNITS_S.items()}
    scaled |= {unit: _UNITS_S[unit] for unit in _PARTS}
    return Column("time", (*usual, *aliases, "start_time", "zeit", "uhrzeit"), required, scaled, stand_in="date")


def read_time_column(table: Table, ignore: Bools | None = None) -> Times:
    """The `time` column, joined with `DATE`. Half of a time that is split over columns is refused."""
    times = read_times(table, "time", date="date", ignore=ignore)
    header = table.headers.get("time", "")
    unused = [other for other in table.others if header_key(other) in _PARTS]
    if header_key(header) in _PARTS and unused:
        raise table.header_error(f"the time is split over {header!r} and {unused[0]!r}; join them as HH:MM")
    clocks = [other for other, value in table.others.items() if re.match(r"\s*\d\d?:\d\d", value)]
    if times.kind == "date" and clocks and not np.nan_to_num(times.seconds % DAY_S).any() and "date" not in table:
        raise table.header_error(
            f"{header!r} holds only dates; if {clocks[0]!r} holds their times, set `columns.time` to it"
        )
    return times


def stated_zone(table: Table, times: Times, near: datetime | None = None) -> tzinfo | None:
    """For a run that names no zone: the offset of the time nearest to `near`, or else of the earliest."""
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


def elapsed_s(table: Table, times: Times, calendar: Calendar, *, distinct: bool = False) -> Floats:
    """Seconds from the calendar's start. Times of day are on the day of the start.

    `distinct` says that no two rows are at one instant, which helps where the clocks go back.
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


def _offsets_s(table: Table, wall_s: Floats, zone: tzinfo, distinct: bool) -> Floats:
    """The zone's offset from UTC at each wall-clock time."""
    minutes, inverse = np.unique(wall_s // 60, return_inverse=True)
    by_fold = np.empty((2, len(minutes)))
    for index, minute in enumerate(minutes.tolist()):
        moment = _1970 + timedelta(minutes=minute)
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
        # In a file that is in order, the second pass begins where the clock steps back.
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

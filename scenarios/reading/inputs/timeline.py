"""Convert the times in a table to seconds since the start of a run, allowing for zones and daylight saving."""

from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from online.arrays import Bools, Floats, Ints
from scenarios.calendar import Calendar
from scenarios.reading.inputs.periods import RowTimes
from scenarios.reading.tables import InputTable
from scenarios.reading.tables.time_text import DAY_S, EPOCH, from_datetime


def stated_zone(table: InputTable, times: RowTimes, near: datetime | None = None) -> tzinfo | None:
    """Choose a zone for a run that names none: the file's, or the offset of the time nearest `near` or first."""
    if isinstance(times.zone, tzinfo):
        zone = times.zone
    elif np.isnan(times.offset_s).all():
        return None
    else:
        table.refuse(
            np.isnan(times.offset_s) & ~np.isnan(times.seconds),
            "time",
            "has no offset, unlike other rows; set `time.zone` to say where it is local",
        )
        target_s = from_datetime(near).seconds if near else np.nanmin(times.seconds)
        zone = timezone(timedelta(seconds=times.offset_s[np.nanargmin(np.abs(times.seconds - target_s))]))
    table.note(f"local time is taken to be {zone} (see `time.zone`)")
    return zone


def standard_time(zone: tzinfo, year: int) -> tzinfo:
    """Return the offset that a zone has without daylight saving."""
    return timezone(min(zone.utcoffset(datetime(year, month, 1)) or timedelta() for month in (1, 7)))


def elapsed_s(
    table: InputTable, times: RowTimes, calendar: Calendar, *, distinct: bool = False, until_s: float | None = None
) -> Floats:
    """Return the times as seconds since the calendar's start. Times of day fall on the day of the start.

    `distinct` promises that no two rows share an instant, so a repeated time means that the clocks went back.
    With `until_s`, only a clock change within a day of the time from the start until then gets a note.
    """
    if times.kind == "elapsed":
        return times.seconds
    start_s = from_datetime(calendar.start).seconds
    wall_s = times.seconds + (start_s // DAY_S * DAY_S if times.kind == "clock" else 0.0)
    offset_s = times.offset_s.copy()
    run_zone = calendar.zone or stated_zone(table, times, calendar.start)
    if run_zone is None:
        return np.round(wall_s - start_s, 6)
    zone = _file_zone(table, times, run_zone, calendar.start.year)
    if (local := np.isnan(offset_s) & ~np.isnan(wall_s)).any():
        clock_s = (wall_s - times.counted_s)[local]
        reach_s = np.inf if until_s is None or table.dialect.year else until_s / 2 + DAY_S
        noted = np.abs(clock_s - start_s - (until_s or 0) / 2) < reach_s
        offset_s[local] = _offsets_s(table.select(local), clock_s, zone, noted, distinct=distinct, ends=times.ends)
    start_offset = calendar.start.replace(tzinfo=run_zone).utcoffset() or timedelta()
    return np.round((wall_s - start_s) - (offset_s - start_offset.total_seconds()), 6)


def _file_zone(table: InputTable, times: RowTimes, run_zone: tzinfo, year: int) -> tzinfo:
    """Return the zone of the times that have no offset."""
    if isinstance(times.zone, str):
        return standard_time(run_zone, year)
    # People write `EST` above a column for New York's clock, in summer too.
    names = {run_zone.tzname(datetime(year, month, 1)) for month in (1, 7)}
    if len(names) > 1 and str(times.zone) in names and not table.dialect.zone:
        table.note(
            f'{times.zone} is taken for the clock of {run_zone}; if it holds all year, set `zone = "{times.zone}"`'
        )
        return run_zone
    return times.zone or run_zone


def _folds_s(wall_s: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """Return the zone's offset at each wall-clock time, before and after any clock change that it falls in."""
    minutes, inverse = np.unique(wall_s // 60, return_inverse=True)
    by_fold = np.empty((2, len(minutes)))
    for index, minute in enumerate(minutes.tolist()):
        moment = EPOCH + timedelta(minutes=minute)
        for fold in (0, 1):
            by_fold[fold, index] = (zone.utcoffset(moment.replace(fold=fold)) or timedelta()).total_seconds()
    return by_fold[0, inverse], by_fold[1, inverse]


def _offsets_s(
    table: InputTable, wall_s: Floats, zone: tzinfo, noted: Bools, *, distinct: bool, ends: bool
) -> Floats:
    """Return the zone's offset from UTC at each wall-clock time, noting times that it skips or repeats."""
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(wall_s), fixed.total_seconds())
    before, after = _folds_s(wall_s, zone)
    if len(skipped := np.flatnonzero((before < after) & noted)) and not ends:
        table.note(
            f"{len(skipped)} time(s), from {table.place(skipped[0])}, fall in the hour that {zone} "
            "skips; they are read as if the clocks had not yet gone forward"
        )
    closing = np.zeros(len(wall_s), np.bool_)
    if ends:
        # The hour that ends at 02:00 is the one that occurs twice, though the clock shows 02:00 only once.
        earlier, _ = _folds_s(wall_s - 1, zone)
        closing = (earlier > before) & (before == after)
        before = np.where(closing, earlier, before)
    if not len(repeated := np.flatnonzero(before > after)):
        return before
    direction = -1 if (np.diff(wall_s) < 0).sum() > (np.diff(wall_s) > 0).sum() else 1
    inferred = before.copy()
    weeks = np.round((wall_s[repeated] - wall_s[repeated[0]]) / (7 * DAY_S))  # These tell the nights apart.
    for week in np.unique(weeks):
        night = repeated[weeks == week][::direction]
        second = _second_pass(table, night, wall_s, closing, distinct=distinct)
        inferred[second] = after[second]
    in_order = distinct or (direction * np.diff(wall_s - inferred) >= 0).all()
    ordered = (inferred != before).any() and in_order
    if len(repeated := repeated[noted[repeated]]):
        table.note(
            f"{len(repeated)} time(s), from {table.place(repeated[0])}, fall in the hour that {zone} "
            f"repeats; they are {'told apart by their order' if ordered else 'read as its first pass'}"
        )
    return inferred if ordered else before


def _second_pass(table: InputTable, night: Ints, wall_s: Floats, closing: Bools, *, distinct: bool) -> Ints:
    """Return those rows of one night's repeated hour, given oldest first, that are in its second pass."""
    flagged = np.isin(table.text("repeated_hour")[night].tolist(), ("Y", "y", "True", "true"))
    if flagged.any() and not flagged.all():
        return np.extract(flagged | (closing[night] & (closing[night].sum() == 1)), night)
    clock_s = wall_s[night]
    second = np.cumsum(np.diff(clock_s, prepend=-np.inf) < 0) > 0  # It begins where the clock steps back.
    if distinct:
        again = np.ones(len(night), np.bool_)
        again[np.unique(clock_s, return_index=True)[1]] = False
        second |= again
    second[np.flatnonzero(closing[night])[-1:]] = True
    return night[second]

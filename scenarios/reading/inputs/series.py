"""Read a time series as it is published: rows that each hold from their time until the next row's.

table = open_series(path, [Column("price", units=["$/MWh"], required=True)], options)
series = read_series(table, ["price"], calendar)
price_per_mwh = series.table.numbers("price")  # One for each of `series.time_s`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.errors import InputError
from scenarios.calendar import Calendar
from scenarios.reading.inputs.clashes import clash_error
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.periods import HOUR_S, RowTimes, local_steps_s, usual_step_s
from scenarios.reading.inputs.publishers import with_conventions
from scenarios.reading.inputs.time_column import read_time_column
from scenarios.reading.inputs.time_columns import LAST_RESORT, MARKET_DATE, time_columns
from scenarios.reading.inputs.time_parts import is_headed
from scenarios.reading.inputs.timeline import elapsed_s
from scenarios.reading.tables import Column, InputTable, read_table
from scenarios.reading.tables.cells import quoted
from scenarios.reading.tables.time_text import DAY_S, from_datetime
from scenarios.reading.tables.times import NO_UNIT

_TIME_COLUMNS = time_columns(
    *("start", "from", "interval_start", "interval_start_time", "period_start", "delivery_start", "valid_from"),
    *("datetime_beginning", "mtu", "datum_von", "anfang", "von", LAST_RESORT.name, *LAST_RESORT.aliases),
    required=True,
    series=True,
)
_DENSE_ROWS = 20


@dataclass(frozen=True, eq=False)
class Series:
    table: InputTable
    """The rows that are used, in order of time."""
    time_s: Floats
    """When each row begins to hold, in seconds from the start of the run, or from midnight if `daily`."""
    daily: bool


def open_series(path: Path, columns: Sequence[Column], options: TableOptions) -> InputTable:
    """Read the columns of a series' values, and all those that may give its time."""
    return with_conventions(read_table(path, (*_TIME_COLUMNS, *columns), options.dialect()))


def read_series(
    table: InputTable, names: Sequence[str], calendar: Calendar, until_s: float | None = None
) -> Series:
    """Place the rows in time. Each row that is kept has a value in those of the columns `names` that exist.

    A caller that gives the end of the run, `until_s`, judges for itself whether the rows cover the run. Blanks
    are then kept, and a clock change gets a note only if it is near the run.
    """
    table.require_rows("steps")
    names = [name for name in names if name in table]
    table, times = read_time_column(_without_other_day(table, calendar), series_year=calendar.start.year)
    daily = _is_daily(table, times)
    time_s = times.seconds if daily else elapsed_s(table, times, calendar, distinct=True, until_s=until_s)
    time_s = time_s + _years_moved_s(table, times)
    blank = np.all([table.blank(name) for name in names], axis=0)
    if whole := daily or until_s is None:
        kept = ~np.isnan(time_s) & ~_harmless_blanks(table, names[0], blank, times, time_s)
    else:
        kept = ~np.isnan(time_s) & ~(blank & np.isin(time_s, time_s[~blank]))
    for name in names if whole else ():
        table.refuse(table.blank(name) & kept, name, "is blank; give it a value, or delete the row")
    rows = np.flatnonzero(kept)[np.argsort(time_s[kept], kind="stable")]
    if not len(rows):
        raise InputError(f"{table.path}: all its rows are of 29 February, which `year` lacks")
    _refuse_clash(table, names, times, rows, time_s[rows], calendar)
    time_s = time_s[rows]
    if times.ends:
        time_s = _starts_s(time_s, daily=daily, in_hours=times.in_hours)
        order = np.argsort(time_s, kind="stable")
        rows, time_s = rows[order], time_s[order]
    if daily and time_s[0] == 0:
        rows, time_s = rows[time_s < DAY_S], time_s[time_s < DAY_S]  # A closing 24:00 is the next day's 00:00.
    table = table.select(rows)
    if not daily and until_s is None:
        _check_span(table, time_s, calendar, dated=times.kind == "date")
    return Series(table, time_s, daily)


def dense_step_s(time_s: Floats) -> tuple[float, bool]:
    """Return the usual step, and whether these are many even steps, among which a gap is missing data."""
    step_s, regular = usual_step_s(time_s)
    return step_s, regular and len(time_s) >= _DENSE_ROWS


def _without_other_day(table: InputTable, calendar: Calendar) -> InputTable:
    """Set aside the date of one market day that misses the run, so that its hours serve as a typical day."""
    name = "date" if "date" in table else "time"
    dialect = table.dialect
    if not is_headed(table, name, MARKET_DATE) or table.wanted.named.get(name) or dialect.zone or dialect.year:
        return table
    if (name == "time" and "hour" not in table) or len(set(table.text(name).tolist())) > 1:
        return table
    undated = table.set_aside(name).renamed({"hour": "time"} if name == "time" else {})
    if dialect.read_as:
        return undated
    _, times = read_time_column(replace(table, notes=[]), series_year=calendar.start.year)
    after_start_s = times.seconds - from_datetime(calendar.start).seconds
    if after_start_s.max() >= -DAY_S and after_start_s.min() < DAY_S:
        return table
    table.note(
        f"the one day in {quoted(table.headers[name])} is not the run's, and is not used (see `time.start`)"
    )
    return undated


def _is_daily(table: InputTable, times: RowTimes) -> bool:
    """Whether the series repeats daily, as it does if its times are times of day or hours from 0 to 24."""
    if times.kind == "clock":
        table.refuse(times.seconds > DAY_S, "time", "is beyond 24:00; use dates for more than one day")
        zoned = ~np.isnan(times.offset_s) | (times.zone is not None)
        table.refuse(zoned, "time", "has a zone, but times of day are on the local clock")
        return True
    if times.kind == "date":
        return False
    dialect, gaps_s = table.dialect, np.diff(np.unique(times.seconds))
    has_unit = dialect.time_format or dialect.period_min or times.in_hours or table.factor("time")
    if not has_unit and len(gaps_s) and (gaps_s.min() < 60 or times.seconds.max() <= 1440):
        raise table.header_error(f"times have no unit; {NO_UNIT}")
    if daily := bool(times.in_hours and times.seconds.min() >= 0 and times.seconds.max() <= DAY_S):
        table.note("hours are read as times of day, and repeat daily")
    return daily


def _years_moved_s(table: InputTable, times: RowTimes) -> Floats | float:
    """Return the whole days that take each row to the same date in `year`, or NaN for a 29 February it lacks."""
    if table.dialect.year is None:
        return 0.0
    if times.kind != "date":
        raise InputError(f"{table.path}: its times have no dates, so `year` has no effect; remove it")
    day = ((times.seconds - times.ends) // DAY_S).astype(np.int64).astype("datetime64[D]")
    month = day.astype("datetime64[M]")
    new_month = np.datetime64(f"{table.dialect.year}-01") + month.astype(np.int64) % 12
    new_day = new_month + (day - month)
    moved_s: Floats = DAY_S * (new_day - day).astype(np.int64)
    return np.where(new_day.astype("datetime64[M]") == new_month, moved_s, np.nan)


def _harmless_blanks(table: InputTable, name: str, blank: Bools, times: RowTimes, time_s: Floats) -> Bools:
    """Mark the rows with no value that fill a clock change, or stand before or after all the published ones."""
    if times.kind != "date" or not blank.any() or np.isnan(time_s[~blank]).all():
        return np.zeros(len(table), np.bool_)
    doubled = np.isin(time_s, time_s[~blank]) | np.isin(times.seconds, times.seconds[~blank])
    outside = (time_s < np.nanmin(time_s[~blank])) | (time_s > np.nanmax(time_s[~blank]))
    harmless: Bools = blank & (doubled | outside)
    if harmless.any():
        table.note(
            f"{harmless.sum():,} blank row(s), from {table.place(int(harmless.argmax()))}, are at a clock change "
            "or at either end, and are left out"
        )
    if len(inner := np.flatnonzero(blank & ~harmless)) and times.seconds[inner[0]] % DAY_S <= 3 * HOUR_S:
        hint = "if the clocks go forward then, set `time.zone`, and if not, " if times.zone is None else ""
        raise table.error(inner[0], name, f"is blank; {hint}give it a value, or delete the row")
    return harmless


def _refuse_clash(
    table: InputTable, names: Sequence[str], times: RowTimes, rows: Ints, time_s: Floats, calendar: Calendar
) -> None:
    if not (same := np.diff(time_s) == 0).any():
        return
    values = np.column_stack([table.numbers(name, percent=True, convert=False) for name in names])[rows]
    differ = ~np.isclose(values[1:], values[:-1], rtol=0, atol=0, equal_nan=True)
    if len(clashes := np.flatnonzero(same & differ.any(axis=1))):
        raise clash_error(table, names, times, rows[clashes[0]], rows[clashes[0] + 1], calendar)


def _starts_s(ends_s: Floats, *, daily: bool, in_hours: bool) -> Floats:
    """Return when each period begins: one step before its end, or if steps are uneven, at the end before it."""
    step_s, regular = usual_step_s(ends_s)
    ends_s, row = np.unique(ends_s, return_inverse=True)
    length_s = np.diff(
        ends_s, prepend=ends_s[-1] - DAY_S if daily and np.ptp(ends_s) < DAY_S else ends_s[0] - step_s
    )
    if not daily and (regular or in_hours):
        length_s = np.minimum(length_s, HOUR_S if in_hours else local_steps_s(length_s, step_s))
    starts_s: Floats = (ends_s - length_s)[row]
    return starts_s % DAY_S if daily else starts_s


def _check_span(table: InputTable, time_s: Floats, calendar: Calendar, *, dated: bool) -> None:
    """Refuse a series whose dates miss the run, since it would silently act as one constant value."""
    first_s, last_s, gaps_s = time_s[0], time_s[-1], np.diff(time_s)
    step_s, dense = dense_step_s(time_s)
    dense &= not table.dialect.read_as
    longest_s = max(DAY_S, step_s if dense else gaps_s.max(initial=0.0))
    in_a_gap = dense and first_s < 0 < last_s and np.abs(time_s).min() > 31 * longest_s
    if first_s >= DAY_S or (len(time_s) > 1 and -last_s > longest_s) or in_a_gap:
        one_year = dated and len(np.unique(time_s // DAY_S)) <= 380 and table.dialect.year is None
        remedy = f", or `year = {calendar.start.year}` to move its dates" if one_year else ""
        raise InputError(
            f"{table.path}: it runs from {calendar.iso(first_s)} to {calendar.iso(last_s)}"
            f"{' with gaps' * bool(in_a_gap)}, but the run starts at {calendar.iso(0)}; set `time.start`{remedy}, "
            "or write times as HH:MM to repeat them daily"
        )
    if first_s > 0:
        table.note(f"its first step, at {calendar.iso(first_s)}, also holds from the start of the run")
    if dense and len(holes := np.flatnonzero((gaps_s > 1.5 * step_s) & (time_s[1:] > 0))):
        table.note(
            f"rows are missing in {len(holes):,} place(s), so {table.place(holes[0])} holds until "
            f"{calendar.iso(time_s[holes[0] + 1])}"
        )

"""Read a profile: the steps in which background load, prices and solar output change over a run."""

from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from online.arrays import Floats
from online.errors import InputError
from online.utility.grid import Conditions
from scenarios.calendar import Calendar
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.timeline import DATE, elapsed_s, read_time_column, time_column
from scenarios.reading.tables import Column, InputTable, Times, read_table
from scenarios.reading.tables.header import quoted
from scenarios.reading.tables.numbers import is_number
from scenarios.reading.tables.time_text import DAY_S


def _scale_column(*stems: str) -> Column:
    endings = ("scale", "scaling", "factor", "multiplier")
    names = [f"{stem}_{ending}" for stem in stems for ending in endings]
    return Column(names[0], names[1:], scaled={f"{name}_pct": 0.01 for name in (*names, *stems)})


# A bare `load` or `price` is not an alias, because it is likelier to hold MW or $/MWh than a factor.
_SCALES = (_scale_column("load", "demand"), _scale_column("price", "cost"), _scale_column("pv", "solar"))
_SCALE_NAMES = [column.name for column in _SCALES]


@dataclass(frozen=True)
class Profile:
    """`conditions[i]` holds from `times_s[i]` until the next step."""

    times_s: tuple[float, ...]
    conditions: tuple[Conditions, ...]
    daily_on: Calendar | None = None
    """If set, `times_s` are times of day on this calendar, and the last step runs past midnight."""
    notes: tuple[str, ...] = ()

    @classmethod
    def flat(cls) -> "Profile":
        """Return the profile in which every scale is always 1."""
        return cls((0.0,), (Conditions(),))

    @property
    def steps(self) -> tuple[Conditions, ...]:
        """The distinct conditions, in the order in which they first appear."""
        return tuple(dict.fromkeys(self.conditions))

    def at(self, time_s: float) -> Conditions:
        """The conditions `time_s` after the start of the run."""
        if self.daily_on:
            return self.conditions[bisect_right(self.times_s, self.daily_on.time_of_day_s(time_s)) - 1]
        return self.conditions[max(bisect_right(self.times_s, time_s) - 1, 0)]


def read_profile(path: Path, options: TableOptions, calendar: Calendar) -> Profile:
    """Read a table of `time` and any of `load_scale`, `price_scale` and `pv_scale`. Those absent are 1."""
    time = time_column("start", "from", "interval_start", required=True)
    table = read_table(path, (time, DATE, *_SCALES), options.dialect())
    _check_header(table)
    table.require_rows("steps")
    scales = np.column_stack([_read_scale(table, name) for name in _SCALE_NAMES])
    times = read_time_column(table)
    daily = _is_daily(table, times)
    time_s = times.seconds if daily else elapsed_s(table, times, calendar, distinct=True)
    rows = np.argsort(time_s, kind="stable")
    clash = np.flatnonzero((np.diff(time_s[rows]) == 0) & np.diff(scales[rows], axis=0).any(axis=1))
    if len(clash):
        earlier, later = rows[clash[0]], rows[clash[0] + 1]
        raise table.error(later, "time", f"is also on line {table.lines[earlier]}, with other values")
    if daily and time_s.min() == 0:
        rows = rows[time_s[rows] < DAY_S]  # A closing 24:00 is the next day's 00:00.
    if not daily:
        _check_span(table, time_s[rows], calendar)
    table.note_ignored()
    return Profile(
        tuple(time_s[rows].tolist()),
        tuple(Conditions(*row) for row in scales[rows].tolist()),
        calendar if daily else None,
        tuple(table.notes),
    )


def _check_header(table: InputTable) -> None:
    """Refuse an unknown column that may be meant as a scale, since an absent scale would silently be 1."""
    table.refuse_misspelt(_SCALE_NAMES)
    absent = [name for name in _SCALE_NAMES if name not in table and name not in table.dialect.columns]
    for header, value in table.others.items():
        if absent and is_number(value.removesuffix("%")):
            as_absent = ", ".join(f'{name} = ""' for name in absent)
            raise table.header_error(
                f"unknown column {quoted(header)}; if it holds {' or '.join(absent)}, say so with "
                f"`columns`, and if not, set `columns = {{ {as_absent} }}`"
            )
    if not any(name in table for name in _SCALE_NAMES):
        table.require(*_SCALE_NAMES)


def _read_scale(table: InputTable, name: str) -> Floats:
    if name in table:
        table.refuse(table.blank(name), name, "is blank; every step needs a value")
    values = table.numbers(name, default=1.0, percent=True)
    if name != "price_scale":
        table.refuse(values < 0, name, "is negative")
    return values


def _is_daily(table: InputTable, times: Times) -> bool:
    """Whether the profile repeats daily, as it does if its times are times of day or hours from 0 to 24."""
    if times.kind == "clock":
        table.refuse(times.seconds > DAY_S, "time", "is beyond 24:00; use dates for more than one day")
        table.refuse(~np.isnan(times.offset_s), "time", "has a zone, but times of day are on the local clock")
        return True
    if times.kind == "date":
        return False
    form, factor = table.dialect.time_format, table.factor("time")
    gaps_s = np.diff(np.unique(times.seconds))
    if not form and factor is None and len(gaps_s) and (gaps_s.min() < 60 or times.seconds.max() <= 1440):
        raise table.header_error('times have no unit; set `time_format` to "hours", "minutes" or "seconds"')
    in_hours = form == "hours" or (not form and factor == 3600)
    if daily := bool(in_hours and times.seconds.min() >= 0 and times.seconds.max() <= DAY_S):
        table.note("hours are read as times of day, and repeat daily")
    return daily


def _check_span(table: InputTable, time_s: Floats, calendar: Calendar) -> None:
    """Refuse a profile whose dates miss the run, since it would silently act as one constant value."""
    first_s, last_s = time_s[0], time_s[-1]
    if first_s >= DAY_S or (len(time_s) > 1 and -last_s > max(DAY_S, np.diff(time_s).max())):
        raise InputError(
            f"{table.path}: it runs from {calendar.iso(first_s)} to {calendar.iso(last_s)}, but the run "
            f"starts at {calendar.iso(0)}; set `time.start`, or write times as HH:MM to repeat them daily"
        )
    if first_s > 0:
        table.note(f"its first step, at {calendar.iso(first_s)}, also holds from the start of the run")

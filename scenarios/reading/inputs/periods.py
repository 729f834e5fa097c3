"""Read times that are numbers of hours or periods, and decide whether a time starts its period or ends it."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from online.arrays import Bools, Floats
from scenarios.reading.inputs.time_columns import HOUR, HOURS_ENDING, MINUTE, PERIOD, SECOND
from scenarios.reading.inputs.time_parts import is_headed, sample
from scenarios.reading.tables import InputTable, Times, read_times
from scenarios.reading.tables.cells import quoted
from scenarios.reading.tables.column import header_key
from scenarios.reading.tables.dialect import setting
from scenarios.reading.tables.numbers import is_number
from scenarios.reading.tables.time_text import DAY_S
from scenarios.reading.tables.times import UNITS_S, read_dates
from scenarios.reading.tables.units import words_of

HOUR_S = 3600.0
# These map the number of periods in a day, also where the clocks change, or in an hour to their length in minutes.
_IN_A_DAY = {round(hours * 60 / minutes): minutes for minutes in (60, 30, 15, 5) for hours in (23, 24, 25)}
_IN_AN_HOUR = {2: 30, 4: 15, 12: 5}
_END_WORDS = {"end", "ending", "ends", "ende", "until", "bis"}
_START_WORDS = {"start", "beginning", "from", "von"}


@dataclass(frozen=True, eq=False)
class RowTimes(Times):
    """A table's times, with all that the file says about how to place them."""

    ends: bool = False
    """Whether each time is the end of its row's period."""
    in_hours: bool = False
    """Whether the file counts hours."""
    counted_s: Floats | float = 0.0
    """The part of `seconds` that is counted from midnight, and so takes no notice of a clock change."""
    zone: tzinfo | str | None = None
    """The zone of the times that have no offset, or `STANDARD`. None means the run's own."""


def usual_step_s(seconds: Floats) -> tuple[float, bool]:
    """Return the commonest gap between these times, by default an hour, and whether most gaps equal it."""
    gaps_s, counts = np.unique(np.diff(np.unique(seconds[~np.isnan(seconds)])), return_counts=True)
    if not len(gaps_s):
        return HOUR_S, True
    return float(gaps_s[counts.argmax()]), bool(counts.max() >= 0.75 * counts.sum())


def local_steps_s(gaps_s: Floats, usual_s: float) -> Floats:
    """Return the step in force at each gap between rows, since a market may go from hours to quarter hours.

    Three equal gaps in a row set a step, if they are no longer than an hour or the usual step.
    """
    equal = np.diff(gaps_s) == 0
    firsts = np.flatnonzero(equal[:-1] & equal[1:] & (gaps_s[:-2] <= max(HOUR_S, usual_s)))
    if not len(firsts):
        return np.full(len(gaps_s), usual_s)
    latest = (firsts.searchsorted(np.arange(len(gaps_s)), "right") - 1).clip(0)
    steps_s: Floats = gaps_s[firsts[latest]]
    return steps_s


def read_row_times(table: InputTable, ignore: Bools | None, *, series: bool) -> RowTimes:
    """Parse the `time` column with its date and other parts. In a `series`, each row stands for a period."""
    form, cells = table.dialect.time_format, sample(table, "time")
    if table.dialect.read_as:
        times = read_times(table, "time", date="date", ignore=ignore)
        in_hours = form == "hours" or (not form and _is_in_hours(table))
        return RowTimes(times.kind, times.seconds, times.offset_s, in_hours=in_hours)
    numeric = bool(cells) and 2 * sum(map(is_number, cells)) > len(cells) and "%H" not in (form or "")
    stated = form in ("epoch", *UNITS_S) or (form == "excel" and "date" not in table)
    hours = form == "hours" or (
        not stated and (is_headed(table, "time", HOUR) or (numeric and _is_in_hours(table)))
    )
    if numeric and not hours and not stated and _holds_periods(table, ignore):
        return _from_periods(table, ignore)
    if hours and (numeric or ("period" in table and table.dialect.period_min)):
        return _from_hours(table, ignore, numeric=numeric, series=series)
    if numeric and is_headed(table, "time", MINUTE) and "second" in table:
        raise table.header_error(
            f"the time is split over {quoted(table.headers['time'])} and seconds, but has no hour"
        )
    times = read_times(table, "time", date="date", ignore=ignore)
    ends = _stated_ends(table, series=series)
    if ends is None and series and times.kind != "elapsed":
        ends = _looks_like_ends(table, times)
    return RowTimes(times.kind, times.seconds, times.offset_s, ends=bool(ends))


def _is_in_hours(table: InputTable) -> bool:
    unit = table.unit("time")
    return unit is not None and unit.name == "h"


def _holds_periods(table: InputTable, ignore: Bools | None) -> bool:
    """Whether the numbers in `time` count periods. A column that the user names `slot` may hold seconds."""
    if table.dialect.period_min or not is_headed(table, "time", PERIOD):
        return bool(table.dialect.period_min)
    if "date" in table or "time" not in table.wanted.named:
        return True
    numbers = table.numbers("time", ignore=ignore, convert=False)
    seen = np.unique(numbers[~np.isnan(numbers)])
    if not len(seen) or (seen % 1).any():
        return False
    # Numbers of periods fit in a day, or else leave few out.
    return bool(seen[-1] <= max(*_IN_A_DAY, 2 * len(seen)))


def _stated_ends(table: InputTable, *, series: bool) -> bool | None:
    """Return whether `time_label` or the header says that the times are ends, or None if neither says."""
    if table.dialect.time_label or "time" not in table:
        return table.dialect.time_label == "end"
    words = words_of(header := table.headers["time"])
    if _START_WORDS.intersection(words):
        return False
    # A trace may well take its times from the `end_time` of trips. Those are instants.
    says_end = _END_WORDS.intersection(words) or words[-1:] == ["to"] or "intervalend" in header_key(header)
    if (series and says_end) or set(map(header_key, HOURS_ENDING)) & {*words, header_key(header)}:
        table.note(f"each time in {quoted(header)} is read as the end of its period (see `time_label`)")
        return True
    return None


def _looks_like_ends(table: InputTable, times: Times) -> bool:
    """Whether evenly spaced times run from one step after midnight up to a midnight, as ends of periods do."""
    step_s, regular = usual_step_s(times.seconds)
    if not regular or step_s > HOUR_S or len(table) < 3:
        return False
    a_step_late = np.nanmin(times.seconds) % DAY_S == step_s
    whole_days = a_step_late and np.nanmax(times.seconds) % DAY_S == 0
    midnights = table.cells["time"][times.seconds % DAY_S == 0].tolist()
    as_24 = bool(midnights) and all(re.search(r"(?<![\d:])24:00", cell) for cell in midnights)
    # A single 24:00 in the last row may only close a day of starts.
    past_midnight = times.kind == "date" and (len(midnights) > 1 or np.nanmax(times.seconds) % DAY_S > 0)
    # A day of UTC also runs from 01:00 to 00:00 on a clock that is an hour ahead.
    if ends := bool((as_24 and (whole_days or past_midnight)) or (whole_days and step_s < HOUR_S / 2)):
        table.note(
            "its days close with midnight, so each time is read as the end of its period (see `time_label`)"
        )
    elif as_24 or (a_step_late and "utc_time" not in table and "local_time" not in table):
        table.note('each time is read as the start of its period; if it is the end, set `time_label = "end"`')
    return ends


def _counts(table: InputTable, name: str, ignore: Bools | None) -> Floats:
    if table.wanted.columns["time"].required or name != "time":
        blank = table.blank(name) & (name == "time" or ~table.blank("time"))
        table.refuse(blank if ignore is None else blank & ~ignore, name, "is blank")
    values = table.numbers(name, ignore=ignore, convert=False)
    table.refuse(np.abs(values) > 80_000, name, "is over nine years from the start")
    return values


def _from_hours(table: InputTable, ignore: Bools | None, *, numeric: bool, series: bool) -> RowTimes:
    hours = (
        _counts(table, "time", ignore) if numeric else read_times(table, "time", ignore=ignore).seconds / HOUR_S
    )
    within_s = _within_the_hour_s(table, ignore)
    if "date" in table:
        advice = table.wanted.advice({"date": ""})
        table.refuse(hours > 25, "time", f"is over a day, yet has a date; set {advice}")
    ends = _stated_ends(table, series=series)
    if ends is None:
        ends = _hours_are_ends(table, hours, series=series)
    if ends:
        table.refuse(hours <= 0, "time", 'cannot end an hour of its day; set `time_label = "start"`')
    if within_s is not None:
        return _dated(table, (hours - ends) * HOUR_S + within_s)
    times = replace(_dated(table, hours * HOUR_S), ends=ends, in_hours=True)
    if ends and times.kind == "date":
        # Some markets number the hours of a day straight through a clock change, from 1 to 23 or to 25.
        days, day = np.unique(times.seconds - hours * HOUR_S, return_inverse=True)
        last = np.zeros(len(days))
        np.fmax.at(last, day, hours)
        counted = (last == 25) | ((last == 23) & (np.bincount(day) == 23))
        return replace(times, counted_s=np.where(counted[day], hours * HOUR_S, 0.0))
    return times if "date" in table else replace(times, kind="elapsed")


def _hours_are_ends(table: InputTable, hours: Floats, *, series: bool) -> bool:
    """Whether hours are numbered from 1, as grid operators do, so that hour 1 runs from 00:00 to 01:00."""
    seen = np.unique(hours[~np.isnan(hours)])
    if not len(seen) or seen[0] < 1 or (seen % 1).any() or not (series or "date" in table):
        return False
    unbroken = len(seen) > 2 and seen[0] == 1 and seen[-1] == len(seen)
    if (unbroken and seen[-1] % 24 == 0) or ("date" in table and seen[-1] >= 24 and (23 in seen or not series)):
        table.note("hours run to 24 and none is 0, so hour 1 is read as 00:00 to 01:00 (see `time_label`)")
        return True
    if series and (unbroken or "date" in table):
        table.note('hour 1 is read as beginning at 01:00; if it ends then, set `time_label = "end"`')
    return False


def _within_the_hour_s(table: InputTable, ignore: Bools | None) -> Floats | None:
    """Return what the columns of minutes, seconds or periods add to the hour, or None if there are none."""
    if parts := [part.name for part in (MINUTE, SECOND) if part.name in table]:
        within_s = np.zeros(len(table))
        for name in parts:
            values = _counts(table, name, ignore)
            table.refuse((values < 0) | (values >= 60), name, "is not from 0 to 59")
            within_s += values * (60 if name == "minute" else 1)
        return within_s
    if "period" not in table or not all(map(is_number, sample(table, "period"))):
        return None
    numbers = _counts(table, "period", ignore)
    # A tariff's period or a running number beside the hour does not divide the hour.
    hours = table.text("date") + " " + table.text("time")
    divides_hours = len(set((hours + " " + table.text("period")).tolist())) > len(set(hours.tolist()))
    if not divides_hours and not table.dialect.period_min:
        return None
    return _period_starts_s(table, "period", numbers) % HOUR_S


def _from_periods(table: InputTable, ignore: Bools | None) -> RowTimes:
    starts_s = _period_starts_s(table, "time", _counts(table, "time", ignore))
    times = _dated(table, starts_s)
    if table.dialect.zone:  # A settlement date is local, even where it is written as a midnight in UTC.
        times = replace(times, offset_s=np.full(len(table), np.nan))
    return replace(times, counted_s=np.nan_to_num(starts_s)) if times.kind == "date" else times


def _period_starts_s(table: InputTable, name: str, numbers: Floats) -> Floats:
    """Convert period numbers to the time into their hour or day. They count from 1 unless one is 0."""
    table.refuse((numbers < 0) | (numbers % 1 > 0), name, "is not the number of a period")
    first = 0 if (numbers == 0).any() else 1
    count = int(np.nan_to_num(numbers).max(initial=0)) + 1 - first
    minutes = table.dialect.period_min or (_IN_A_DAY | (_IN_AN_HOUR if name == "period" else {})).get(count)
    if minutes is None:
        remedy = "set `period_min = ...`"
        if name == "time":
            remedy += f", or if they are seconds, {setting('time_format', 'seconds')}"
        if name not in table.wanted.named:
            remedy += f", or if they are no times at all, {table.wanted.advice({'period': ''})}"
        raise table.header_error(
            f"{quoted(table.headers[name])} numbers {count} periods, which does not show how long one is; {remedy}"
        )
    if not table.dialect.period_min or not first:
        table.note(f"periods are read as {minutes:g} minutes long, and numbered from {first} (see `period_min`)")
    starts_s = (numbers - first) * 60 * minutes
    if "date" in table:
        cause = f"is beyond a day in periods of {minutes:g} minutes (see `period_min`)"
        table.refuse(starts_s >= DAY_S + HOUR_S, name, cause)
    return starts_s


def _dated(table: InputTable, seconds: Floats) -> RowTimes:
    """Put times since midnight on their dates. With no dates, they are times of day if they fit in one."""
    offset_s = np.full(len(table), np.nan)
    if "date" not in table:
        return RowTimes("elapsed" if (seconds >= DAY_S).any() else "clock", np.round(seconds, 6), offset_s)
    filled = ~np.isnan(seconds) & (table.wanted.columns["time"].required | ~table.blank("date"))
    midnight_s = offset_s.copy()
    if filled.any():
        days = read_dates(table.select(filled), "date")
        midnight_s[filled], offset_s[filled] = days.seconds, days.offset_s
    return RowTimes("date", np.round(midnight_s + seconds, 6), offset_s)

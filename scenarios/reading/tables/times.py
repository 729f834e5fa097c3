"""Parse a column of times: dates, times of day, epoch counts, or time since a start.

The kind of time is decided once for the whole column, and so is the order of day and month.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Literal

import numpy as np

from online.arrays import Bools, Floats
from scenarios.reading.tables.numbers import is_number
from scenarios.reading.tables.table import InputTable
from scenarios.reading.tables.text_table import iter_cells
from scenarios.reading.tables.time_text import DAY_S, ParsedTime, TimeTextError, from_datetime, read_time_text

UNITS_S = {"milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0}
NAMED_FORMATS = ("iso", "day-first", "month-first", "epoch", "excel", *UNITS_S)
NO_UNIT = 'set `time_format` to "hours", "minutes" or "seconds", or for numbered periods `period_min = ...`'

_FIRST_EPOCH_S = 3e8  # Larger numbers are epoch times (from July 1979), not 9.5 years since a start.
_EXCEL_1970 = 25569  # This is the serial number that Excel gives to 1 January 1970.
_EARLIEST_S, _LATEST_S = (from_datetime(datetime(year, 1, 1)).seconds for year in (1900, 2200))
_BARE_CLOCK = re.compile(r"\d\d?:[\d:.,]+\s*[APap.Mm]*")
_NATIVE = re.compile(r"(?:\d{4}-\d\d-\d\dT)?\d\d:\d\d:\d\d(?:\.\d+)?")
_PLAIN_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?", re.ASCII)
_COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


@dataclass(frozen=True, eq=False)
class Times:
    """A column's times as the file writes them. No time zone has been applied."""

    kind: Literal["date", "clock", "elapsed"]
    seconds: Floats
    """Wall-clock time since 1970 (date) or midnight (clock), or time since a start. NaN if blank."""
    offset_s: Floats
    """How far the wall clock is ahead of UTC. NaN where the file does not say."""


def read_times(table: InputTable, name: str, date: str | None = None, ignore: Bools | None = None) -> Times:
    """Parse the times in column `name`. If they are times of day, column `date` may hold their dates.

    Rows to `ignore` count as blank, and so does a time of day whose date is blank.
    """
    blank = table.blank(name) if ignore is None else table.blank(name) | ignore
    date = date if date and date in table else None
    required = table.wanted.columns[name].required
    if required:
        table.refuse(blank, name, "is blank")
    if date and (undated := table.blank(date) & ~blank).any():
        undated[undated] = [bool(_BARE_CLOCK.fullmatch(cell)) for cell in iter_cells(table.cells[name][undated])]
        table.refuse(undated & required, date, "is blank")
        blank |= undated
    seconds, offset_s = np.full(len(table), np.nan), np.full(len(table), np.nan)
    if blank.all():
        return Times("elapsed", seconds, offset_s)
    filled = table.select(~blank) if blank.any() else table
    times = _read_filled(filled, name, date)
    if times.kind == "date":
        _check_years(filled, name, times)
    else:
        filled.refuse(np.abs(times.seconds) >= _FIRST_EPOCH_S, name, "is over nine years from the start")
    seconds[~blank], offset_s[~blank] = times.seconds, times.offset_s
    return Times(times.kind, seconds, offset_s)


def _check_years(table: InputTable, name: str, times: Times) -> None:
    outside = ~((times.seconds >= _EARLIEST_S) & (times.seconds < _LATEST_S))
    table.refuse(outside, name, "is not between the years 1900 and 2200")


def _read_filled(table: InputTable, name: str, date: str | None) -> Times:
    """Parse a column that has no blank cell, as a stated pattern, as numbers or as free text."""
    time_format = table.dialect.time_format
    cells = table.cells[name]
    for_dates = time_format == "excel" or re.fullmatch(r"(?:[^%]*%[^HIcXT])+[^%]*", time_format or "")
    if date and for_dates and _BARE_CLOCK.fullmatch(cells[0]):
        return _on_dates(table, date, _from_free_text(table, name))
    if time_format and time_format not in NAMED_FORMATS:
        if (
            date
            and any(code in time_format for code in ("%d", "%j"))
            and not matches_pattern(cells[0], time_format)
        ):
            table = _with_dates(table, name, date)

        def read(text: str) -> ParsedTime:
            # A workbook's own date cells arrive as ISO, whatever they looked like on the screen.
            native = table.separator is None and _NATIVE.fullmatch(text) and not matches_pattern(text, time_format)
            return read_time_text(text, True) if native else _parse_with_pattern(text, time_format)

        times = _from_text(table, name, read)
        return _on_dates(table, date, times) if date and times.kind == "clock" else times
    sample = cells[:: len(cells) // 100 + 1].tolist()
    if not time_format and (compact := _compact_format(sample)) and table.factor(name) is None:
        return _from_text(table, name, lambda text: _parse_with_pattern(text, compact))
    numeric = sum(map(is_number, sample))
    if time_format in ("epoch", "excel", *UNITS_S) or 2 * numeric > len(sample):
        times = _from_numbers(table, name, time_format)
        if not date or times.kind == "date":
            return times
        if not time_format and table.factor(name) is None:
            raise table.error(0, name, f"goes with a date but has no unit; {NO_UNIT}")
        advice = table.wanted.advice({date: ""})
        table.refuse(times.seconds > DAY_S, name, f"is over a day, yet has a date; set {advice}")
        return _on_dates(table, date, times)
    times = _from_free_text(table, name)
    return _from_free_text(_with_dates(table, name, date), name) if date and times.kind == "clock" else times


def read_dates(table: InputTable, name: str) -> Times:
    """Parse a column of dates that another column completes. `time_format` applies if it describes a date."""
    table.refuse(table.blank(name), name, "is blank")
    form = table.dialect.time_format or ""
    if form != "excel" and re.fullmatch(r"[3-5]\d{4}(?:[.,]0+)?", table.cells[name][0]):
        raise table.error(0, name, 'may be a spreadsheet\'s date; if it is, set `time_format = "excel"`')
    days = (
        read_times(table, name)
        if form == "excel" or "%d" in form or "%j" in form
        else _from_free_text(table, name)
    )
    table.refuse(np.full(len(table), days.kind != "date"), name, "is not a date")
    _check_years(table, name, days)
    return days


def _on_dates(table: InputTable, date: str, times: Times) -> Times:
    """Put times since midnight on their rows' dates."""
    days = read_dates(table, date)
    return Times("date", days.seconds + times.seconds, np.fmax(times.offset_s, days.offset_s))


def _with_dates(table: InputTable, name: str, date: str) -> InputTable:
    """Return the table with each row's date put in front of its time of day."""
    table.refuse(table.blank(date), date, "is blank")
    days = np.strings.replace(table.cells[date], "T00:00:00", "")  # A spreadsheet adds this to a date.
    days = np.strings.replace(days, " 00:00:00", "")
    return table.with_cells(name, days + " " + table.cells[name])


def _compact_format(sample: list[str]) -> str | None:
    """Return the `strptime` pattern of a column like 20260105083000, whose digits are a date and not a count."""
    width = len(sample[0])
    if (pattern := _COMPACT.get(width)) is None:
        return None
    dated = (
        len(cell) == width and cell.startswith(("19", "20")) and matches_pattern(cell, pattern) for cell in sample
    )
    return pattern if all(dated) else None


def matches_pattern(text: str, pattern: str) -> bool:
    try:
        _parse_with_pattern(text, pattern)
    except TimeTextError:
        return False
    return True


def _parse_with_pattern(text: str, pattern: str) -> ParsedTime:
    has_date = any(code in pattern for code in ("%Y", "%y", "%G", "%c", "%x"))
    if not has_date and any(code in pattern for code in ("%d", "%m", "%b", "%B", "%j")):
        raise TimeTextError(f"needs a year, which `time_format` = {pattern!r} lacks")
    try:
        moment = datetime.strptime(text, pattern)
    except Exception as error:  # A repeated code in the pattern is an `re.error`.
        raise TimeTextError(f"does not match `time_format` = {pattern!r}") from error
    reading = from_datetime(moment)
    return reading if has_date else ParsedTime(round(reading.seconds % DAY_S, 6), reading.offset_s, dated=False)


def _from_numbers(table: InputTable, name: str, time_format: str | None) -> Times:
    values, factor = table.numbers(name), table.factor(name)
    no_offset = np.full(len(values), np.nan)
    table.refuse(np.abs(values) > 1e20, name, "is too large for a time")
    if time_format == "excel":
        return Times("date", np.round((values - _EXCEL_1970) * DAY_S, 3), no_offset)
    if time_format in UNITS_S:
        values = values * (UNITS_S[time_format] / (factor or 1.0))
    typical = float(np.median(values))
    if time_format == "epoch" or typical >= _FIRST_EPOCH_S:
        per_second = next((10**power for power in (9, 6, 3) if typical >= _FIRST_EPOCH_S * 10**power), 1)
        if time_format != "epoch":
            early = values / per_second < _FIRST_EPOCH_S
            table.refuse(early, name, "is not an epoch time like the rest of the column")
        return Times("date", values / per_second, np.zeros(len(values)))
    if not time_format and factor is None:
        if values.min() > 36526 and values.max() < 55000 and np.ptp(values) < 400 and (values % 1).any():
            raise table.error(
                0, name, 'could be a spreadsheet date or seconds; set `time_format` to "excel" or "seconds"'
            )
        table.note("times are read as seconds from the start (see `time_format`)")
    return Times("elapsed", np.round(values, 6), no_offset)


def _from_free_text(table: InputTable, name: str) -> Times:
    """Parse text of no stated pattern, trying both orders of day and month on the whole column."""
    time_format, known_s = table.dialect.time_format, _plain_iso_s(table, name)
    if time_format in ("day-first", "month-first"):
        return _from_text(table, name, lambda text: read_time_text(text, time_format == "day-first"), known_s)
    order_matters = False

    def day_first(text: str) -> ParsedTime:
        nonlocal order_matters
        order_matters = order_matters or not (text[:4].isdigit() or ":" in text[:3])
        return read_time_text(text, True)

    by_day = _try_parse(table, name, day_first, known_s)
    by_month = (
        _try_parse(table, name, lambda text: read_time_text(text, False), known_s) if order_matters else by_day
    )
    if isinstance(by_day, Times) and isinstance(by_month, Times):
        differ = by_day.seconds != by_month.seconds
        # Nobody writes the month first with dots, as in 05.01.2026.
        dotted = np.strings.find(table.cells[name], ".", 0, 3) > 0
        table.refuse(
            differ & ~dotted,
            name,
            'could have the day or the month first; set `time_format` to "day-first" or "month-first"',
        )
        if differ.any():
            table.note("dates with dots are read as day.month.year (see `time_format`)")
        return by_day
    for order, times, other_order in (("day", by_day, by_month), ("month", by_month, by_day)):
        if isinstance(times, Times) and isinstance(other_order, tuple):
            table.note(f"dates are read with the {order} first, as {table.place(other_order[0])} requires")
            return times
    row, cause = max(scan for scan in (by_day, by_month) if isinstance(scan, tuple))
    raise table.error(row, name, cause)


def _plain_iso_s(table: InputTable, name: str) -> Floats | None:
    """If the column begins with a plain ISO time, read all such cells at once, which is quick. Others are NaN."""
    cells = table.cells[name]
    if len(cells) and _PLAIN_ISO.fullmatch(cells[0]):
        plain = np.fromiter(map(bool, map(_PLAIN_ISO.fullmatch, iter_cells(cells))), np.bool_, len(cells))
        seconds = np.full(len(cells), np.nan)
        with suppress(ValueError):  # One may be 24:00, or no date at all.
            seconds[plain] = np.fromiter(iter_cells(cells[plain]), "datetime64[s]").astype(np.int64)
            return seconds
    return None


def _from_text(
    table: InputTable, name: str, read: Callable[[str], ParsedTime], known_s: Floats | None = None
) -> Times:
    scan = _try_parse(table, name, read, known_s)
    if isinstance(scan, Times):
        return scan
    raise table.error(scan[0], name, scan[1])


def _try_parse(
    table: InputTable, name: str, read: Callable[[str], ParsedTime], known_s: Floats | None
) -> Times | tuple[int, str]:
    """Return the column's times, or else the first row that cannot be read and the reason.

    `known_s` holds the times that are already read, the first row's among them.
    """
    read = lru_cache(maxsize=4096)(read)
    offset_s = np.full(len(table), np.nan)
    seconds, dated = (offset_s.copy(), None) if known_s is None else (known_s.copy(), True)
    rows = np.flatnonzero(np.isnan(seconds))
    for row, text in zip(map(int, rows), iter_cells(table.cells[name][rows]), strict=True):
        try:
            seconds[row], offset_s[row], has_date = read(text)
        except TimeTextError as error:
            return row, str(error)
        if dated is not None and has_date != dated:
            return row, f"has {'a' if has_date else 'no'} date, unlike the rows above it"
        dated = has_date
    return Times("date" if dated else "clock", seconds, offset_s)

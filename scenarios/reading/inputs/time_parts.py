"""Bring a time's text into one shape: join a date that is split over columns, and cut a span down to its start."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.dtypes import StringDType

from scenarios.reading.inputs.time_columns import DATE, HOUR, LAST_RESORT, MINUTE
from scenarios.reading.tables import Column, InputTable
from scenarios.reading.tables.cells import is_time, listed, quoted
from scenarios.reading.tables.column import header_key
from scenarios.reading.tables.numbers import is_number
from scenarios.reading.tables.text_table import iter_cells
from scenarios.reading.tables.times import matches_pattern

_SPAN = re.compile(r"(.*\d.*?)\s+(?:[-\u2013\u2014]|to|bis)\s+(\d.*)|(.*:\d\dZ?)[/\u2013~](\d.*:\d\dZ?)")
_TIGHT_SPAN = re.compile(r"((?:[^T]* )?\d\d?:\d\d)-(\d\d?:\d\d)|(\d\d?)-(\d\d?)")
# Publishers mark the hour that occurs twice, as in `02:00 DST`, `02X` and `2*`. Its place says as much.
_REPEAT_MARK = re.compile(r"(?<=\d) ?(?:DST|\*)$|(?:(?<=^\d)|(?<=^\d\d))[XAB]$")
_ZONE_IN_BRACKETS = re.compile(r"\((?:([A-Z]{3,4})|[A-Z]{3}/[A-Z]{4})\)$")
_TIME_OF_DAY = re.compile(r"(?<![\d:])(?!0?0:00(?::00)?(?![\d:]))\d\d?:\d\d")


def sample(table: InputTable, name: str) -> list[str]:
    """Return up to some hundreds of a column's filled cells, from its top and from all over it."""
    cells = table.cells[name] if name in table else table.text(name)
    return [cell for cell in (*cells[:100].tolist(), *cells[100 :: len(cells) // 97 + 1].tolist()) if cell]


def is_headed(table: InputTable, name: str, column: Column) -> bool:
    """Whether the table's column `name` has one of the headers of `column`."""
    return name in table and header_key(table.headers[name]) in column.spellings


def with_clock_as_time(table: InputTable) -> InputTable:
    """If `time` holds only dates, and an hour or a period completes them, make that the `time` column."""
    parts = [name for name in ("hour", "period", "minute", "second") if name in table]
    parts = [name for name in parts if any(re.match(r"(?:HE ?)?\d", cell) for cell in sample(table, name))]
    if not parts or "time" not in table or "date" in table:
        return table
    cells = sample(table, "time")
    dates = is_headed(table, "time", DATE) or all(map(is_time, cells))
    if parts == ["period"] and not table.dialect.period_min and len(set(cells)) == len(cells):
        return table  # With one row a day, the periods do not divide the day.
    if not dates or any(_TIME_OF_DAY.search(cell) or (is_number(cell) and len(cell) > 8) for cell in cells):
        return table
    return table.renamed({"time": "date", parts[0]: "time"})


def without_spare_parts(table: InputTable) -> InputTable:
    """Set aside the columns such as `month` and `minute` that the time has no use for."""
    table = table.set_aside("year", "month", "hour")
    if is_headed(table, "time", HOUR):
        return table
    if is_headed(table, "time", MINUTE):
        return table.set_aside("period")
    return table.set_aside("period", "minute", "second")


def with_preferred_clock(table: InputTable) -> InputTable:
    """Of several columns of time, read the likeliest: `timestamp_utc` before `start_time`, `hour` before `key`."""
    known = table.wanted.columns["time"].spellings

    def rank(name: str) -> float:
        stem = known.get(re.sub("utc|gmt|local|ept$", "", header_key(table.headers[name])))
        return stem.rank if stem else -1

    for name in ("local_time", "utc_time"):
        if name not in table or table.wanted.named.keys() & {name, "time"}:
            continue
        # `time_utc` and `timestamp` are read as a pair, but a count such as `time_s` is no second clock.
        over_a_count = header_key(table.headers[name]).startswith("time") and table.unit("time") is not None
        if 0 <= rank(name) < rank("time") and (rank(name) > 0 or over_a_count):
            return table.set_aside("time").renamed({name: "time"})
    if "hour" in table and "time" not in table.wanted.named and is_headed(table, "time", LAST_RESORT):
        undated = all(len(cell) <= len("00:00:00") for cell in sample(table, "time"))
        return table.set_aside("time").renamed({"hour": "time"}) if undated else table
    return table


def note_choice(table: InputTable, as_read: InputTable) -> None:
    """Where another column stands in for an absent `time`, say which, if that was not the only way to read it."""
    columns = table.wanted.columns
    stands_in = any(is_headed(table, "time", columns[name]) for name in columns["time"].stand_ins)
    if not stands_in or "time" in table.wanted.named or table.dialect.read_as:
        return
    clocks = [as_read.headers[name] for name in ("time", "hour") if name in as_read]
    rivals = [header for header, first in table.others.items() if header in clocks or is_time(first)]
    if "date" in table and any(map(_TIME_OF_DAY.search, sample(table, "date"))):
        rivals.append(table.headers["date"])
    # `hr` may also be a number of hours, or a heart rate.
    if rivals or header_key(table.headers["time"]) == "hr":
        parts = (table.headers[name] for name in ("date", "time", "minute", "second") if name in table)
        used = " and ".join(quoted(header) for header in parts if header not in rivals)
        table.note(f"time is read from {used}{f', not {listed(rivals)}' if rivals else ''} (see `columns`)")


def with_whole_dates(table: InputTable, default_year: int | None) -> InputTable:
    """Join the columns of year, month and day. Without a year, `year` or else `default_year` is taken."""
    name = "date" if "date" in table else "time"
    if "month" not in table or name not in table or (name == "time" and not is_headed(table, name, DATE)):
        return table
    whole = name == "date" and any(len(cell) > 9 and ":" not in cell[:3] for cell in sample(table, "time"))
    if whole or not all(re.fullmatch(r"\d\d?(\.0)?", cell) for cell in sample(table, name)):
        return table
    if "year" in table:
        years = [f"20{year}" if len(year) == 2 else year for year in table.labels("year")]
    elif year := table.dialect.year or default_year:
        if not table.dialect.year:
            table.note(f"its dates have no year, so they are put in {year} (see `year`)")
        years = [str(year)] * len(table)
    else:
        raise table.header_error("its dates have a month and a day but no year; set `year = ...`")
    parts = zip(years, table.labels("month"), table.labels(name), strict=True)
    dates = np.array([f"{year}-{month}-{day}" if day else "" for year, month, day in parts], dtype=StringDType())
    return table.with_cells(name, dates).without("year", "month")


def with_starts(table: InputTable, name: str) -> InputTable:
    """Cut each span, such as `00:00 - 01:00`, down to its start, and drop the marks of a repeated hour."""
    if not (cells := sample(table, name)) or matches_pattern(cells[0], table.dialect.time_format or ""):
        return table
    span = _TIGHT_SPAN if _are_tight_spans(cells) else _SPAN
    if 2 * sum(_start(cell, span) != cell for cell in cells) > len(cells):
        table.note(f"each row of {quoted(table.headers[name])} is a span, and holds from its start")
        table = _mapped(table, name, lambda cell: _start(cell, span))
        table = replace(table, dialect=replace(table.dialect, time_label="start"))
    if cells[0].startswith("HE"):
        table = _mapped(table, name, lambda cell: cell.removeprefix("HE").strip())
        table = replace(table, dialect=replace(table.dialect, time_label=table.dialect.time_label or "end"))
    if any(np.strings.endswith(table.cells[name], mark).any() for mark in (")", "DST", "*", "X", "A", "B")):
        table = _mapped(table, name, lambda cell: _ZONE_IN_BRACKETS.sub(r"\1", _REPEAT_MARK.sub("", cell)).strip())
    return table


def _are_tight_spans(cells: list[str]) -> bool:
    """Whether cells such as `08:00-09:00` are spans, and not times with an offset from UTC."""
    tight = [found for cell in cells if (found := _TIGHT_SPAN.fullmatch(cell))]
    pairs = {(_minutes(found[1] or found[3]), _minutes(found[2] or found[4])) for found in tight}
    starts, ends = {start for start, _ in pairs}, {end for _, end in pairs}
    # An offset does not change with every start.
    if 2 * len(tight) <= len(cells) or len(ends) < max(len(starts) - 1, 2):
        return False
    # With a date it can change, with the season or the place. Spans are then of one length, or follow each other.
    one_length = len({(end - start) % 1440 for start, end in pairs}) == 1
    return " " not in tight[0][0] or one_length or 2 * len(ends & starts) >= len(ends)


def _minutes(text: str) -> int:
    """Return the minute of the day at which a text such as `2026-01-05 08:30` or `08` ends."""
    hour, _, minute = text.rpartition(" ")[2].partition(":")
    return (60 * int(hour) + int(minute or 0)) % 1440


def _start(cell: str, span: re.Pattern[str]) -> str:
    if not (found := span.fullmatch(cell[:200])):
        return cell
    start, end = (part for part in found.groups() if part)
    return cell if ":" in end and ":" not in start else start  # `05.01.2026 - 08:00` is a date and its time.


def _mapped(table: InputTable, name: str, change: Callable[[str], str]) -> InputTable:
    return table.with_cells(name, np.array(list(map(change, iter_cells(table.cells[name]))), dtype=StringDType()))

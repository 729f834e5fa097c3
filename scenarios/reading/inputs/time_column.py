"""Read when each row of a table is, from whichever columns say so, and in which zone."""

import re
from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import pairwise

import numpy as np

from online.arrays import Bools
from online.errors import InputError
from scenarios.reading.inputs.periods import HOUR_S, RowTimes, read_row_times, usual_step_s
from scenarios.reading.inputs.time_parts import (
    note_choice,
    with_clock_as_time,
    with_preferred_clock,
    with_starts,
    with_whole_dates,
    without_spare_parts,
)
from scenarios.reading.tables import InputTable, Times, read_times
from scenarios.reading.tables.cells import quoted
from scenarios.reading.tables.column import header_key
from scenarios.reading.tables.text_table import iter_cells
from scenarios.reading.tables.time_text import DAY_S
from scenarios.reading.tables.zones import STANDARD, ZONE_HOURS, split_zone, zone_named


def read_instants(table: InputTable, ignore: Bools | None = None) -> tuple[InputTable, RowTimes]:
    """Read the times of a table of events. An event that is dated by a period is put at that period's start."""
    if table.dialect.year and ("year" in table or "month" not in table):
        raise InputError(f"{table.path}: `year` is for dates that have only a month and a day; remove it")
    table, times = read_time_column(table, ignore)
    if times.ends:
        step_s = HOUR_S if times.in_hours else usual_step_s(times.seconds)[0]
        times = replace(
            times, seconds=times.seconds - step_s, counted_s=np.maximum(times.counted_s - step_s, 0), ends=False
        )
    return table, times


def read_time_column(
    table: InputTable, ignore: Bools | None = None, *, series_year: int | None = None
) -> tuple[InputTable, RowTimes]:
    """Return the table with its time in one column, and the times. A series gives a year for dates with none."""
    as_read = table
    table = with_whole_dates(with_clock_as_time(with_preferred_clock(table)), series_year)
    table = without_spare_parts(table)
    note_choice(table, as_read)
    table = table if table.dialect.read_as else with_starts(table, "time")
    times = read_row_times(table, ignore, series=series_year is not None)
    clocks = [other for other, value in table.others.items() if re.match(r"\s*\d\d?:\d\d", value)]
    if times.kind == "date" and clocks and not np.nan_to_num(times.seconds % DAY_S).any() and "date" not in table:
        header = table.headers["time"]
        raise table.header_error(
            f"{header!r} holds only dates; if {clocks[0]!r} holds their times, set "
            f"{table.wanted.advice({'time': clocks[0], 'date': header})}"
        )
    if times.kind == "elapsed":
        return table, times
    if table.dialect.read_as:
        return table, replace(
            times, zone=UTC if header_key(table.headers["time"]).endswith(("utc", "gmt")) else None
        )
    if named := table.dialect.zone:
        times = replace(times, zone=STANDARD if named == STANDARD else zone_named(named))
    assumes_utc = "utc_time" not in table  # Only this assumption gives way to the user's `zone`.
    if not (assumes_utc and table.wanted.dialect.zone) and (paired := _with_both_clocks(table, times, ignore)):
        return table, paired
    return table, _with_zone_column(table, replace(times, zone=_zone(table, times)))


def _with_both_clocks(table: InputTable, times: RowTimes, ignore: Bools | None) -> RowTimes | None:
    """Where a file has both UTC and local time, return the local times with their difference as the offset."""
    other = next((name for name in ("utc_time", "local_time") if name in table), None)
    header = table.headers["time"]
    said = split_zone(header)[1] is not None or "local" in header_key(header)
    chosen = "time" in table.wanted.named and other not in table.wanted.named and (said or other == "utc_time")
    if other is None or chosen or times.kind != "date" or not np.isnan(times.offset_s).all():
        return None
    both = f"{quoted(header)} and {quoted(table.headers[other])}"
    try:
        beside = read_times(with_starts(replace(table, notes=[]), other), other, ignore=np.isnan(times.seconds))
    except InputError:
        beside = None
    if beside is not None and beside.kind == "clock":
        nearest_s = times.seconds + (beside.seconds - times.seconds + DAY_S / 2) % DAY_S - DAY_S / 2
        beside = Times("date", nearest_s, beside.offset_s)
    if beside is not None and beside.kind == "date":
        local, utc = (times, beside) if other == "utc_time" else (beside, times)
        offset_s = np.round(local.seconds - utc.seconds)
        offsets_s = np.unique(offset_s[~np.isnan(times.seconds)])
        if other == "local_time" and not said and not offsets_s.any():
            return None
        possible = (offsets_s % 900 == 0) & (np.abs(offsets_s) <= 14 * HOUR_S)
        if possible.all() and np.ptp(offsets_s) <= 2 * HOUR_S:
            if other == "local_time" and not said:
                table.note(f"{both} are read as UTC and local time (see `zone`)")
            return replace(times, seconds=local.seconds, offset_s=offset_s)
    table.note(f"{both} do not differ by a zone's offset, so only the first is read (see `columns`)")
    return None


def _zone(table: InputTable, times: RowTimes) -> tzinfo | str | None:
    """Return the zone given by the user, or else the header, the publisher or the text above the table."""
    if table.wanted.dialect.zone:
        return times.zone
    header = table.headers["time"]
    if (zone := split_zone(header)[1]) == UTC or (zone and times.kind == "date"):
        if zone != UTC:
            table.note(f"the times in {quoted(header)} are read in {zone} (see `zone`)")
        return zone
    if times.zone or times.kind != "date" or not np.isnan(times.offset_s).all():
        return times.zone
    if zone := _zone_above(table.preamble, header, table.separator or ","):
        table.note(f"its times are read in {zone}, as the text around the table says (see `zone`)")
    return zone


def _zone_above(preamble: str, header: str, separator: str) -> tzinfo | None:
    """Find a zone in a remark such as "time in UTC", or in a block of site data with a `Time Zone` in hours."""
    if remark := re.search(
        rf"(?i:\b(?:{re.escape(header)}|times|timestamps)(?: are| is)? in|time[ _]?zone:) ([\w/+:-]+)", preamble
    ):
        # A remark on a conversion may name the zone that the times are no longer in.
        return None if "convert" in preamble.lower() else zone_named(remark[1])
    lines = [[cell.strip(' "') for cell in line.split(separator)] for line in preamble.splitlines()]
    for names, values in pairwise(lines):
        hours = dict(zip(map(header_key, names), values, strict=False)).get("timezone", "")
        if re.fullmatch(r"[+-]?(?:1[0-4]|\d)(?:\.\d+)?", hours):
            return timezone(timedelta(hours=float(hours)))
    return None


def _with_zone_column(table: InputTable, times: RowTimes) -> RowTimes:
    """Take the offsets from a column of abbreviations, such as `EST` and `EDT`."""
    if "time_zone" not in table or times.kind != "date" or table.wanted.dialect.zone or times.zone == UTC:
        return times
    hours = np.fromiter((ZONE_HOURS.get(c.lower(), np.nan) for c in iter_cells(table.cells["time_zone"])), float)
    if (np.isnan(hours) & np.isnan(times.offset_s) & ~np.isnan(times.seconds)).any():
        table.note(
            f"{quoted(table.headers['time_zone'])} does not give every row an offset, and is not used (see `zone`)"
        )
        return times
    if not np.isnan(times.offset_s).any():
        return times
    table.note(f"its times are read in the zones that {quoted(table.headers['time_zone'])} names (see `zone`)")
    if times.zone is None and len(names := set(table.text("time_zone").tolist())) == 1:
        return replace(times, zone=zone_named(names.pop()))
    return replace(times, offset_s=np.where(np.isnan(times.offset_s), HOUR_S * hours, times.offset_s))

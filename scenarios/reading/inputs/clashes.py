"""Explain why two rows of a series have the same time and different values, and say how to part them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from online.errors import InputError
from scenarios.calendar import Calendar
from scenarios.reading.inputs.periods import HOUR_S, RowTimes
from scenarios.reading.tables import Column, InputTable, read_table
from scenarios.reading.tables.cells import is_time, listed, quoted
from scenarios.reading.tables.dialect import setting
from scenarios.reading.tables.numbers import is_number
from scenarios.reading.tables.time_text import DAY_S
from scenarios.reading.tables.zones import STANDARD


def clash_error(
    table: InputTable, names: Sequence[str], times: RowTimes, earlier: int, later: int, calendar: Calendar
) -> InputError:
    """Build the error for these two rows, whose values in the columns `names` differ."""
    clash = f"is also on {table.place(earlier)}, with other values"
    apart_s = abs(times.seconds[later] - times.seconds[earlier])
    zoned = calendar.zone is not None or times.zone is not None
    if table.dialect.year and apart_s > 300 * DAY_S:
        clash += "; the file has several years, so remove `year`, and set `time.start` in one of them"
    elif found := _column_of_series(table, names, times, earlier, later):
        header, labels = found
        advice = table.dialect.advice("where", {header: labels[0]})
        clash += f"; {quoted(header)} holds several series ({listed(labels, 6)}), so pick one, as in {advice}"
        if times.kind == "date" and not (times.seconds % DAY_S).any():
            advice = table.wanted.advice({"time": header, "date": table.header_or_number("time")})
            clash += f", or if it gives the hour or period, set {advice}"
    elif times.kind == "date" and zoned and apart_s:
        clash += (
            f", since the clocks go forward; if the file's clock never does, set {setting('zone', STANDARD)}, "
            "and otherwise delete the row of the skipped hour"
        )
    elif times.kind == "date" and not zoned and times.seconds[later] % DAY_S <= 3 * HOUR_S:
        clash += "; if the clocks go back that night, set `time.zone`"
    return table.error(later, "time", clash)


def _column_of_series(
    table: InputTable, names: Sequence[str], times: RowTimes, earlier: int, later: int
) -> tuple[str, list[str]] | None:
    """Return the header of the column that tells the two rows apart as a label does, and its distinct values."""
    headers = list(table.others)[:200]
    # The table holds only the wanted columns, so the others are read now.
    named = {**table.wanted.dialect.columns, **{f"other{i}": header for i, header in enumerate(headers)}}
    if table.wanted.numbered and all(map(str.isdecimal, headers)):
        named |= {f"other{i}": int(header) for i, header in enumerate(headers)}
    columns = [*table.wanted.columns.values(), *(Column(f"other{i}") for i in range(len(headers)))]
    try:
        again = read_table(table.path, columns, replace(table.wanted.dialect, columns=named))
    except InputError:
        return None
    copies = int(np.unique(times.seconds, return_counts=True)[1].max())
    found = []
    for i, header in enumerate(headers):
        cells = again.text(f"other{i}").tolist()
        labels = list(dict.fromkeys(cells))
        if len(cells) != len(table) or cells[earlier] == cells[later] or is_time(cells[later]):
            continue
        numeric = is_number(cells[later])
        if len(labels) <= (copies if numeric else max(copies, len(cells) // 2)):
            found.append((numeric, -len(labels), i, header, labels))
    return min(found)[3:] if found else None

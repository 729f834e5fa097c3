"""Read prices by the time of day, whose rows may each be for some days of the week and some months."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from online.arrays import Bools, Floats
from online.errors import InputError
from scenarios.calendar import DAY_S, Calendar
from scenarios.reading.inputs.periods import HOUR_S, usual_step_s
from scenarios.reading.inputs.prices.columns import per_kwh
from scenarios.reading.inputs.series import Series, read_series
from scenarios.reading.tables import Column, InputTable, read_table
from scenarios.reading.tables.cells import quoted
from scenarios.reading.tables.time_text import MONTHS, TimeTextError, read_time_text
from scenarios.tariff import PriceSeries, TimeOfUse


class _Cycle(NamedTuple):
    """The days of the week, or the months."""

    names: list[str]
    words: Mapping[str, str]
    """Other ways to write some of them."""
    hints: re.Pattern[str]
    """Words that show a text to be about them."""
    advice: str


_OF_DAYS = re.compile(
    r"(?i)(?<![a-z])(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?s?|week ?days?"
    r"|week[ -]?ends?|work ?days?|holidays?|werktags?|wochenende)(?![a-z])"
)
_OF_MONTHS = re.compile(rf"(?i)(?<![a-z])(?:s[uo]mmer|winter|{'|'.join(f'{m}|{m[:3]}' for m in MONTHS)})(?![a-z])")
_CYCLES = {
    "days": _Cycle(
        ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"],
        {r"(?:week ?|work(?:ing)? ?|business )days?": "mon-fri", r"week[ -]?ends?": "sat-sun"},
        _OF_DAYS,
        "does not name days of the week; write Mon-Fri, Sat or the like (holidays cannot have their own rates)",
    ),
    "months": _Cycle(
        [month.title() for month in MONTHS],
        {},
        _OF_MONTHS,
        "does not name months; write Jun-Sep, Oct-May, 12 or the like",
    ),
}
_ALL = re.compile(r"|\*|daily|(?:all|any|every) ?(?:days?|week|months?|year)?")
_TO = r"\s*(?:[-\u2013\u2014]|\bto\b|\bbis\b)\s*"
_CLOCK = r"\d\d?(?:[:.]\d\d(?::\d\d)?)?(?: ?[ap]\.?m\.?)?"
_SPAN = re.compile(rf"({_CLOCK}){_TO}({_CLOCK})", re.IGNORECASE)
_MOST_COLUMNS = 10


def as_time_of_use(table: InputTable) -> InputTable | None:
    """If the table has no dates, return it with its columns of days and months under those names."""
    for name in ("date", "time"):
        cells = table.cells[name][:50].tolist() if name in table else []
        if "days" not in table and any(map(_OF_DAYS.search, cells)) and not re.search(r"\d", "".join(cells)):
            clock = {"hour": "time"} if name == "time" else {}
            if clock and "hour" not in table:
                raise table.header_error(
                    f"it has days but no time of day; add one, or set {table.wanted.advice({'time': '...'})}"
                )
            table = table.renamed({name: "days", **clock})
    cells = [cell for cell in table.cells["time"][:50].tolist() if cell]
    if "date" in table or not all(
        _SPAN.fullmatch(cell) or re.fullmatch(_CLOCK, cell, re.IGNORECASE) for cell in cells
    ):
        return None
    by_day = any(name in table for name in ("days", "months", "month", "until"))
    if not by_day and all(map(str.isdecimal, cells)):
        return None  # Plain numbers may count from the start of the run.
    return table if "months" in table else table.renamed({"month": "months"})


def read_time_of_use(table: InputTable, names: Sequence[str], calendar: Calendar) -> list[TimeOfUse]:
    """The prices in each of these columns. Every day of every month must have rows."""
    refuse_unread_days(table.set_aside("period"))
    table = _with_spans_parted(table)
    applies = _marks(table, "months")[:, None, :] & _marks(table, "days")[None, :, :]
    kinds, first, day_of = np.unique(
        applies.reshape(-1, len(table)), axis=0, return_index=True, return_inverse=True
    )
    days = []
    for rows, (month, weekday) in zip(kinds, (divmod(int(each), 7) for each in first), strict=True):
        when = f" on a {_CYCLES['days'].names[weekday]}" * ("days" in table)
        when += f" in {_CYCLES['months'].names[month]}" * ("months" in table)
        if not rows.any():
            raise InputError(f"{table.path}: no row gives a price{when}; add one")
        if not (series := read_series(table.select(rows), names, calendar)).daily:
            raise table.header_error("write its times as times of day, such as 07:00")
        days.append(daily_prices(series, names, when))
    return [TimeOfUse(own, day_of.reshape(12, 7)) for own in zip(*days, strict=True)]


def daily_prices(series: Series, names: Sequence[str], when: str = "") -> list[PriceSeries]:
    """One day's prices in each of these columns. `when` says in a message which day that is."""
    table = series.table
    times_s, rows = np.unique(series.time_s, return_index=True)
    next_s = np.append(times_s[1:], times_s[0] + DAY_S)
    step_s, is_even = usual_step_s(times_s)
    if "until" in table:
        _check_ends(table, next_s[times_s.searchsorted(series.time_s)], when)
    elif is_even and len(times_s) > 2 and step_s <= HOUR_S and (long := next_s - times_s > step_s).any():
        row = int(long.argmax())
        table.note(
            f"its rows are {step_s / 60:g} minutes apart, but the price of {table.place(rows[row])} holds from "
            f"{_clock(times_s[row])} until {_clock(next_s[row])}{when}"
        )
    table.note_ignored()
    return [PriceSeries(times_s, per_kwh(table, name)[rows], daily=True) for name in names]


def _with_spans_parted(table: InputTable) -> InputTable:
    """Put the ends of spans such as `07:00-22:00` in the column `until`. Beside an end, a number is an hour."""
    starts = table.text("time").tolist()
    if all(spans := list(map(_SPAN.fullmatch, starts))):
        starts, ends = ([span[part] for span in spans if span] for part in (1, 2))
        table = replace(table, headers={**table.headers, "until": table.headers["time"]})
    elif "until" in table:
        ends = table.text("until").tolist()
    else:
        return table
    for name, cells in (("time", starts), ("until", ends)):
        clocks = [f"{cell}:00" if cell.isdecimal() and len(cell) < 3 else cell for cell in cells]
        table = table.with_cells(name, np.array(clocks, dtype=StringDType()))
    return replace(table, dialect=replace(table.dialect, time_label="start"))


def _marks(table: InputTable, name: str) -> Bools:
    """For each of the days of the week or of the months, the rows that hold in it."""
    cycle, marks = _CYCLES[name], np.zeros((len(_CYCLES[name].names), len(table)), np.bool_)
    cells = [cell.lower() for cell in table.labels(name)]
    # In a spreadsheet, a blank below a merged cell means "as above", so it cannot be taken for "all".
    table.refuse(table.blank(name) & any(cells), name, "is blank; fill it in, or write all")
    for row, cell in enumerate(cells):
        text = f"{cycle.names[0]}-{cycle.names[-1]}".lower() if _ALL.fullmatch(cell) else cell
        for words, meaning in cycle.words.items():
            text = re.sub(words, meaning, text)
        for part in re.split(r"(?:[\s,;/&+]|\band\b)+", re.sub(_TO, "-", text)):
            ends = [_position(word, cycle.names) for word in part.split("-")]
            if len(ends) > 2 or -1 in ends:
                raise table.error(row, name, cycle.advice)
            marks[(ends[0] + np.arange((ends[-1] - ends[0]) % len(marks) + 1)) % len(marks), row] = True
    return marks


def _position(word: str, names: list[str]) -> int:
    """Where the word is among the names, or -1. Days have no numbers, since people count them from several."""
    if word.isdecimal():
        return int(word) - 1 if len(word) < 3 and len(names) == 12 and int(word) <= 12 else -1
    found = [
        i for i, name in enumerate(names) if len(word) > 1 and f"{name.lower()}s".startswith(word.rstrip("."))
    ]
    return found[0] if len(found) == 1 else -1


def refuse_unread_days(table: InputTable) -> None:
    """Refuse a column that seems to tell days or seasons apart, since their rows would be read as one day's."""
    absent = [name for name in _CYCLES if name not in table and name not in table.wanted.named]
    for header in table.unused[:_MOST_COLUMNS] if absent else ():
        text = " ".join([header, *_cells_under(table, header)])
        for name in absent:
            if _CYCLES[name].hints.search(text):
                raise table.header_error(
                    f"{quoted(header)} seems to tell {name} apart; give each price a row, with its {name} in a "
                    f"column of that name or with {table.wanted.advice({name: header})}, or if the prices do not "
                    f"depend on them, set {table.wanted.advice({name: ''})}"
                )


def _cells_under(table: InputTable, header: str) -> set[str]:
    """The values in a column that was not wanted, and so was not kept."""
    dialect = replace(table.wanted.dialect, columns={**table.wanted.dialect.columns, "other": header})
    try:
        again = read_table(table.path, [*table.wanted.columns.values(), Column("other")], dialect)
    except InputError:
        return {table.others[header]}
    return set(again.text("other").tolist())


def _check_ends(table: InputTable, next_s: Floats, when: str) -> None:
    """Refuse periods that overlap, or that leave a part of the day with no price. 06:59 is as good as 07:00."""
    for row, cell in enumerate(table.text("until").tolist()):
        try:
            end_s = read_time_text(cell, True).seconds
        except TimeTextError:
            raise table.error(row, "until", "is not a time of day") from None
        if (next_s[row] - end_s) % DAY_S > 60:
            cause = (
                f"ends this period, but the next{when} begins at {_clock(next_s[row])}; each time needs one price"
            )
            raise table.error(row, "until", cause)


def _clock(seconds: float) -> str:
    return f"{seconds % DAY_S // 3600:02.0f}:{seconds % 3600 // 60:02.0f}"

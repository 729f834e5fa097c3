"""Check that dated prices cover a run, so that no bill rests on a guessed price in silence."""

from calendar import SUNDAY
from typing import NamedTuple

import numpy as np

from online.arrays import Floats
from online.errors import InputError
from scenarios.calendar import DAY_S, Calendar
from scenarios.reading.inputs.periods import HOUR_S, local_steps_s, usual_step_s
from scenarios.reading.inputs.prices.columns import per_kwh
from scenarios.reading.inputs.series import Series, dense_step_s
from scenarios.reading.tables import InputTable, read_times
from scenarios.reading.tables.cells import quoted
from scenarios.tariff import PriceSeries

_LONGEST_BRIDGED_S = 2 * HOUR_S
"""Markets' files often lack an hour. The price before it stands in for a gap up to this length, with a note."""
_MANY_ROWS = 20


class Span(NamedTuple):
    """A run lasts at least until `until_s`. One with no set length may go on until `latest_s`."""

    until_s: float
    latest_s: float


def is_record(time_s: Floats) -> bool:
    """Whether each row has its own period, as a market's has. A few uneven rows are the steps of a contract."""
    times_s = np.unique(time_s)
    step_s, is_even = usual_step_s(times_s)
    if len(times_s) >= _MANY_ROWS and np.median(np.diff(times_s)) <= HOUR_S:
        return True
    return dense_step_s(times_s)[1] or (is_even and len(times_s) > 2 and step_s <= DAY_S)


def covering(series: Series, name: str, calendar: Calendar, span: Span, node: str) -> PriceSeries:
    """The prices in this column, unless they leave too much of the run without one. `node` says whose they are."""
    table, iso = series.table, calendar.iso
    whose = f" for {quoted(node)}" if node else "" if name == "price" else f" in {quoted(table.headers[name])}"
    times_s, rows = np.unique(series.time_s, return_index=True)
    prices, ends_s = per_kwh(table, name)[rows], _ends_s(times_s, table.select(rows))
    if not (priced := ~np.isnan(prices)).any():
        raise InputError(f"{table.path}: all its prices{whose} are blank")
    times_s, ends_s, prices, rows = times_s[priced], ends_s[priced], prices[priced], rows[priced]

    if times_s[0] > 0 or ends_s[-1] <= min(span.until_s, 0):
        movable = abs(times_s[0]) > 300 * DAY_S and np.ptp(times_s) < 367 * DAY_S and not table.dialect.year
        raise InputError(
            f"{table.path}: its prices{whose} run from {iso(times_s[0])}"
            + (f" to {iso(ends_s[-1])}" if np.isfinite(ends_s[-1]) else " on")
            + f", but the run starts at {iso(0)}; add rows, or set `time.start`"
            + f", or `year = {calendar.start.year}` to move its dates" * bool(movable)
        )
    if ends_s[-1] < span.until_s:
        raise InputError(
            f"{table.path}: its prices{whose} end at {iso(ends_s[-1])}, but the run lasts until "
            f"{iso(span.until_s)}; add rows, or end the run sooner with time.intervals or demand.until"
        )
    if ends_s[-1] < span.latest_s:
        table.note(
            f"its prices{whose} end at {iso(ends_s[-1])}; if the run goes on after that, "
            "it is billed at those of the day before"
        )
    elif np.isinf(ends_s[-1]) and span.latest_s > times_s[-1] + np.diff(times_s).max(initial=0):
        table.note(f"its last price{whose}, from {iso(times_s[-1])}, is taken to hold to the end of the run")

    gaps = np.flatnonzero((ends_s[:-1] < times_s[1:]) & (times_s[1:] > 0) & (ends_s[:-1] < span.latest_s))
    refused = gaps[(times_s[gaps + 1] - ends_s[gaps] > _LONGEST_BRIDGED_S) & (ends_s[gaps] < max(span.until_s, 1))]
    for gap in (*refused, *gaps)[:1]:
        lack = f"no price{whose} from {iso(ends_s[gap])} to {iso(times_s[gap + 1])}"
        if len(refused):
            raise InputError(
                f"{table.path}, after {table.place(rows[gap])}: {lack}; fill the gap, or move the run"
            )
        also = f", and likewise in {len(gaps) - 1:,} more gap(s) in the run" * (len(gaps) > 1)
        moment = calendar.moment(ends_s[gap])
        skipped = not calendar.zone and moment.weekday() == SUNDAY and 0 < moment.hour <= 3
        hint = "; if the clocks go forward then, set `time.zone`" * skipped
        table.note(f"it has {lack}, so that of {table.place(rows[gap])} holds on{also}{hint}")
    return PriceSeries(times_s, prices, ends_s=float(ends_s[-1]))


def _ends_s(times_s: Floats, table: InputTable) -> Floats:
    """When each row's price ends: after one step in a record, and else at its stated end or the next row."""
    next_s = np.append(times_s[1:], np.inf)
    if not is_record(times_s):
        stated_s = times_s + _stated_lengths_s(table)
        return np.where(stated_s < next_s - 60, stated_s, next_s)
    steps_s = local_steps_s(next_s - times_s, usual_step_s(times_s)[0])
    return np.where(next_s - times_s > 1.5 * steps_s, times_s + steps_s, next_s)


def _stated_lengths_s(table: InputTable) -> Floats | float:
    """How long each row holds by its own two dates, or NaN. An end with no time of day includes that day."""
    if "until" not in table or "date" in table:
        return np.nan
    starts, ends = read_times(table, "time"), read_times(table, "until")
    whole_day = np.strings.find(table.text("until"), ":") < 0
    lengths_s: Floats = ends.seconds + DAY_S * (whole_day & (ends.seconds % DAY_S == 0)) - starts.seconds
    return lengths_s if starts.kind == ends.kind == "date" else np.nan

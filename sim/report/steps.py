"""The report's clock. A long run is shown in steps of several intervals, so that the page stays small."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from math import ceil

import numpy as np

from online.arrays import Floats
from scenarios.calendar import Calendar
from sim.records.events import calendar_of
from sim.records.log import Event
from sim.report.figure import Axis

MAX_STEPS = 400
_DAY_S = 86_400
_ROUND_S = (
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)),
    *(_DAY_S * days for days in (1, 2, 4, 7, 14, 28, 56, 91, 182, 364)),
)
_MOST_TICKS = 12


@dataclass(frozen=True)
class Steps:
    calendar: Calendar
    interval_s: float
    intervals: int
    size: int
    """Intervals a step. The last step may have fewer."""

    @classmethod
    def of(cls, start: Event, intervals: int, most: int = MAX_STEPS) -> "Steps":
        """Steps of a round length, such as an hour, if that is not much coarser than `most` steps need."""
        interval_s, size = start["interval_s"], max(ceil(intervals / most), 1)
        if size > 1:
            tidy = (int(s // interval_s) for s in _ROUND_S if s % interval_s == 0)
            size = next((n for n in tidy if size <= n < 3 * size), size)
        return cls(calendar_of(start), interval_s, intervals, size)

    def __len__(self) -> int:
        return ceil(self.intervals / self.size)

    @property
    def step_s(self) -> float:
        return self.size * self.interval_s

    @cached_property
    def sizes(self) -> Floats:
        return np.diff(self.size * np.arange(len(self), dtype=float), append=self.intervals)

    def label(self, step: int) -> str:
        first = self.calendar.moment(step * self.step_s)
        last = self.calendar.moment(min((step + 1) * self.size, self.intervals) * self.interval_s)
        clock = "%H:%M:%S" if self.interval_s % 60 else "%H:%M"
        until = f"{last:{clock}}" if self.step_s < _DAY_S else f"{_day(last)} {last:{clock}}"
        return f"{first:%a} {_day(first)}, {first:{clock}}\u2013{until}"

    def period(self) -> str:
        start = self.calendar.start
        return f"{_day(start)} {start:%Y, %H:%M}"

    @cached_property
    def axis(self) -> Axis:
        """Ticks fall on round times of the local wall clock."""
        span_s, start = self.intervals * self.interval_s, self.calendar.start.replace(tzinfo=None)
        years_s = ceil(span_s / _MOST_TICKS / _ROUND_S[-1]) * _ROUND_S[-1]
        apart_s = next((s for s in _ROUND_S if span_s / s <= _MOST_TICKS), years_s)
        wall, ticks = np.datetime64(start.date(), "s"), {}
        while (at_s := self.calendar.seconds(wall.item())) <= span_s:
            if at_s >= 0:
                ticks[at_s / self.step_s] = _tick(self.calendar.moment(at_s), span_s)
            wall += np.timedelta64(apart_s, "s")
        zone = f" ({self.calendar.zone})" if self.calendar.zone else ""
        label = ("Time of day" if span_s <= 1.5 * _DAY_S else "Date") + zone
        return Axis(label, 0, len(self), ticks=list(ticks.items()), time=True)


def _day(moment: datetime) -> str:
    return f"{moment.day} {moment:%b}"


def _tick(moment: datetime, span_s: float) -> str:
    if span_s > 400 * _DAY_S:
        return f"{moment:%b %Y}"
    return _day(moment) if span_s > 1.5 * _DAY_S and not moment.hour else f"{moment:%H:%M}"

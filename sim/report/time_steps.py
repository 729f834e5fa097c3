"""The report's time axis. A long run is shown in steps of several intervals, so that the page stays small."""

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

_DAY_S = 86_400
_ROUND_DURATIONS_S = (
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)),
    *(_DAY_S * days for days in (1, 2, 4, 7, 14, 28, 56, 91, 182, 364)),
)
_MAX_TICKS = 12


@dataclass(frozen=True)
class TimeSteps:
    calendar: Calendar
    interval_s: float
    intervals: int
    intervals_per_step: int
    """The last step may cover fewer intervals than the others."""

    @classmethod
    def of(cls, start: Event, intervals: int, max_steps: int) -> "TimeSteps":
        """Divide a run into at most `max_steps` steps, of a round length such as an hour if one is near."""
        interval_s, size = start["interval_s"], max(ceil(intervals / max_steps), 1)
        if size > 1:
            round_sizes = (int(s // interval_s) for s in _ROUND_DURATIONS_S if s % interval_s == 0)
            size = next((n for n in round_sizes if size <= n < 3 * size), size)
        return cls(calendar_of(start), interval_s, intervals, size)

    def __len__(self) -> int:
        return ceil(self.intervals / self.intervals_per_step)

    @property
    def coarse(self) -> bool:
        """Whether a step covers more than one interval."""
        return self.intervals_per_step > 1

    @property
    def step_s(self) -> float:
        return self.intervals_per_step * self.interval_s

    @cached_property
    def interval_counts(self) -> Floats:
        return np.diff(self.intervals_per_step * np.arange(len(self), dtype=float), append=self.intervals)

    def label(self, step: int) -> str:
        first = self.calendar.moment(step * self.step_s)
        last = self.calendar.moment(min((step + 1) * self.intervals_per_step, self.intervals) * self.interval_s)
        clock = "%H:%M:%S" if self.interval_s % 60 else "%H:%M"
        until = f"{last:{clock}}" if self.step_s < _DAY_S else f"{_day(last)} {last:{clock}}"
        return f"{first:%a} {_day(first)}, {first:{clock}}\u2013{until}"

    def start_label(self) -> str:
        start = self.calendar.start
        return f"{_day(start)} {start:%Y, %H:%M}"

    @cached_property
    def axis(self) -> Axis:
        """The time axis, with ticks at round times of the local clock."""
        span_s, start = self.intervals * self.interval_s, self.calendar.start.replace(tzinfo=None)
        years_s = ceil(span_s / _MAX_TICKS / _ROUND_DURATIONS_S[-1]) * _ROUND_DURATIONS_S[-1]
        spacing_s = next((s for s in _ROUND_DURATIONS_S if span_s / s <= _MAX_TICKS), years_s)
        wall, ticks = np.datetime64(start.date(), "s"), {}
        while (at_s := self.calendar.seconds(wall.item())) <= span_s:
            if at_s >= 0:
                ticks[at_s / self.step_s] = _tick(self.calendar.moment(at_s), span_s)
            wall += np.timedelta64(spacing_s, "s")
        zone = f" ({self.calendar.zone})" if self.calendar.zone else ""
        label = ("Time of day" if span_s <= 1.5 * _DAY_S else "Date") + zone
        return Axis(label, 0, len(self), ticks=list(ticks.items()), time=True)


def _day(moment: datetime) -> str:
    return f"{moment.day} {moment:%b}"


def _tick(moment: datetime, span_s: float) -> str:
    if span_s > 400 * _DAY_S:
        return f"{moment:%b %Y}"
    return _day(moment) if span_s > 1.5 * _DAY_S and not moment.hour else f"{moment:%H:%M}"

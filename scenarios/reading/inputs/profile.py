"""Read a profile: the steps in which background load, prices and solar output change over a run."""

from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from online.utility.grid import Conditions
from scenarios.calendar import Calendar
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.scales import SCALE_NAMES, SCALES, Bases, check_header, read_scale
from scenarios.reading.inputs.series import dense_step_s, open_series, read_series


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

    def ends_before(self, time_s: float) -> bool:
        """Whether it is an even record, not a few long steps, and its last row is over before this time."""
        step_s, dense = dense_step_s(np.array(self.times_s))
        return dense and not self.daily_on and self.times_s[-1] + step_s < time_s

    def at(self, time_s: float) -> Conditions:
        """The conditions `time_s` after the start of the run."""
        if self.daily_on:
            return self.conditions[bisect_right(self.times_s, self.daily_on.time_of_day_s(time_s)) - 1]
        return self.conditions[max(bisect_right(self.times_s, time_s) - 1, 0)]


def read_profile(path: Path, options: TableOptions, calendar: Calendar, bases: Bases | None = None) -> Profile:
    """Read a table of `time` and any of `load_scale`, `price_scale` and `pv_scale`. Those absent are 1."""
    table = open_series(path, SCALES, options)
    check_header(table)
    series = read_series(table, SCALE_NAMES, calendar)
    scales = np.column_stack([read_scale(series.table, name, bases or Bases()) for name in SCALE_NAMES])
    series.table.note_ignored()
    return Profile(
        tuple(series.time_s.tolist()),
        tuple(Conditions(*row) for row in scales.tolist()),
        calendar if series.daily else None,
        tuple(table.notes),
    )

"""A served request's wait, split into its four parts, and the statistics of many waits.

asks --answer--> last commit --drive--> arrives --queue--> enters a bay --swap--> leaves
"""

from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from online.arrays import Floats
from sim.records.log import Event


class Wait(NamedTuple):
    """One request's wait and its parts. The last two are NaN if the log does not say how long a swap takes."""

    wait_min: float
    answer_s: float
    drive_min: float
    queue_min: float
    swap_min: float


PERCENTILES = {"median": 50, "p95": 95, "p99": 99}
STATISTICS = tuple(f"{statistic}_{part}" for part in Wait._fields for statistic in ("mean", *PERCENTILES))


def swap_minutes(start: Event) -> Sequence[float] | None:
    """How long a swap takes at each station, or None for a log of release 0.1.0, which does not say."""
    minutes: Sequence[float] | None = start["stations"].get("swap_min")
    return minutes


def split_wait(asked_s: float, committed_s: float, arrived_s: float, swapped_s: float, swap_min: float) -> Wait:
    # The log's times are rounded to the millisecond, which must not give an EV that found a free bay a queue.
    queue_s = swapped_s - arrived_s - 60 * swap_min
    return Wait(
        wait_min=(swapped_s - asked_s) / 60,
        answer_s=round(committed_s - asked_s, 6),
        drive_min=round(arrived_s - committed_s, 6) / 60,
        queue_min=0.0 if queue_s < 0.001 - 1e-6 else round(queue_s, 6) / 60,
        swap_min=float(swap_min),
    )


class WaitStatistics:
    """The mean and the exact percentiles of the wait and of each part. It keeps 40 bytes for each wait."""

    def __init__(self) -> None:
        self._values = array("d")

    def add(self, wait: Wait) -> None:
        self._values.extend(wait)

    @property
    def wait_min(self) -> Floats:
        """The whole waits, in the order in which they were added."""
        return np.array(self._values[:: len(Wait._fields)])

    def figures(self) -> dict[str, float]:
        """The value of each of `STATISTICS`, which is NaN if it is unknown."""
        if not self._values:
            return dict.fromkeys(STATISTICS, np.nan)
        parts = np.frombuffer(self._values).reshape(-1, len(Wait._fields)).T
        values = (
            value for part in parts for value in (part.mean(), *np.percentile(part, [*PERCENTILES.values()]))
        )
        return dict(zip(STATISTICS, map(float, values), strict=True))


class WaitMeans:
    """The count, the means and the longest of the waits that belong to one row of a table."""

    COLUMNS = ("served", "mean_wait_min", "max_wait_min", "mean_answer_s", "mean_drive_min", "mean_queue_min")

    def __init__(self) -> None:
        self._served, self._longest_min = 0, 0.0
        self._sums = [0.0] * len(Wait._fields)

    def add(self, wait: Wait) -> None:
        self._served += 1
        self._longest_min = max(self._longest_min, wait.wait_min)
        self._sums = [total + part for total, part in zip(self._sums, wait, strict=True)]

    def cells(self) -> tuple[float | None, ...]:
        """The value of each of `COLUMNS`."""
        if not self._served:
            return (0, *[None] * (len(self.COLUMNS) - 1))
        mean = Wait(*(total / self._served for total in self._sums))
        return self._served, mean.wait_min, self._longest_min, mean.answer_s, mean.drive_min, mean.queue_min

"""The service target, and whether some runs meet it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from statistics import fmean, stdev

from scipy.special import stdtrit

from sim.sizing.evidence import RunEvidence

MOST_LATE = 0.05
"""A 95th percentile is within its limit if no more than this share of the swaps take longer."""
MOST_BORROWED = 0.005
"""The largest share of a day's energy that may come out of the stock that the day began with."""
CONFIDENCE = 0.95


@dataclass(frozen=True)
class Target:
    served: float
    p95_wait_min: float

    @property
    def most_unserved(self) -> float:
        return 1 - self.served + 1e-12

    @property
    def limit_s(self) -> float:
        return 60 * self.p95_wait_min

    def misses(self, runs: Sequence[RunEvidence], *, strictly: bool = False) -> list[str]:
        """Which parts of the target these runs miss: any of `served`, `wait` and `stock`.

        The means must meet it, and `strictly` so must their confidence bounds. The run of the scenario as written
        must meet it by itself, unless no hardware could on that day.
        """

        def bound(values: list[float]) -> float:
            return fmean(values) + strictly * half_width(values)

        others, borrowed = [run for run in runs if not run.as_written], [run.borrowed for run in runs]
        own = [run for run in runs if run.as_written]
        missed = {
            "served": bound([run.unserved for run in others]) > self.most_unserved
            or any(run.lost <= self.most_unserved < run.unserved for run in own),
            "wait": bound([run.late for run in others]) > MOST_LATE
            or fmean(run.p95_wait_min for run in others) > self.p95_wait_min
            or any(run.always_late <= MOST_LATE and run.p95_wait_min > self.p95_wait_min for run in own),
            # The stock at one moment varies by chance, so only a clear fall counts.
            "stock": fmean(borrowed) - half_width(borrowed) > MOST_BORROWED,
        }
        return [part for part, is_missed in missed.items() if is_missed]


def half_width(values: Sequence[float]) -> float:
    """How far the one-sided confidence bound on a mean lies from it, by Student's t."""
    if len(values) < 2:
        return 0.0
    return standard_errors(len(values)) * stdev(values) / sqrt(len(values))


def standard_errors(runs: int) -> float:
    return float(stdtrit(runs - 1, CONFIDENCE))

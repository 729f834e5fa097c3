"""Means over seeds, with 95% confidence intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, sqrt
from statistics import fmean, stdev
from typing import Any

from scipy.special import stdtrit

from sim.studies.journal import Sweep
from sim.studies.variants import combinations, text_of

_RANGES = {
    "service_rate": (0.0, 1.0),
    **dict.fromkeys(("excess", "certified_excess", "mean_rounds", "mean_wait_min"), (0.0, inf)),
}


@dataclass(frozen=True)
class Cell:
    """One field at one combination of the varied keys. The interval needs two runs that have the field."""

    settings: dict[str, Any]
    values: tuple[float, ...]
    mean: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def runs(self) -> int:
        return len(self.values)


def cells(sweep: Sweep, field: str) -> list[Cell]:
    """Student's t over the seeds, cut to the values that the field can take."""
    grid = combinations(sweep.vary)
    found: dict[str, list[float]] = {text_of(settings): [] for settings in grid}
    for row in sweep.rows:
        if row.get(field) is not None:
            found[text_of({key: row[key] for key in sweep.vary})].append(row[field])
    return [_cell(settings, found[text_of(settings)], *_RANGES.get(field, (-inf, inf))) for settings in grid]


def _cell(settings: dict[str, Any], values: Sequence[float], least: float, most: float) -> Cell:
    if len(values) < 2:
        return Cell(settings, tuple(values), values[0] if values else None)
    mean, half = fmean(values), float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / sqrt(len(values))
    return Cell(settings, tuple(values), mean, max(mean - half, least), min(mean + half, most))

"""Means over seeds, with 95% confidence intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, sqrt
from statistics import fmean, stdev
from typing import Any

from scipy.special import stdtrit

from sim.studies import shortfall
from sim.studies.sweep_results import SweepResults
from sim.studies.variants import combinations, text_of

_NEVER_NEGATIVE = ("excess", "mean_rounds", "mean_wait_min", "p95_wait_min")
_RANGES = {"service_rate": (0.0, 1.0), **dict.fromkeys(_NEVER_NEGATIVE, (0.0, inf))}


@dataclass(frozen=True)
class Estimate:
    """The mean of one summary field over the seeds, at one combination of the varied keys."""

    settings: dict[str, Any]
    runs: int
    """How many runs have the field. The mean needs one, and the interval from `low` to `high` needs two."""
    mean: float | None = None
    low: float | None = None
    high: float | None = None
    flattered: bool = False
    """Whether the mean is better than that of a combination that served a greater share."""


def estimates(sweep: SweepResults, field: str) -> list[Estimate]:
    """Estimate `field` at each combination, by Student's t interval clipped to the values that it can take."""
    found, services = _over_seeds(sweep, field), _over_seeds(sweep, "service_rate")
    marks = shortfall.flattered(field, [each.mean for each in found], [each.mean or 0 for each in services])
    return [replace(each, flattered=mark) for each, mark in zip(found, marks, strict=True)]


def _over_seeds(sweep: SweepResults, field: str) -> list[Estimate]:
    grid = combinations(sweep.vary)
    found: dict[str, list[float]] = {text_of(settings): [] for settings in grid}
    for row in sweep.rows:
        if (value := shortfall.value(row, field)) is not None:
            found[text_of({key: row[key] for key in sweep.vary})].append(value)
    return [_estimate(settings, found[text_of(settings)], *_RANGES.get(field, (-inf, inf))) for settings in grid]


def _estimate(settings: dict[str, Any], values: Sequence[float], least: float, most: float) -> Estimate:
    if len(values) < 2:
        return Estimate(settings, len(values), values[0] if values else None)
    mean, half = fmean(values), float(stdtrit(len(values) - 1, 0.975)) * stdev(values) / sqrt(len(values))
    return Estimate(settings, len(values), mean, max(mean - half, least), min(mean + half, most))

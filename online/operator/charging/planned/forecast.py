"""How many EVs will ask for each station, from the requests so far and an optional expected profile.

The base is the profile; without one it is the same hour of earlier days, and on the first day a constant. It is
scaled by the ratio of the requests seen to the base: by the last hour's ratio for the next interval, and further
ahead by the last day's. Each station's share follows the last few hours. Nothing here is ever handed a request
before it has been made.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from online.arrays import Floats

_RECENT_H, _SHARES_H, _LASTING_H = 0.75, 3.0, 24.0
"""Time constants of the three ratios."""
_FADE_H = 3.0
"""How far ahead a recent surprise still counts."""
_PRIOR_REQUESTS = 20.0
"""The weight of the base against the requests seen."""
_PRIOR_SPREAD = {True: 0.1, False: 0.3}
"""The relative error that is assumed until it has been measured, with a profile and without."""


@dataclass(frozen=True)
class Outlook:
    """What the operator knows of demand in advance."""

    hour_of_day: Callable[[float], int]
    shares: Floats
    """Each station's part of the requests, for want of anything better."""
    per_hour: Floats | None = None
    """Requests at each station, in each of the 24 hours."""
    distortion: Callable[[float], float] = lambda time_s: 1.0
    """For studies: a factor on the finished forecast, by time."""


class _Ratio:
    """Of two sums that forget."""

    def __init__(self, keep: float, size: int = 1) -> None:
        self.above, self.below, self._keep = np.zeros(size), np.zeros(size), keep

    def add(self, above: Floats | float, below: Floats | float) -> None:
        self.above, self.below = self._keep * self.above + above, self._keep * self.below + below

    def toward(self, prior: Floats | float, weight: float) -> Floats:
        return (self.above + weight * prior) / (self.below + weight)


class Forecaster:
    """Interval k's requests are those made since interval k - 1 opened. Errors are judged `lead` ahead."""

    def __init__(self, outlook: Outlook, interval_s: float, lead: int) -> None:
        self._outlook, self._interval_s, self._lead = outlook, interval_s, lead
        self._hours = hours = interval_s / 3600
        self._recent, self._lasting = _Ratio(np.exp(-hours / _RECENT_H)), _Ratio(np.exp(-hours / _LASTING_H))
        self._shares = _Ratio(np.exp(-hours / _SHARES_H), len(outlook.shares))
        self._error = _Ratio(np.exp(-hours / _LASTING_H))
        self._days = [_Ratio(np.exp(-min(hours, 1) / 7)) for _ in range(24)]
        self._promised: dict[int, float] = {}
        self._next = 1  # the first interval opens at once, so its requests say nothing of a rate

    def observe(self, interval: int, requests: Floats) -> None:
        self._catch_up(interval)
        if interval == self._next:
            self._take(interval, requests)

    def expect(self, interval: int, steps: int) -> Floats:
        """Requests by station and interval, from this one on."""
        self._catch_up(interval)
        base = self._base(interval, steps, interval)
        lasting = self._lasting.toward(1.0, _PRIOR_REQUESTS) if self.has_profile(interval) else None
        if lasting is None:
            level = np.full(steps, self._recent.toward(0.0, 1e-9))
        else:
            fade = np.exp(-self._hours * np.arange(steps) / _FADE_H)
            level = lasting + fade * (self._recent.toward(lasting, _PRIOR_REQUESTS) - lasting)
        level *= [self._outlook.distortion(self._middle_s(interval + k)) for k in range(steps)]
        tilted = base * self._shares.toward(1.0, _PRIOR_REQUESTS / len(base))[:, None]
        expected: Floats = tilted * level * base.sum(axis=0) / np.maximum(tilted.sum(axis=0), 1e-12)
        if self._lead < steps:
            self._promised[interval + self._lead] = float(expected[:, self._lead].sum())
        return expected

    def has_profile(self, interval: int) -> bool:
        """Whether the shape of a day is known by then, from the outlook or from having seen one."""
        return self._outlook.per_hour is not None or (interval - 1) * self._hours > 24

    @property
    def spread(self) -> float:
        """The relative error of past forecasts, beyond the Poisson noise that even a true rate would leave."""
        prior = _PRIOR_SPREAD[self._outlook.per_hour is not None] ** 2
        weight = self._lead * _PRIOR_REQUESTS**2
        return float(np.sqrt(np.clip(self._error.toward(prior, weight)[0], 0, 1)))

    def _catch_up(self, interval: int) -> None:
        """Intervals that were skipped had no request."""
        self._next = max(self._next, interval - ceil(7 * 24 / self._hours))
        while self._next < interval:
            self._take(self._next, np.zeros(len(self._outlook.shares)))

    def _take(self, interval: int, requests: Floats) -> None:
        base, total = self._base(interval, 1, interval)[:, 0], float(requests.sum())
        if self.has_profile(interval):
            if not self.has_profile(interval - 1):  # its sums were in units of the constant base
                self._recent = _Ratio(np.exp(-self._hours / _RECENT_H))
            self._lasting.add(total, base.sum())
        self._recent.add(total, base.sum())
        self._shares.add(requests, total * base / max(base.sum(), 1e-12))
        self._days[self._hour(interval)].add(total, self._hours)
        if (promised := self._promised.pop(interval, None)) is not None:
            self._error.add((total - promised) ** 2 - total, max(total, promised) ** 2)
        self._next = interval + 1

    def _base(self, first: int, steps: int, now: int) -> Floats:
        outlook, hours = self._outlook, [self._hour(first + k) for k in range(steps)]
        if outlook.per_hour is not None:
            return self._hours * outlook.per_hour[:, hours]
        rates = [self._days[hour].toward(0.0, 1e-9)[0] if self.has_profile(now) else 1.0 for hour in hours]
        return self._hours * np.outer(outlook.shares, rates)

    def _hour(self, interval: int) -> int:
        return self._outlook.hour_of_day(self._middle_s(interval))

    def _middle_s(self, interval: int) -> float:
        return (interval - 0.5) * self._interval_s

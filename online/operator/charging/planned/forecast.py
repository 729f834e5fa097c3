"""A forecast of the requests at each station, from the requests so far and an optional daily profile.

The base forecast is the profile. Without one, it is the rate in the same hour of earlier days, or a constant on
the first day. The base is scaled by the ratio of observed to base requests: the last hour's ratio for the next
interval, fading to the last day's further ahead. Each station's share follows the last few hours. The forecaster
never sees a request before it has been made.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from online.arrays import Floats

_RECENT_H, _SHARES_H, _DAILY_H = 0.75, 3.0, 24.0
"""The time constants of the recent ratio, the stations' shares and the daily ratio. A shorter one follows a change
sooner, but is noisier."""
_FADE_H = 3.0
"""The time constant with which the recent ratio gives way to the daily one. A longer one suits lasting surges."""
_PRIOR_REQUESTS = 20.0
"""The base counts as this many observed requests. A higher count damps noise, but corrects a wrong base later."""
_PRIOR_SPREAD = {True: 0.1, False: 0.3}
"""The relative error that is assumed until it has been measured, with a profile and without. A larger one keeps
more safety stock, which leaves less charging to move to cheap hours."""


@dataclass(frozen=True)
class Outlook:
    """What the operator knows of demand in advance."""

    hour_of_day: Callable[[float], int]
    shares: Floats
    """Each station's share of the requests, used when there is no profile."""
    per_hour: Floats | None = None
    """The daily profile: expected requests by station and hour of the day."""
    distortion: Callable[[float], float] = lambda time_s: 1.0
    """A factor on the finished forecast as a function of time, with which studies inject errors."""


class _DecayingRatio:
    """The ratio of two exponentially weighted sums. Each `add` first multiplies both by `decay`."""

    def __init__(self, decay: float, size: int = 1) -> None:
        self.numerator, self.denominator, self._decay = np.zeros(size), np.zeros(size), decay

    def add(self, numerator: Floats | float, denominator: Floats | float) -> None:
        self.numerator = self._decay * self.numerator + numerator
        self.denominator = self._decay * self.denominator + denominator

    def shrunk_to(self, prior: Floats | float, weight: float) -> Floats:
        """Return the ratio, pulled toward a `prior` that counts as `weight` in the denominator."""
        return (self.numerator + weight * prior) / (self.denominator + weight)


class Forecaster:
    """Forecasts requests by interval, and measures its own error at `lead` intervals ahead.

    The requests of interval k are those made since interval k - 1 opened.
    """

    def __init__(self, outlook: Outlook, interval_s: float, lead: int) -> None:
        self._outlook, self._interval_s, self._lead = outlook, interval_s, lead
        self._hours = hours = interval_s / 3600
        self._recent = _DecayingRatio(np.exp(-hours / _RECENT_H))
        self._daily = _DecayingRatio(np.exp(-hours / _DAILY_H))
        self._shares = _DecayingRatio(np.exp(-hours / _SHARES_H), len(outlook.shares))
        self._error = _DecayingRatio(np.exp(-hours / _DAILY_H))
        self._rate_by_hour = [_DecayingRatio(np.exp(-min(hours, 1) / 7)) for _ in range(24)]
        self._predicted: dict[int, float] = {}
        self._next_interval = 1  # Interval 0 opens at once, so its requests say nothing of a rate.

    def observe(self, interval: int, requests: Floats) -> None:
        self._catch_up(interval)
        if interval == self._next_interval:
            self._update(interval, requests)

    def expect(self, interval: int, steps: int) -> Floats:
        """Return the expected requests by station and interval, for `steps` intervals from this one on."""
        self._catch_up(interval)
        base = self._base(interval, steps)
        if self.has_profile(interval):
            daily = self._daily.shrunk_to(1.0, _PRIOR_REQUESTS)
            fade = np.exp(-self._hours * np.arange(steps) / _FADE_H)
            scale = daily + fade * (self._recent.shrunk_to(daily, _PRIOR_REQUESTS) - daily)
        else:
            scale = np.full(steps, self._recent.shrunk_to(0.0, 1e-9))
        scale *= [self._outlook.distortion(self._middle_s(interval + k)) for k in range(steps)]
        reshared = base * self._shares.shrunk_to(1.0, _PRIOR_REQUESTS / len(base))[:, None]
        expected: Floats = reshared * scale * base.sum(axis=0) / np.maximum(reshared.sum(axis=0), 1e-12)
        if self._lead < steps:
            self._predicted[interval + self._lead] = float(expected[:, self._lead].sum())
        return expected

    def has_profile(self, interval: int) -> bool:
        """Whether a daily profile is known by this interval, from the outlook or from a whole observed day."""
        return self._outlook.per_hour is not None or (interval - 1) * self._hours > 24

    @property
    def relative_error(self) -> float:
        """The relative error of past forecasts, beyond the Poisson noise that even a true rate would leave."""
        prior = _PRIOR_SPREAD[self._outlook.per_hour is not None] ** 2
        weight = self._lead * _PRIOR_REQUESTS**2
        return float(np.sqrt(np.clip(self._error.shrunk_to(prior, weight)[0], 0, 1)))

    def _catch_up(self, interval: int) -> None:
        """Record the skipped intervals before this one as having no requests, going back a week at most."""
        self._next_interval = max(self._next_interval, interval - ceil(7 * 24 / self._hours))
        while self._next_interval < interval:
            self._update(self._next_interval, np.zeros(len(self._outlook.shares)))

    def _update(self, interval: int, requests: Floats) -> None:
        base, total = self._base(interval, 1)[:, 0], float(requests.sum())
        if self.has_profile(interval):
            if not self.has_profile(interval - 1):  # The recent ratio was relative to the constant base.
                self._recent = _DecayingRatio(np.exp(-self._hours / _RECENT_H))
            self._daily.add(total, base.sum())
        self._recent.add(total, base.sum())
        self._shares.add(requests, total * base / max(base.sum(), 1e-12))
        self._rate_by_hour[self._hour(interval)].add(total, self._hours)
        if (predicted := self._predicted.pop(interval, None)) is not None:
            self._error.add((total - predicted) ** 2 - total, max(total, predicted) ** 2)
        self._next_interval = interval + 1

    def _base(self, first: int, steps: int) -> Floats:
        """Return the unscaled forecast by station and interval, for `steps` intervals from `first` on."""
        outlook, hours = self._outlook, [self._hour(first + k) for k in range(steps)]
        if outlook.per_hour is not None:
            return self._hours * outlook.per_hour[:, hours]
        rates = [self._rate_by_hour[h].shrunk_to(0.0, 1e-9)[0] if self.has_profile(first) else 1.0 for h in hours]
        return self._hours * np.outer(outlook.shares, rates)

    def _hour(self, interval: int) -> int:
        return self._outlook.hour_of_day(self._middle_s(interval))

    def _middle_s(self, interval: int) -> float:
        return (interval - 0.5) * self._interval_s

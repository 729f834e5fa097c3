"""A forecast of the requests at each station, from the requests so far and an optional profile.

The week has 48 slots: the hours of a weekday, and those of a day of the weekend. A slot's usual rate starts from
the profile, and moves toward what the slot has shown. With no profile it starts from the same hour on the other
kind of day, and before that from a plain shape of traffic, scaled to the requests so far.

The forecast is the usual rate times the ratio of observed to usual requests: the last hour's ratio for the next
interval, fading to 1 further ahead. A sudden rise adds to that. The forecaster never sees a request before it has
been made.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from online.arrays import Bools, Floats, Ints

SLOTS = 48
_TRAFFIC = np.tile(np.interp(np.arange(24) + 0.5, [0, 5, 8, 20, 24], [0.5, 0.5, 1.2, 1.2, 0.5]), 2)
"""The shape that stands in for a profile: the night has two fifths of the requests of the day."""
_RECENT_H, _SHARES_H, _DAILY_H = 0.75, 3.0, 24.0
"""The time constants of the recent ratio, the stations' shares and the profile's scale. A shorter one follows a
change sooner, but is noisier."""
_MEMORY_DAYS = 7
"""The time constant of a slot's rate, in days of its own kind."""
_FADE_H = 3.0
"""The time constant with which the recent ratio fades. A longer one suits lasting surges."""
_SURGE_SIGMAS, _SURGE_GROWTH, _SURGE_H = 4.0, 2.0, 1.0
"""An interval with this many deviations more requests than expected starts a surge. A rush that has begun may
grow, so the forecast rises by this many times the excess. That fades with this time constant."""
_PRIOR_REQUESTS = 20.0
"""A ratio's prior counts as this many observed requests. A higher count damps noise, but corrects later."""
_LEAST_SEEN_H = 0.12
"""The first requests count as spread over at least this time, so that two in a minute are not taken for a rush."""
_PROFILE_DAYS, _OTHER_KIND_DAYS, _SHAPE_DAYS = 3.0, 0.5, 0.05
"""The days of observation that a starting rate counts as: a profile, the other kind of day, the plain shape."""
_PRIOR_SPREAD = {True: 0.1, False: 0.3}
"""The relative error that is assumed until it has been measured, with a profile and without. A larger one keeps
more safety stock, which leaves less charging to move to cheap hours."""


@dataclass(frozen=True)
class Outlook:
    """What the operator knows of demand in advance."""

    slot: Callable[[float], int]
    """The hour of the day at a time, plus 24 at the weekend."""
    shares: Floats
    """Each station's share of the requests, used when there is no profile."""
    per_hour: Floats | None = None
    """The profile: expected requests by station and slot."""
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
        self._informed, stations = outlook.per_hour is not None, len(outlook.shares)
        self._profile = np.outer(outlook.shares, _TRAFFIC) if outlook.per_hour is None else outlook.per_hour
        self._recent = _DecayingRatio(np.exp(-hours / _RECENT_H))
        self._scale = _DecayingRatio(np.exp(-hours / _DAILY_H), stations)
        self._shares = _DecayingRatio(np.exp(-hours / _SHARES_H), stations)
        self._error = _DecayingRatio(np.exp(-hours / _DAILY_H))
        self._seen, self._seen_h = np.zeros((stations, SLOTS)), np.zeros(SLOTS)
        self._surge = 0.0
        self._predicted: dict[int, float] = {}
        self._next_interval = 1  # Interval 0 opens at once, so its requests say nothing of a rate.

    def observe(self, interval: int, requests: Floats) -> None:
        self._catch_up(interval)
        if interval == self._next_interval:
            self._update(interval, requests)

    def expect(self, interval: int, ahead: Ints) -> Floats:
        """Return the expected requests by station, in each of the intervals that are so far ahead of this one."""
        self._catch_up(interval)
        ahead = np.append(ahead, self._lead)
        middles_s = [self._middle_s(k) for k in (interval + ahead).tolist()]
        usual = self._hours * self._usual_per_hour()[:, [self._outlook.slot(at_s) for at_s in middles_s]]
        fade = np.exp(-self._hours * ahead / _FADE_H)
        scale = 1 + fade * (self._recent.shrunk_to(1.0, _PRIOR_REQUESTS) - 1)
        scale *= (1 + _SURGE_GROWTH * self._surge * fade) * [self._outlook.distortion(at_s) for at_s in middles_s]
        reshared = usual * (1 + np.outer(self._shares.shrunk_to(1.0, _PRIOR_REQUESTS / len(usual)) - 1, fade))
        expected: Floats = reshared * scale * usual.sum(axis=0) / np.maximum(reshared.sum(axis=0), 1e-12)
        self._predicted[interval + self._lead] = float(expected[:, -1].sum())
        return expected[:, :-1]

    def has_profile(self, intervals: Ints) -> Bools:
        """Whether a daily profile is known by each interval, from the outlook or from a whole observed day."""
        return self._informed | ((intervals - 1) * self._hours > 24)

    @property
    def relative_error(self) -> float:
        """The relative error of past forecasts, beyond the Poisson noise that even a true rate would leave."""
        prior, weight = _PRIOR_SPREAD[self._informed] ** 2, self._lead * _PRIOR_REQUESTS**2
        return float(np.sqrt(np.clip(self._error.shrunk_to(prior, weight)[0], 0, 1)))

    def _usual_per_hour(self) -> Floats:
        """The usual requests by station and slot."""
        seen, hours, scale = self._seen, self._seen_h, self._scale
        # The plain shape has no size of its own, so it takes that of the requests so far.
        weight = _PRIOR_REQUESTS * self._informed
        in_all = (scale.numerator.sum() + weight) / max(scale.denominator.sum() + weight, _LEAST_SEEN_H)
        expected = in_all * scale.denominator
        each = (scale.numerator + _PRIOR_REQUESTS / len(seen)) / (expected + _PRIOR_REQUESTS / len(seen))
        prior, days = self._profile * in_all * each[:, None], np.full(SLOTS, _PROFILE_DAYS)
        if not self._informed:
            other, other_h = np.roll(seen, 24, axis=1), np.roll(hours, 24)
            prior = (other + _SHAPE_DAYS * prior) / (other_h + _SHAPE_DAYS)
            days = np.where(other_h > 0, _OTHER_KIND_DAYS, _SHAPE_DAYS)
        usual: Floats = (seen + days * prior) / (hours + days)
        return usual

    def _catch_up(self, interval: int) -> None:
        """Record the skipped intervals before this one as having no requests, going back a week at most."""
        self._next_interval = max(self._next_interval, interval - ceil(7 * 24 / self._hours))
        while self._next_interval < interval:
            self._update(self._next_interval, np.zeros(len(self._outlook.shares)))

    def _update(self, interval: int, requests: Floats) -> None:
        slot, total = self._outlook.slot(self._middle_s(interval)), float(requests.sum())
        usual = self._hours * self._usual_per_hour()[:, slot]
        self._surge *= np.exp(-self._hours / _SURGE_H)
        if usual.any():
            expected = max(float(usual.sum() * self._recent.shrunk_to(1.0, _PRIOR_REQUESTS)[0]), 1.0)
            self._surge = max(self._surge, min((total - _SURGE_SIGMAS * expected**0.5) / expected - 1, 1.0))
            self._recent.add(total, usual.sum())
            self._shares.add(requests, total * usual / usual.sum())
        self._scale.add(requests, self._hours * self._profile[:, slot])
        decay = np.exp(-min(self._hours, 1) / _MEMORY_DAYS)
        self._seen[:, slot] = decay * self._seen[:, slot] + requests
        self._seen_h[slot] = decay * self._seen_h[slot] + self._hours
        if (predicted := self._predicted.pop(interval, None)) is not None:
            self._error.add((total - predicted) ** 2 - total, max(total, predicted) ** 2)
        self._next_interval = interval + 1

    def _middle_s(self, interval: int) -> float:
        return (interval - 0.5) * self._interval_s

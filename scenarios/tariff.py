"""A scenario's tariff: each station's price of energy through time, and its demand charge."""

from dataclasses import dataclass, replace

import numpy as np

from online.arrays import Floats, Ints
from scenarios.calendar import DAY_S, Calendar


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """`per_kwh[i]` holds from `times_s[i]` until the next step."""

    times_s: Floats
    per_kwh: Floats
    daily: bool = False
    """Whether `times_s` are times of day. The last step then runs past midnight."""
    ends_s: float = np.inf
    """When a market's record ends. For whoever looks further ahead, its last day is repeated."""

    @classmethod
    def flat(cls, per_kwh: float) -> "PriceSeries":
        return cls(np.zeros(1), np.array([per_kwh]))

    def plus(self, per_kwh: float) -> "PriceSeries":
        return replace(self, per_kwh=self.per_kwh + per_kwh)

    def step_at(self, time_s: float, calendar: Calendar) -> tuple[float, float]:
        """The price at this time, and the longest that it may still hold."""
        at_s, last_s = time_s, self.ends_s
        if self.daily:
            at_s, last_s = calendar.time_of_day_s(time_s), self.times_s[0] + DAY_S
        elif time_s >= self.ends_s:
            at_s = self.ends_s - DAY_S + (time_s - self.ends_s) % DAY_S
        following = int(self.times_s.searchsorted(at_s + 1e-4))
        next_s = self.times_s[following] if following < len(self.times_s) else last_s
        return float(self.per_kwh[following - 1 if following or self.daily else 0]), float(next_s - at_s)


@dataclass(frozen=True, eq=False)
class TimeOfUse:
    """Daily prices that depend on the month and on the day of the week."""

    days: tuple[PriceSeries, ...]
    day_of: Ints
    """The entry in `days`, by month from January and by day of the week from Monday."""

    @property
    def per_kwh(self) -> Floats:
        return np.concatenate([day.per_kwh for day in self.days])

    def plus(self, per_kwh: float) -> "TimeOfUse":
        return replace(self, days=tuple(day.plus(per_kwh) for day in self.days))

    def step_at(self, time_s: float, calendar: Calendar) -> tuple[float, float]:
        """The price at this time, and the longest that it may still hold on this day."""
        moment = calendar.moment(time_s)
        day: PriceSeries = self.days[self.day_of[moment.month - 1, moment.weekday()]]
        return day.step_at(time_s, calendar)


Prices = PriceSeries | TimeOfUse


@dataclass(frozen=True, eq=False)
class StationTariffs:
    """The `Tariff` of a scenario. Stations that pay alike share one series."""

    calendar: Calendar
    currency: str
    series: tuple[Prices, ...]
    series_of: Ints
    """Each station's entry in `series`."""
    demand_per_kw: Floats

    @property
    def is_flat(self) -> bool:
        return not any(np.ptp(series.per_kwh) for series in self.series)

    @property
    def ends_s(self) -> float:
        """When the first of the markets' records ends."""
        return min((each.ends_s for each in self.series if isinstance(each, PriceSeries)), default=np.inf)

    def periods(self, from_s: float, until_s: float) -> tuple[Floats, Floats]:
        """Cut this time at each quarter of an hour and each change of price.

        Return when each part begins, and the prices in it by part and station.
        """
        starts_s, prices, at_s = list[float](), [], from_s
        while at_s < until_s - 1e-3 or not starts_s:
            price, holds_s = zip(*(series.step_at(at_s, self.calendar) for series in self.series), strict=True)
            starts_s.append(at_s)
            prices.append(price)
            next_s = min(at_s + min(holds_s), self.calendar.quarter_hour_s(at_s)[1])
            at_s = max(round(next_s, 3), at_s + 1e-3)
        return np.array(starts_s), np.array(prices)[:, self.series_of]

    def price_per_kwh(self, from_s: float, until_s: float) -> Floats:
        starts_s, prices = self.periods(from_s, until_s)
        mean: Floats = np.diff(starts_s, append=until_s) / (until_s - from_s) @ prices
        return mean

    def month_s(self, time_s: float) -> tuple[float, float]:
        return self.calendar.month_s(time_s)

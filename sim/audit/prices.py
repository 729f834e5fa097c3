"""Look up the price of energy in the rows that were read from a run's inputs."""

from bisect import bisect_left, bisect_right

from scenarios.calendar import Calendar
from scenarios.tariff import Prices, PriceSeries
from sim.audit.inputs import TICK_S

_DAY_S = 86_400


class PriceList:
    def __init__(self, prices: Prices, calendar: Calendar) -> None:
        self._calendar, self.per_kwh = calendar, prices.per_kwh.tolist()
        days = [prices] if isinstance(prices, PriceSeries) else prices.days
        self._day_of: list[list[int]] = (
            12 * [7 * [0]] if isinstance(prices, PriceSeries) else prices.day_of.tolist()
        )
        self._days = [_Rows(day, calendar) for day in days]

    def during(self, from_s: float, until_s: float) -> set[float]:
        """Every price that holds at some moment of this time, which lies within a quarter of an hour."""
        middle = self._calendar.moment((from_s + until_s) / 2)
        return self._days[self._day_of[middle.month - 1][middle.weekday()]].during(from_s, until_s)


class _Rows:
    def __init__(self, series: PriceSeries, calendar: Calendar) -> None:
        self._calendar, self._daily, self._ends_s = calendar, series.daily, series.ends_s
        self._times_s: list[float] = series.times_s.tolist()
        self.per_kwh: list[float] = series.per_kwh.tolist()

    def during(self, from_s: float, until_s: float) -> set[float]:
        margin_s = min(TICK_S, (until_s - from_s) / 2)
        first_s, last_s = self._listed_s(from_s + margin_s), self._listed_s(until_s - margin_s)
        first, last = bisect_right(self._times_s, first_s) - 1, bisect_left(self._times_s, last_s) - 1
        # Before the first row of a day, the last row of the day before still holds.
        rows = {first, *range(first, last + 1), last if last_s < first_s else first}
        return {self.per_kwh[row if self._daily else max(row, 0)] for row in rows}

    def _listed_s(self, time_s: float) -> float:
        """The time under which the table lists the price of this moment."""
        if self._daily:
            moment = self._calendar.moment(time_s)
            return (moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
        if time_s < self._ends_s:
            return time_s
        return time_s - _DAY_S * (1 + (time_s - self._ends_s) // _DAY_S)

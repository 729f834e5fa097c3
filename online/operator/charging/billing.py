"""The operator's bill as a charging rule sees it: the prices ahead, and the peaks that are already paid for."""

from functools import lru_cache
from math import ceil

import numpy as np

from online.arrays import Floats
from online.operator.tariff import Tariff

_DAY_S = 86_400


class Billing:
    """`until_s` is when billing ends, if that is known. Prices are for the interval of the given number."""

    def __init__(self, tariff: Tariff, interval_s: float, until_s: float = np.inf) -> None:
        self._tariff, self._interval_s, self._until_s = tariff, interval_s, until_s
        self._per_day = ceil(_DAY_S / interval_s)
        self._price = lru_cache(2 * self._per_day)(self._mean_price)
        self._peak_mw, self._month_s = np.zeros(len(tariff.demand_per_kw)), -np.inf

    @property
    def charges_demand(self) -> bool:
        return bool(self._tariff.demand_per_kw.any())

    def prices_per_kwh(self, now: int, intervals: int) -> Floats:
        """The prices from this interval on, by station and interval. One day ahead is known, and then repeated."""
        day = np.column_stack([self._price(now + k) for k in range(min(intervals, self._per_day))])
        return day[:, np.arange(intervals) % self._per_day]

    def record(self, time_s: float, load_mw: Floats) -> None:
        """Note what the stations draw in the interval that starts at this time."""
        self._peak_mw, self._month_s = np.maximum(self.peak_mw(time_s), load_mw), self._tariff.month_s(time_s)[0]

    def peak_mw(self, time_s: float) -> Floats:
        """Each station's highest load so far in the month of this time."""
        return self._peak_mw * (self._tariff.month_s(time_s)[0] == self._month_s)

    def month_ends_s(self, time_s: float) -> float:
        return self._tariff.month_s(time_s)[1]

    def peak_price_per_mw(self, time_s: float, span_s: float) -> Floats:
        """The share of the cost of a higher peak that the `span_s` from this time on should bear.

        A peak is paid for once, and then serves for the rest of the month. If the days to come are like this
        one, they gain as much from it, so its cost is spread over them.
        """
        first_s, last_s = self._tariff.month_s(time_s)
        until_s = min(last_s, self._until_s) if self._until_s > first_s else last_s
        billed = (until_s - max(first_s, 0)) / (last_s - first_s)
        return 1000 * self._tariff.demand_per_kw * billed * span_s / max(until_s - time_s, span_s)

    def rent_per_mwh(self, time_s: float) -> Floats:
        """What the demand charge adds to the price of energy that is drawn evenly through the month."""
        first_s, last_s = self._tariff.month_s(time_s)
        return 1000 * self._tariff.demand_per_kw * 3600 / (last_s - first_s)

    def _mean_price(self, interval: int) -> Floats:
        return self._tariff.price_per_kwh(interval * self._interval_s, (interval + 1) * self._interval_s)

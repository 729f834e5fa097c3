"""The operator's bill, worked out from the meter readings in the event log."""

from collections import defaultdict

import numpy as np

from online.arrays import Floats
from scenarios.calendar import QUARTER_HOUR_S
from sim.records.events import calendar_of
from sim.records.log import Event


def energy_bill_of(fields: Event) -> Floats:
    """What each station pays for an interval's energy. An idle interval, or one with no tariff, has no meter."""
    if (meter := fields.get("meter")) is None:
        return np.zeros(len(fields["energy_kwh"]))
    bill: Floats = np.multiply(meter["kwh"], meter["price_per_kwh"]).sum(axis=0)
    return bill


class Bill:
    """Arrays have one entry a station. Without a tariff there is no money, but still energy and peaks."""

    def __init__(self, start: Event) -> None:
        stations, tariff = len(start["stations"]["id"]), start.get("tariff")
        self.currency: str | None = tariff and tariff["currency"]
        self.energy_kwh, self.energy_bill = np.zeros((2, stations))
        self._demand_per_kw = np.array(tariff["demand_per_kw"] if tariff else stations * [0.0])
        self._calendar, self._interval_s, self._until_s = calendar_of(start), start["interval_s"], 0.0
        self._quarter_s, self._quarter_kwh = -np.inf, np.zeros(stations)
        self.peak_kw, self.peak_s = np.zeros((2, stations))
        """The highest 15-minute mean of the whole run, and the middle of the first quarter hour that had it."""
        self._month_peak_kw: defaultdict[tuple[float, float], Floats] = defaultdict(lambda: np.zeros(stations))
        """The highest 15-minute mean in each month, which is given by its beginning and its end."""

    def take(self, interval: int, fields: Event) -> None:
        """Add an interval, from the fields of its `interval` event or its idle state."""
        from_s, self._until_s = interval * self._interval_s, (interval + 1) * self._interval_s
        if not any(fields["energy_kwh"]):
            return
        meter = fields.get("meter") or {"from_s": [from_s], "kwh": [fields["energy_kwh"]]}
        kwh = np.array(meter["kwh"])
        self.energy_kwh += kwh.sum(axis=0)
        self.energy_bill += energy_bill_of(fields)
        for part in zip(meter["from_s"], [*meter["from_s"][1:], self._until_s], kwh, strict=True):
            self._add_to_peaks(*part)

    @property
    def demand_bill(self) -> Floats:
        """Each month's charge, of which a part of a month pays its share of the days."""
        bill, days = np.zeros(len(self.energy_kwh)), self._calendar.days_between
        for (first_s, last_s), peak_kw in self._month_peak_kw.items():
            share = days(max(first_s, 0), min(last_s, self._until_s)) / days(first_s, last_s)
            bill += self._demand_per_kw * peak_kw * share
        return bill

    def _add_to_peaks(self, from_s: float, until_s: float, kwh: Floats) -> None:
        """A tariff's meter is read every quarter of an hour. Other readings are spread evenly over theirs."""
        at_s = from_s
        while at_s < until_s - 1e-3:
            first_s, last_s = self._calendar.quarter_hour_s(at_s)
            share = (min(last_s, until_s) - at_s) / (until_s - from_s)
            self._quarter_kwh = self._quarter_kwh * (first_s == self._quarter_s) + share * kwh
            mean_kw, month = self._quarter_kwh * 3600 / QUARTER_HOUR_S, self._calendar.month_s(at_s)
            self._month_peak_kw[month] = np.maximum(self._month_peak_kw[month], mean_kw)
            self.peak_s[mean_kw > self.peak_kw + 1e-6] = (first_s + last_s) / 2
            self.peak_kw = np.maximum(self.peak_kw, mean_kw)
            self._quarter_s, at_s = first_s, last_s

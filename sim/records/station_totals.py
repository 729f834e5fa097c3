"""Each station's figures over a whole run, which are the rows of `station_totals.csv`."""

from typing import NamedTuple

import numpy as np

from online.arrays import Floats, Ints
from online.protocol.codec import decode
from sim.records.answers import lowest_stock
from sim.records.bill import Bill
from sim.records.log import Event
from sim.records.stock_value import StockValue


class StationTotal(NamedTuple):
    """A figure that does not exist is NaN, such as the bill with no tariff. docs/runs.md explains each."""

    station: str
    served: int
    energy_kwh: float
    peak_kw: float
    connection_kw: float
    bill: float
    energy_bill: float
    demand_bill: float
    stored_cost: float
    cost_per_swap: float
    travel_cost: float
    lowest_stock: float
    mean_wait_min: float
    p95_wait_min: float


class StationTotals:
    """Arrays have one entry a station."""

    def __init__(self, start: Event) -> None:
        stations = len(start["stations"]["id"])
        self.bill = Bill(start)
        self.census = start
        """The latest event that counts the stations' batteries."""
        self._start, self._distance_km, self._lowest_stock = start, np.zeros(stations), np.full(stations, np.nan)

    def take(self, event: Event) -> None:
        if event["event"] in ("interval", "end"):
            self.census = event
        elif event["event"] == "outcomes":
            for station, distance_km in zip(event["station"], event["distance_km"], strict=True):
                if distance_km is not None:
                    self._distance_km[station] += distance_km

    def count_interval(self, interval: int, decision: Event, grid: Event) -> None:
        self.bill.take(interval, grid)
        self._lowest_stock = np.fmin(self._lowest_stock, lowest_stock(decision))

    @property
    def stored_cost(self) -> Floats:
        """The value of the stored energy that has been used up. It is NaN if the log has no value by station."""
        if self._start.get("stock_value") is None:
            return np.full(len(self._distance_km), np.nan)
        value = decode(StockValue, self._start["stock_value"])
        first, last = (value.of(np.array(event["station_stored_kwh"])) for event in (self._start, self.census))
        return first - last

    def rows(self, served_at: Ints, wait_min: Floats) -> list[StationTotal]:
        """`served_at` and `wait_min` give the station and the wait of each swap."""
        stations, bill, stored_cost = self._start["stations"], self.bill, self.stored_cost
        served = np.bincount(served_at, minlength=len(stored_cost))
        waits = np.split(wait_min[np.argsort(served_at, kind="stable")], served.cumsum()[:-1])
        billed = np.nan if bill.currency is None else 1.0
        energy_bill, demand_bill = billed * bill.energy_bill, billed * bill.demand_bill
        columns = (
            *(stations["id"], served, bill.energy_kwh, bill.peak_kw),
            np.array(stations.get("connection_kw") or [None] * len(served), float),
            *(energy_bill + demand_bill, energy_bill, demand_bill, stored_cost),
            (energy_bill + demand_bill + stored_cost) / np.where(served, served, np.nan),
            *(self._distance_km * self._start["travel_cost_per_km"], self._lowest_stock),
            [each.mean() if len(each) else np.nan for each in waits],
            [np.percentile(each, 95) if len(each) else np.nan for each in waits],
        )
        return [StationTotal(*row) for row in zip(*columns, strict=True)]

"""Check `station_totals.csv` against sums of the auditor's own."""

from collections import Counter, defaultdict
from math import fsum, inf, isfinite, nan
from pathlib import Path

from scenarios.scenario import Scenario
from sim.audit.bill import BillChecker
from sim.audit.csv_checker import CsvChecker
from sim.audit.findings import Findings
from sim.audit.inputs import commits, quantile, rows
from sim.records.log import Event


class StationTotalsChecker:
    def __init__(self, folder: Path, scenario: Scenario, bill: BillChecker, found: Findings) -> None:
        self._table = CsvChecker(folder / "station_totals.csv", found)
        self._scenario, self._bill = scenario, bill
        self._asked_s: dict[int, float] = {}
        self._waits_min: defaultdict[int, list[float]] = defaultdict(list)
        self._driven_km: defaultdict[int, float] = defaultdict(float)
        self._energy_kwh: defaultdict[int, float] = defaultdict(float)
        self._lowest_stock: defaultdict[int, float] = defaultdict(lambda: inf)

    def close(self) -> None:
        self._table.close()

    def on_start(self, start: Event) -> None:
        self._is_expected = "stock_value" in start  # The folders of release 0.1.0 have no such table.

    def on_requests(self, event: Event) -> None:
        self._asked_s.update(enumerate(event["time_s"], event["first"]))

    def on_decision(self, decision: Event) -> None:
        sent = Counter(station for _, station in commits(decision))
        for j, (available, in_service) in enumerate(rows(decision, "available", "in_service")):
            if in_service:
                self._lowest_stock[j] = min(self._lowest_stock[j], available - sent[j])

    on_answer = on_decision

    def on_idle(self, idle: Event) -> None:
        for state in idle["states"]:
            self.on_decision(state)

    def on_outcomes(self, event: Event) -> None:
        for request, station, distance_km, swapped_s in rows(
            event, "request", "station", "distance_km", "swapped_s"
        ):
            asked_s = self._asked_s.pop(request, nan)
            self._driven_km[station] += distance_km or 0.0
            if swapped_s is not None:
                self._waits_min[station].append((swapped_s - asked_s) / 60)

    def on_interval(self, event: Event) -> None:
        for j, drawn_kwh in enumerate(event["energy_kwh"]):
            self._energy_kwh[j] += drawn_kwh

    def on_end(self, end: Event) -> None:
        if not self._is_expected or self._asked_s:  # A request with no outcome is reported already.
            return
        for j, station in enumerate(self._scenario.stations):
            waits_min = sorted(self._waits_min[j])
            figures = {
                "served": len(waits_min),
                "energy_kwh": self._energy_kwh[j],
                "travel_cost": self._driven_km[j] * self._scenario.config.fleet.travel_cost_per_km,
                "lowest_stock": self._lowest_stock[j],
                "mean_wait_min": fsum(waits_min) / len(waits_min) if waits_min else nan,
                "p95_wait_min": quantile(waits_min, 0.95),
                **self._bill.figures(end, len(waits_min), [j]),
                # With no tariff the log has no readings by the quarter hour.
                **({"peak_kw": self._bill.peak_kw(j)} if self._scenario.tariff else {}),
            }
            cells = {name: value if isfinite(value) else None for name, value in figures.items()}
            row = {"station": station.id, "connection_kw": station.connection_kw, **cells}
            self._table.expect(row, None, station=j)
        self._table.expect_end()

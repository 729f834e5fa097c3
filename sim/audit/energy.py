"""Check the energy balance of the stations' batteries.

    stored now = stored before + efficiency * drawn - what each swapped-in battery lacks

A station must also draw no more than its committed load, and no more than its chargers can take. That holds
for each part of an interval that a tariff's meter reads.
"""

from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.inputs import lacking_kwh, metered_parts, rows
from sim.records.log import Event

_SLACK_KWH = 2e-6
"""The tolerance for each battery, since one that is all but full counts as full."""


class EnergyChecker:
    def __init__(self, scenario: Scenario, found: Findings) -> None:
        self._scenario, self._fleet, self._found = scenario, scenario.config.fleet, found
        batteries = int(scenario.batteries.sum())
        self._slack_kwh = (1 + batteries) * (_SLACK_KWH + 1e-12 * self._fleet.battery_kwh)
        self._soc: dict[int, float] = {}
        self._load_mw = self._old_load_mw = [0.0] * len(scenario.stations)
        self._most_kw: list[float] = (self._fleet.charge_kw * scenario.chargers).tolist()
        self._deciding_s = 0.0

    def on_start(self, start: Event) -> None:
        self._stored_kwh: float = start["stored_kwh"]
        self._station_kwh: dict[int, float] = dict(enumerate(start.get("station_stored_kwh", ())))
        """The energy at each station. The logs of release 0.1.0 have only the total."""

    def on_requests(self, event: Event) -> None:
        self._soc.update(enumerate(event["soc"], event["first"]))

    def on_decision(self, decision: Event) -> None:
        self._old_load_mw, self._load_mw = self._load_mw, decision["load_mw"]
        self._deciding_s = decision["committed_s"] - decision["opened_s"]

    def on_outcomes(self, event: Event) -> None:
        for request, outcome, j, distance_km in rows(event, "request", "outcome", "station", "distance_km"):
            soc = self._soc.pop(request, None)
            if outcome == "served" and soc is not None:
                self._store(j, -lacking_kwh(self._fleet, soc, distance_km))

    def on_interval(self, event: Event) -> None:
        deciding_s = self._deciding_s
        for from_s, until_s, kwh in metered_parts(event, self._scenario.interval_s):
            self._check_drawn(event["interval"], kwh, (until_s - from_s) / 3600, max(deciding_s, 0) / 3600)
            deciding_s -= until_s - from_s
        for j, drawn_kwh in enumerate(event["energy_kwh"]):
            self._store(j, self._fleet.charge_efficiency * drawn_kwh)
        self._check_balance(event, event["interval"])

    def on_end(self, end: Event) -> None:
        self._check_balance(end, None)

    def _store(self, station: int, kwh: float) -> None:
        self._stored_kwh += kwh
        if station in self._station_kwh:
            self._station_kwh[station] += kwh

    def _check_drawn(self, k: int, kwh: list[float], hours: float, deciding_h: float) -> None:
        """Until the commit, a station may still draw the previous load."""
        stations = zip(kwh, self._old_load_mw, self._load_mw, self._most_kw, strict=True)
        for j, (drawn_kwh, old, new, most_kw) in enumerate(stations):
            allowed_kwh = min(1000 * (max(new, 0) * hours + max(old - new, 0) * deciding_h), most_kw * hours)
            if not -self._slack_kwh <= drawn_kwh <= allowed_kwh + self._slack_kwh:
                text = f"it drew {drawn_kwh:.3f} kWh, and its committed load allows {allowed_kwh:.3f}"
                self._found("energy", text, k, station=j)

    def _check_balance(self, event: Event, interval: int | None) -> None:
        stored_kwh, battery_kwh = event["stored_kwh"], self._fleet.battery_kwh
        if abs(stored_kwh - self._stored_kwh) > self._slack_kwh:
            text = f"the batteries hold {stored_kwh:.4f} kWh; charging and swaps leave {self._stored_kwh:.4f}"
            self._found("energy", text, interval)
        full, depleted = sum(event["full"]) + sum(event["set_aside"]), sum(event["depleted"])
        if not -self._slack_kwh <= stored_kwh - full * battery_kwh <= depleted * battery_kwh + self._slack_kwh:
            text = f"{full} full and {depleted} depleted batteries cannot hold {stored_kwh:.4f} kWh"
            self._found("energy", text, interval)
        self._stored_kwh = stored_kwh
        for j, left_kwh in self._station_kwh.items():
            self._station_kwh[j] = held_kwh = event["station_stored_kwh"][j]
            if abs(held_kwh - left_kwh) > self._slack_kwh:
                text = f"its batteries hold {held_kwh:.4f} kWh; charging and swaps leave {left_kwh:.4f}"
                self._found("energy", text, interval, station=j)

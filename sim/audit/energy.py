"""Check the energy balance of the stations' batteries.

    stored now = stored before + efficiency * drawn - what each swapped-in battery lacks

A station must also draw no more than its committed load, and no more than its chargers can take.
"""

from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.inputs import lacking_kwh, rows
from sim.records.log import Event

_SLACK_KWH = 2e-6
"""The tolerance for each battery, since one that is all but full counts as full."""


class EnergyChecker:
    def __init__(self, scenario: Scenario, found: Findings) -> None:
        self._scenario, self._fleet, self._found = scenario, scenario.config.fleet, found
        batteries = int(scenario.batteries.sum())
        self._slack_kwh = (1 + batteries) * (_SLACK_KWH + 1e-12 * self._fleet.battery_kwh)
        self._soc: dict[int, float] = {}
        self._load_mw = [0.0] * len(scenario.stations)
        self._allowed_kwh = [0.0] * len(scenario.stations)

    def on_start(self, start: Event) -> None:
        self._stored_kwh: float = start["stored_kwh"]

    def on_requests(self, event: Event) -> None:
        self._soc.update(enumerate(event["soc"], event["first"]))

    def on_decision(self, decision: Event) -> None:
        """Work out what each station may draw. Until the commit, it may still draw the previous load."""
        hours = self._scenario.interval_s / 3600
        deciding_h = (decision["committed_s"] - decision["opened_s"]) / 3600
        most_kw = (self._fleet.charge_kw * self._scenario.chargers).tolist()
        self._allowed_kwh = [
            min(1000 * (max(new, 0) * hours + max(old - new, 0) * deciding_h), kw * hours)
            for old, new, kw in zip(self._load_mw, decision["load_mw"], most_kw, strict=True)
        ]
        self._load_mw = decision["load_mw"]

    def on_outcomes(self, event: Event) -> None:
        for request, outcome, distance_km in rows(event, "request", "outcome", "distance_km"):
            soc = self._soc.pop(request, None)
            if outcome == "served" and soc is not None:
                self._stored_kwh -= lacking_kwh(self._fleet, soc, distance_km)

    def on_interval(self, event: Event) -> None:
        for j, (drawn_kwh, allowed_kwh) in enumerate(zip(event["energy_kwh"], self._allowed_kwh, strict=True)):
            if not -self._slack_kwh <= drawn_kwh <= allowed_kwh + self._slack_kwh:
                text = f"it drew {drawn_kwh:.3f} kWh, and its committed load allows {allowed_kwh:.3f}"
                self._found("energy", text, event["interval"], station=j)
        self._stored_kwh += self._fleet.charge_efficiency * sum(event["energy_kwh"])
        self._check_balance(event, event["interval"])

    def on_end(self, end: Event) -> None:
        self._check_balance(end, None)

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

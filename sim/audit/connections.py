"""Check that no station is committed more than its connection allows, and that none draws more."""

from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.inputs import metered_parts
from sim.records.log import Event

_SLACK_KW, _SLACK_KWH = 1e-5, 1e-5


class ConnectionChecker:
    def __init__(self, scenario: Scenario, found: Findings) -> None:
        self._interval_s, self._found = scenario.interval_s, found
        limits_kw = enumerate(station.connection_kw for station in scenario.stations)
        self._limit_kw = {j: kw for j, kw in limits_kw if kw is not None}

    def on_decision(self, decision: Event) -> None:
        for j, limit_kw in self._limit_kw.items():
            if (load_kw := 1000 * decision["load_mw"][j]) > limit_kw + _SLACK_KW:
                text = f"it may draw {load_kw:.3f} kW through a connection of {limit_kw:g} kW"
                self._found("connection", text, decision["interval"], station=j)

    def on_idle(self, idle: Event) -> None:
        for state in idle["states"]:
            self.on_decision(state)

    def on_interval(self, event: Event) -> None:
        for from_s, until_s, kwh in metered_parts(event, self._interval_s):
            for j, limit_kw in self._limit_kw.items():
                if kwh[j] > limit_kw * (until_s - from_s) / 3600 + _SLACK_KWH:
                    drawn = f"{kwh[j]:.3f} kWh in {until_s - from_s:g} s"
                    text = f"it drew {drawn} through a connection of {limit_kw:g} kW"
                    self._found("connection", text, event["interval"], station=j)

"""Check that the log belongs to this scenario, that it skips no interval, and that each one commits in time."""

from math import inf, isclose

from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.inputs import TICK_S
from sim.records.log import Event


class DeadlineChecker:
    def __init__(self, scenario: Scenario, found: Findings) -> None:
        self.next_interval = 0
        self._scenario, self._found = scenario, found
        self._decided = self._started = self._ended = False
        scheduler = scenario.config.scheduler
        # The default deadline is 30 s plus twice the time that the rounds may take.
        wanted_s = scheduler.deadline_s or 30 + scheduler.max_rounds * round(scheduler.round_ms) / 500
        self._allowed_s = min(wanted_s, 0.8 * scenario.interval_s)

    def on_start(self, start: Event) -> None:
        scenario, config, stations = self._scenario, self._scenario.config, start["stations"]
        if self._started:
            self._found("records", "the log starts a second time", self.next_interval)
        self._started, self._broadcasts = True, not start["sees_positions"]
        self._live = "live" in start
        pairs = {
            "method": (start["method"], config.scheduler.method),
            "seed": (start["seed"], config.seed),
            "interval's length": (start["interval_s"], scenario.interval_s),
            "travel cost": (start["travel_cost_per_km"], config.fleet.travel_cost_per_km),
            "stations' ids": (stations["id"], [station.id for station in scenario.stations]),
            "stations' buses": (stations["bus"], [station.bus for station in scenario.stations]),
            "stations' batteries": (stations["batteries"], scenario.batteries.tolist()),
            "stations' charged batteries": (stations["charged"], scenario.charged.tolist()),
        }
        for name, (logged, given) in pairs.items():
            if logged != given:
                self._found("records", f"the log and the inputs differ in the {name}", None)
        logged_km = zip(stations["x_km"] + stations["y_km"], scenario.station_xy_km.T.flat, strict=False)
        if not all(isclose(a, b, abs_tol=1e-6) for a, b in logged_km):
            self._found("records", "the log and the inputs differ in the stations' positions", None)

    def on_decision(self, decision: Event) -> None:
        self._expect_interval(k := decision["interval"])
        if self._decided:
            self._found("deadline", "it is decided twice", k)
        self._decided = True
        self._check_times(decision)

    def _check_times(self, decision: Event) -> None:
        k, opened_s, committed_s = decision["interval"], decision["opened_s"], decision["committed_s"]
        if self._live and decision.get("missed"):
            self._found.note("the coordinator was down for some intervals, and committed nothing in them")
            if decision["request"]:
                self._found("deadline", "it is recorded as missed, with a decision", k)
            return
        begins_s, ends_s = k * self._scenario.interval_s, (k + 1) * self._scenario.interval_s
        due_s = min(decision["deadline_s"], opened_s + self._allowed_s, inf if self._live else ends_s)
        if committed_s > due_s + TICK_S:
            self._found("deadline", f"it commits {committed_s - due_s:.3f} s after its deadline", k)
        if not begins_s - TICK_S <= opened_s <= committed_s + TICK_S:
            self._found("deadline", "it opens before it begins, or commits before it opens", k)
        if self._broadcasts and decision["rounds"] > (most := self._scenario.config.scheduler.max_rounds):
            self._found("deadline", f"it takes {decision['rounds']} rounds, and max_rounds is {most}", k)

    def on_interval(self, event: Event) -> None:
        self._expect_interval(event["interval"])
        if not self._decided:
            self._found("deadline", "it closes with no decision", self.next_interval)
        self.next_interval, self._decided = self.next_interval + 1, False

    def on_idle(self, idle: Event) -> None:
        self._expect_interval(idle["first"])
        for state in idle["states"]:
            self._check_times(state)
        self.next_interval += len(idle["state"])

    def on_end(self, end: Event) -> None:
        self._expect_interval(end["intervals"])
        self._ended = True
        wanted = self._scenario.intervals
        if wanted and not self._live and self.next_interval != wanted:
            text = f"the run ends here, and the scenario has {wanted} intervals"
            self._found("deadline", text, self.next_interval)

    def _expect_interval(self, interval: int) -> None:
        if self._ended:
            self._found("records", "the log goes on after its end", interval)
        elif interval != self.next_interval:
            self._found("deadline", f"the log skips from here to interval {interval}", self.next_interval)
        self.next_interval = interval

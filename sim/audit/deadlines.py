"""Check that the log belongs to this scenario and skips no interval, and that every commit is made in time."""

from math import inf, isclose

from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.inputs import TICK_S, commits
from sim.records.log import Event
from sim.records.release import recorded_before

_OLDEST_REPORT_ROUNDS = 10
"""The work on an answer starts from a report of the stations that is at most this many rounds old."""


class DeadlineChecker:
    def __init__(self, scenario: Scenario, found: Findings) -> None:
        self.next_interval = 0
        self._scenario, self._found = scenario, found
        self._decided = self._started = self._ended = False
        scheduler = scenario.config.scheduler
        # The default deadline is 30 s plus twice the time that the rounds may take.
        wanted_s = scheduler.deadline_s or 30 + scheduler.max_rounds * round(scheduler.round_ms) / 500
        self._allowed_s = min(wanted_s, 0.8 * scenario.interval_s)
        self._at_once = scheduler.answer == "at_once" or scheduler.method == "greedy"
        self._opened_s = self._reported_s = self._committed_s = 0.0
        """The times of the last opening, and of the report and the commit of the last decision or answer."""

    def on_start(self, start: Event) -> None:
        scenario, config, stations = self._scenario, self._scenario.config, start["stations"]
        if self._started:
            self._found("records", "the log starts a second time", self.next_interval)
        self._started, self._broadcasts = True, not start["sees_positions"]
        self._live = "live" in start
        # Release 0.1.0 let an EV that was about to give up bring the deadline forward.
        self._fixed_deadline = not recorded_before(start, "0.2.0")
        pairs = {
            "method": (start["method"], config.scheduler.method),
            "way of answering": (start.get("answer", "interval"), "at_once" if self._at_once else "interval"),
            "time cost": (start.get("time_cost_per_h", 0), config.fleet.time_cost_per_h),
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
        if self._at_once and decision["request"]:
            self._found("records", "its opening decides on requests, though they are answered at once", k)
        if self._at_once and not decision.get("missed") and decision["opened_s"] < self._committed_s - TICK_S:
            self._found("deadline", "it opens before the last answer of the interval before it", k)
        self._check_times(decision)
        self._opened_s = self._reported_s = decision["opened_s"]
        self._committed_s = decision["committed_s"]

    def on_answer(self, answer: Event) -> None:
        k, reported_s, committed_s = answer["interval"], answer["opened_s"], answer["committed_s"]
        if not self._at_once:
            self._found("records", "it has an answer, though requests wait for the opening", k)
        if k != self.next_interval or not self._decided:
            self._found("deadline", "it has an answer that is not between its decision and its close", k)
        if not self._reported_s - TICK_S <= reported_s <= committed_s + TICK_S:
            self._found("deadline", f"an answer uses a report of {reported_s:.3f} s, which is out of order", k)
        if committed_s < self._committed_s - TICK_S:
            self._found("deadline", f"an answer at {committed_s:.3f} s follows a later commit", k)
        self._reported_s, self._committed_s = reported_s, committed_s

        # A live interval ends whenever the next one opens, so there its end is checked at that opening.
        due_s = min(answer["deadline_s"], inf if self._live else self._opened_s + self._scenario.interval_s)
        if committed_s > due_s + TICK_S:
            self._found("deadline", f"an answer commits {committed_s - due_s:.3f} s after its deadline", k)
        if answer["deadline_s"] > committed_s + self._allowed_s + TICK_S:
            self._found("deadline", f"an answer is given more than the {self._allowed_s:g} s of deadline_s", k)
        if not self._live:
            self._check_length(
                answer, min(reported_s + self._allowed_s, self._opened_s + self._scenario.interval_s)
            )
        # The log does not say when a negotiation began, but its report was fresh then.
        fresh_s = _OLDEST_REPORT_ROUNDS * self._scenario.config.scheduler.round_ms / 1000
        if not self._live and commits(answer) and committed_s - reported_s > fresh_s + self._allowed_s + TICK_S:
            text = f"an answer commits {committed_s - reported_s:.3f} s after the report that it uses"
            self._found("deadline", text, k)
        self._check_rounds(answer)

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
        self._check_length(decision, min(opened_s + self._allowed_s, ends_s))
        if not begins_s - TICK_S <= opened_s <= committed_s + TICK_S:
            self._found("deadline", "it opens before it begins, or commits before it opens", k)
        self._check_rounds(decision)

    def _check_length(self, decision: Event, deadline_s: float) -> None:
        if self._fixed_deadline and (early_s := deadline_s - decision["deadline_s"]) > TICK_S:
            self._found("deadline", f"its deadline is brought forward by {early_s:.3f} s", decision["interval"])

    def _check_rounds(self, decision: Event) -> None:
        rounds, most = decision["rounds"], self._scenario.config.scheduler.max_rounds
        if self._broadcasts and rounds > most:
            self._found("deadline", f"it takes {rounds} rounds, and max_rounds is {most}", decision["interval"])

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

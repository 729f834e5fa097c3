"""Check that the stations' reports behind the answers of an at-once run were possible.

The log has a census only at each opening. Between two of them, a report implies how many batteries have filled:

    filled = full now - full at the opening + EVs that have come and taken a battery

That number never falls, and the next census must have at least as many. Nor can it count a battery that was left
too recently to be full, even if it had been given a charger, and all the power under the ceiling, ever since.
Reports are checked when their interval closes, since its swaps are logged only then.
"""

from dataclasses import dataclass, field

from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.inputs import TICK_S, commits, lacking_kwh, rows
from sim.records.log import Event

_SLACK_KWH = 1e-5
"""A battery that is all but full counts as full."""


@dataclass
class _Charger:
    """A running total of the most energy that any one battery at a station can have gained."""

    kw: float = 0.0
    since_s: float = 0.0
    gained_kwh: float = 0.0
    full_at_kwh: list[float] = field(default_factory=list)
    """For each battery that was left here and may not be full yet, the total at which it can be."""

    def gained_by(self, time_s: float) -> float:
        return self.gained_kwh + self.kw * max(time_s - self.since_s, 0) / 3600

    def limit(self, kw: float, opened_s: float, committed_s: float) -> None:
        """Take a new ceiling at an opening. The old one may still hold until the decision is committed."""
        self.gained_kwh = self.gained_by(opened_s) + max(self.kw - kw, 0) * (committed_s - opened_s) / 3600
        self.kw, self.since_s = kw, opened_s
        self.full_at_kwh = [kwh for kwh in self.full_at_kwh if kwh > self.gained_kwh]

    def not_full(self, time_s: float) -> int:
        gained_kwh = self.gained_by(time_s + TICK_S) + _SLACK_KWH
        return sum(kwh > gained_kwh for kwh in self.full_at_kwh)


class ReportChecker:
    def __init__(self, scenario: Scenario, found: Findings) -> None:
        self._fleet, self._found = scenario.config.fleet, found
        self._chargers = [_Charger() for _ in scenario.stations]
        self._full: list[int] = scenario.charged.tolist()
        self._depleted: list[int] = (scenario.batteries - scenario.charged).tolist()
        self._soc: dict[int, float] = {}
        self._sent_to: dict[int, int] = {}
        self._came_between_s: dict[int, tuple[float, float]] = {}
        """For each EV that a report has listed, the time of the report before that one, and of that one."""
        self._reported_s = 0.0
        self._open_interval(())

    def _open_interval(self, silent: tuple[int, ...]) -> None:
        self._answers: list[tuple[Event, list[tuple[int, int]]]] = []
        """The interval's answers, each with the EVs that came and their stations."""
        self._swaps = [0] * len(self._chargers)
        self._found_it_out: set[int] = set()
        # What a station was too silent to tell at the opening, it tells later, so its counts cannot be placed.
        self._checked = [j for j in range(len(self._chargers)) if j not in silent]

    def on_start(self, start: Event) -> None:
        self._live = "live" in start

    def on_requests(self, event: Event) -> None:
        self._soc.update(enumerate(event["soc"], event["first"]))

    def on_decision(self, decision: Event) -> None:
        self._open_interval(tuple(decision.get("silent", ())))
        self._take_arrivals(decision)
        for charger, load_mw in zip(self._chargers, decision["load_mw"], strict=True):
            kw = min(1000 * max(load_mw, 0), self._fleet.charge_kw) * self._fleet.charge_efficiency
            charger.limit(kw, decision["opened_s"], decision["committed_s"])

    def on_answer(self, answer: Event) -> None:
        self._answers.append((answer, self._take_arrivals(answer)))
        self._sent_to.update(commits(answer))

    def _take_arrivals(self, event: Event) -> list[tuple[int, int]]:
        came = [(request, self._sent_to[request]) for request in event["arrived"] if request in self._sent_to]
        self._came_between_s |= {request: (self._reported_s, event["opened_s"]) for request, _ in came}
        self._reported_s = event["opened_s"]
        return came

    def on_outcomes(self, event: Event) -> None:
        columns = ("request", "outcome", "interval", "distance_km", "arrived_s", "swapped_s")
        for request, outcome, k, distance_km, arrived_s, swapped_s in rows(event, *columns):
            soc, station = self._soc.pop(request, None), self._sent_to.pop(request, None)
            after_s, by_s = self._came_between_s.pop(request, (self._reported_s, float("inf")))
            if soc is None or station is None or arrived_s is None:
                continue
            # A live run's stations each answer at a time of their own, which the log does not have.
            if not (self._live or after_s - TICK_S <= arrived_s <= by_s + TICK_S):
                wrong = f"{after_s:.3f} s leaves it out" if arrived_s < after_s else f"{by_s:.3f} s has it"
                text = f"it came at {arrived_s:.3f} s, and the report of {wrong}"
                self._found("reservation", text, k, request, station)
            if outcome == "station_outage":
                self._found_it_out.add(request)
            elif swapped_s is not None:
                charger, self._swaps[station] = self._chargers[station], self._swaps[station] + 1
                needed_kwh = lacking_kwh(self._fleet, soc, distance_km)
                charger.full_at_kwh.append(charger.gained_by(swapped_s) + needed_kwh)

    def on_interval(self, census: Event) -> None:
        for j in self._checked if self._answers else ():
            self._check_station(j, census)
        self._full, self._depleted = census["full"], census["depleted"]
        self._open_interval(())

    def _check_station(self, j: int, census: Event) -> None:
        to_fill, taken, filled = self._depleted[j] + self._swaps[j], 0, 0
        for answer, came in self._answers:
            taken += sum(station == j and request not in self._found_it_out for request, station in came)
            if j in answer.get("silent", ()):
                continue
            full, left = answer["full"][j], self._full[j] - taken
            most = to_fill - census["depleted"][j]
            if full - left > filled:
                by_s = answer["committed_s" if self._live else "opened_s"]
                most = min(most, to_fill - self._chargers[j].not_full(by_s))
            if not filled <= full - left <= most:
                bound = f"at least {left + filled}" if full - left < filled else f"at most {left + most}"
                text = f"it reports {full} full batteries at {answer['opened_s']:.3f} s, and has {bound}"
                self._found("batteries", text, census["interval"], station=j)
                return
            filled = full - left

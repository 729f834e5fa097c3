"""Follow each request from when it is made to its one outcome, and check its commits and its trip."""

from collections import Counter
from dataclasses import dataclass
from itertools import chain, repeat
from math import inf, isclose

from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.inputs import TICK_S, commits, is_out, rows
from sim.audit.travel import Point, Travel, roam_km_of
from sim.records.log import Event
from sim.records.release import recorded_before

_PRIVATE_METHODS = ("dual", "dual-sync", "subgradient", "nearest")
_FINAL_REASONS = ("out_of_range", "turned_away")
_AT_A_STATION = ("served", "station_outage")
_AFTER_A_COMMIT = (*_AT_A_STATION, "no_show", "commit_lost", "hold_expired")
_OUT_OF_REACH = ("out_of_range", "off_road", "cut_off")
_WITHOUT_WAITING = (*_AT_A_STATION, *_OUT_OF_REACH, "turned_away", "vanished", "no_show", "busy")
_OUTCOME = ("request", "outcome", "station", "interval", "committed_s", "distance_km", "arrived_s", "swapped_s")


@dataclass(frozen=True)
class _LoggedCommit:
    station: int
    interval: int
    at_s: float
    expires_s: float


@dataclass
class _OpenRequest:
    asked_s: float
    place: Point
    range_km: float
    vehicle: str
    last_commit: _LoggedCommit | None = None
    arrived: bool = False
    dismissed: bool = False


class RequestChecker:
    def __init__(self, scenario: Scenario, travel: Travel, found: Findings) -> None:
        self._scenario, self._found = scenario, found
        self._patience_s = 60 * scenario.config.fleet.patience_min
        self._travel, self._roam_km = travel, roam_km_of(scenario)
        self.open: dict[int, _OpenRequest] = {}
        self._given_up: list[tuple[int, float]] = []
        self._interval: int | None = None
        self._opened_s, self._opening_failed = 0.0, False
        self._requests_of: Counter[str] = Counter()
        self._last_trip_of: dict[str, tuple[float, float]] = {}
        """By vehicle, the times of commit and of arrival of the trip that ended last."""

    def on_start(self, start: Event) -> None:
        # Release 0.1.0 took each request for a vehicle of its own.
        self._knows_vehicles = not recorded_before(start, "0.2.0")
        self._private = start["method"] in _PRIVATE_METHODS or not start["sees_positions"]
        if self._private and start["sees_positions"]:
            self._found("named", f"the EVs disclosed their travel costs under {start['method']}", None)

    def on_requests(self, event: Event) -> None:
        ids = self._found.request_ids
        if event["first"] != len(ids):
            self._found("records", f"request number {len(ids)} is due, not {event['first']}", self._interval)
        vehicles = event["ev"] if self._knows_vehicles and event["ev"] else [""] * len(event["id"])
        self._requests_of.update(vehicles)
        made = zip(rows(event, "id", "time_s", "x_km", "y_km", "range_km"), vehicles, strict=True)
        for (name, time_s, x_km, y_km, range_km), vehicle in made:
            self.open[len(ids)] = _OpenRequest(
                time_s, (x_km, y_km), inf if range_km is None else range_km, vehicle
            )
            ids.append(name)
        trace, here = self._scenario.demand, slice(len(ids) - len(event["id"]), len(ids))
        if len(trace):
            columns = (trace.id, trace.time_s, *trace.xy_km.T, trace.range_km, trace.soc)
            traced = chain(zip(*(column[here] for column in columns), strict=True), repeat(None))
            logged = rows(event, "id", "time_s", "x_km", "y_km", "range_km", "soc")
            for number, (row, given) in enumerate(zip(logged, traced, strict=False), here.start):
                if given is None or row[0] != given[0] or not all(map(_same, row[1:], given[1:])):
                    self._found("records", "it is not as the trace in the inputs has it", None, number)

    def on_decision(self, decision: Event) -> None:
        self._interval, self._opened_s = decision["interval"], decision["opened_s"]
        self._opening_failed = bool(decision.get("failure"))
        self.on_answer(decision)

    def on_answer(self, decision: Event) -> None:
        k = decision["interval"]
        for number in decision["arrived"]:
            if number in self.open:
                self.open[number].arrived = True
        for number, station, reason in rows(decision, "request", "station", "reason"):
            if (station >= 0) != (reason == "committed"):
                self._found("outcome", f"its reason, {reason}, contradicts the decision", k, number)
            if reason == "solver_failed" and not (decision.get("failure") or self._opening_failed):
                self._found("outcome", "its reason is solver_failed, and no failure is recorded", k, number)
            if reason == "grid_limit" and decision.get("failure"):
                self._found("outcome", "its reason is grid_limit, though a solve failed", k, number)
            if reason in _FINAL_REASONS and number in self.open:
                self.open[number].dismissed = True
        sent = commits(decision)
        named = decision["named"] if len(decision["named"]) == len(sent) else [[]] * len(sent)
        for (number, station), choices in zip(sent, named, strict=True):
            self._check_commit(number, _LoggedCommit(station, k, decision["committed_s"], decision["expires_s"]))
            if self._private and station not in choices:
                self._found("named", "the EV never named this station", k, number, station)

    def _check_commit(self, number: int, commit: _LoggedCommit) -> None:
        where = commit.interval, number, commit.station
        request = self.open.get(number)
        if request is None or request.arrived or request.dismissed:
            made = 0 <= number < len(self._found.request_ids)
            text = "it is committed after its journey has ended" if made else "no such request was made"
            self._found("double_commit" if made else "outcome", text, *where)
            return
        request.last_commit = commit
        if not -TICK_S <= (waited_s := commit.at_s - request.asked_s) <= self._patience_s + TICK_S:
            text = f"it is committed {waited_s:.1f} s after it was made, and the EV waits {self._patience_s:g} s"
            self._found("patience", text, *where)
        least_km = self._travel.trip(request.place, commit.station, self._roam_km).least_km
        if least_km == inf:
            self._found("range", "no road leads to the station", *where)
        elif least_km > request.range_km + 1e-9:
            text = f"the station is {least_km:.3f} km away, and the range is {request.range_km:.3f} km"
            self._found("range", text, *where)

    def on_outcomes(self, event: Event) -> None:
        for values in rows(event, *_OUTCOME):
            end = dict(zip(_OUTCOME, values, strict=True))
            number, outcome = end["request"], end["outcome"]
            if (request := self.open.pop(number, None)) is None:
                text = f"it ends as {outcome}, but it has ended before or was never made"
                self._found("outcome", text, self._interval, number)
                continue
            if fault := self._outcome_fault(end, request):
                self._found(
                    "outcome", f"it ends as {outcome}, but {fault}", self._interval, number, end["station"]
                )
            if request.vehicle and outcome in _AT_A_STATION and not fault:
                self._check_vehicle(end, request.vehicle)
            if outcome not in _WITHOUT_WAITING:
                self._given_up.append((number, request.asked_s + self._patience_s))

    def _check_vehicle(self, end: Event, vehicle: str) -> None:
        trip = end["committed_s"], end["arrived_s"]
        other = self._last_trip_of.get(vehicle, (-inf, -inf))
        if trip[0] == other[0] or max(trip[0], other[0]) < min(trip[1], other[1]) - TICK_S:
            text = f"its vehicle, {vehicle}, is on its way to a station for another request at the same time"
            self._found("double_commit", text, end["interval"], end["request"], end["station"])
        self._last_trip_of[vehicle] = max(trip, other)

    def _outcome_fault(self, end: Event, request: _OpenRequest) -> str | None:
        """Say how a request's outcome contradicts what the log showed of it before, or return None."""
        outcome, commit, scenario = end["outcome"], request.last_commit, self._scenario
        if not outcome or outcome == "committed":
            return "that is no outcome"
        if outcome == "busy" and not (request.vehicle and self._requests_of[request.vehicle] > 1):
            return "its vehicle has made no other request"
        if outcome in _OUT_OF_REACH and (fault := self._reach_fault(outcome, request)):
            return fault
        if (end["swapped_s"] is not None) != (outcome == "served"):
            return "it has no time of swap" if outcome == "served" else "it swapped its battery"
        if outcome not in _AT_A_STATION and (request.arrived or end["arrived_s"] is not None):
            return "it came to a station"
        if end["station"] is None and outcome not in _AFTER_A_COMMIT:
            return None
        if commit is None:
            return "it was never committed"
        if (end["station"], end["interval"], end["committed_s"]) != (commit.station, commit.interval, commit.at_s):
            return (
                f"not on its last commit, to {scenario.stations[commit.station].id} in interval {commit.interval}"
            )
        return self._trip_fault(end, request, commit) if outcome in _AT_A_STATION else None

    def _reach_fault(self, outcome: str, request: _OpenRequest) -> str | None:
        trips = (self._travel.trip(request.place, j) for j in range(len(self._scenario.stations)))
        if any(trip.sure and trip.most_km < request.range_km - 1e-9 for trip in trips):
            return "a station is within its range"
        due = self._travel.outcomes_out_of_reach(request.place)
        return None if outcome in due else f"where it asked, that is {min(due)}"

    def _trip_fault(self, end: Event, request: _OpenRequest, commit: _LoggedCommit) -> str | None:
        scenario, arrived_s = self._scenario, end["arrived_s"]
        trip = self._travel.trip(request.place, commit.station, self._roam_km)
        distance_km = min(max(end["distance_km"], trip.least_km), trip.most_km)
        if not isclose(end["distance_km"], distance_km, abs_tol=1e-6):
            return f"it drove {end['distance_km']:.3f} km to a station {distance_km:.3f} km away"
        if end["distance_km"] > request.range_km + 1e-6:
            return f"it drove {end['distance_km']:.3f} km on a range of {request.range_km:.3f} km"
        if arrived_s < commit.at_s + self._travel.least_s(trip, end["distance_km"]) - TICK_S:
            return "it arrived sooner than it can drive there"
        if arrived_s > commit.expires_s + TICK_S:
            return "it arrived after its hold had expired"
        served = end["outcome"] == "served"
        if all(is_out(scenario, commit.station, arrived_s + error_s) == served for error_s in (-TICK_S, TICK_S)):
            return f"the station was {'out of' if served else 'in'} service when it arrived"
        if served and end["swapped_s"] < arrived_s + 60 * scenario.stations[commit.station].swap_min - TICK_S:
            return "its swap took less than the station's swap_min"
        return None

    def on_interval(self, event: Event) -> None:
        for number, gives_up_s in self._given_up:
            if (left_s := gives_up_s - self._opened_s - self._scenario.interval_s) > TICK_S:
                text = f"it is given up with {left_s:.1f} s of its patience left"
                self._found("patience", text, event["interval"], number)
        self._given_up.clear()

    def on_idle(self, idle: Event) -> None:
        for number in self.open:
            self._found("outcome", "it has no outcome, and the run goes idle", idle["first"], number)
        self.open.clear()

    def on_end(self, _end: Event) -> None:
        for number in self.open:
            self._found("outcome", "it has no outcome at the end of the run", None, number)
        if (missing := len(self._scenario.demand) - len(self._found.request_ids)) > 0:
            self._found("outcome", f"{missing} requests of the trace are not in the log", None)


def _same(logged: float | None, given: float) -> bool:
    return isclose(inf if logged is None else logged, given, abs_tol=1e-6)

"""The physical world, on a SimPy clock: EVs ask, drive, queue and swap, and each request gets an outcome."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
import simpy

from online.arrays import Bools, Floats, Ints
from online.ev.travel import in_range
from online.operator.decision import FINAL, Decision, Reason
from online.protocol.messages import Commits, StationReport
from scenarios.scenario import Scenario
from sim.world.faults import in_service, position_km
from sim.world.station import Site

Process = Generator[simpy.Event, None, None]


@dataclass
class Journey:
    """What has happened to one request so far. Its `outcome` is what will be recorded if nothing more happens."""

    request: int
    no_show: bool
    silent_s: float
    outcome: str = "run_ended"
    station: int | None = None
    interval: int | None = None
    committed_s: float | None = None
    distance_km: float | None = None
    arrived_s: float | None = None
    swapped_s: float | None = None
    held_until_s: float = -inf
    under_way: bool = False
    closed_s: float | None = None
    """When its swap ended, or it was dismissed. It stays None for a request that lapses."""


class World:
    def __init__(self, scenario: Scenario) -> None:
        self.env = simpy.Environment()
        self.sites = [
            Site(self.env, station, int(charged), int(chargers), scenario.config.fleet)
            for station, charged, chargers in zip(
                scenario.stations, scenario.charged, scenario.chargers, strict=True
            )
        ]
        self.journeys: dict[int, Journey] = {}
        self.asked = 0
        """How many requests have been made."""
        self._scenario = scenario
        self.considered, self._last_opening_s = 0, 0.0
        """How many of the requests were made early enough for the coordinator to decide on them."""
        self._arrived: list[int] = []
        self._ended: list[Journey] = []
        self._read_at_s: list[float] = []
        self._readings_kwh: list[Floats] = []
        self._latest_of: dict[str, Journey] = {}
        """By vehicle, its latest request that was not refused."""
        self.env.process(self._arrivals())

    def run(self, until_s: float) -> None:
        """Advance to `until_s`, and include the events at that very time."""
        while (
            len(self._readings_kwh) < len(self._read_at_s) and self._read_at_s[len(self._readings_kwh)] <= until_s
        ):
            self._run(self._read_at_s[len(self._readings_kwh)])
            self._readings_kwh.append(self.drawn_kwh)
        self._run(until_s)

    def start_metering(self, read_at_s: list[float]) -> None:
        """Read the stations' meters now, and again at each of these times."""
        self._read_at_s, self._readings_kwh = [self.env.now, *read_at_s], [self.drawn_kwh]

    def metered_kwh(self) -> Floats:
        """The energy drawn from each of those readings until the next or until now, by reading and station."""
        due = len(self._read_at_s) + 1 - len(self._readings_kwh)
        return np.diff([*self._readings_kwh, *due * [self.drawn_kwh]], axis=0)

    def _run(self, until_s: float) -> None:
        if until_s > self.env.now:
            self.env.run(until=until_s)
        while self.env.peek() <= until_s:
            self.env.step()
        for site in self.sites:
            site.charge()

    def stop_charging(self, at_s: float) -> None:
        self.run(at_s)
        self.limit(np.zeros(len(self.sites)))

    def limit(self, load_mw: Floats) -> None:
        for site, most_mw in zip(self.sites, load_mw.tolist(), strict=True):
            site.limit(most_mw)

    def report(self) -> StationReport:
        """What the stations report now. Arrivals and returned batteries are reported once."""
        arrived, self._arrived = self._arrived, []
        return StationReport(
            full=np.array([site.full for site in self.sites]),
            in_service=in_service(self._scenario, self.env.now),
            arrived=np.array(arrived, np.int64),
            lacking_kwh=tuple(np.array(site.lacking_kwh) for site in self.sites),
            returned_kwh=np.array([kwh for site in self.sites for kwh in site.returns_kwh()]),
        )

    @property
    def stored_kwh(self) -> float:
        return sum(site.stored_kwh for site in self.sites)

    @property
    def station_stored_kwh(self) -> list[float]:
        return [round(site.stored_kwh, 6) for site in self.sites]

    @property
    def drawn_kwh(self) -> Floats:
        """The energy that each station has drawn so far."""
        return np.array([site.drawn_kwh for site in self.sites])

    def census(self) -> dict[str, Any]:
        """How many batteries are in each state at each station, and the energy in all of them."""
        return {
            "full": [site.full for site in self.sites],
            "set_aside": [site.set_aside for site in self.sites],
            "depleted": [len(site.lacking_kwh) for site in self.sites],
            "stored_kwh": self.stored_kwh,
            "station_stored_kwh": self.station_stored_kwh,
        }

    def admit(self, request: Ints, no_show: Bools, silent_s: Floats) -> None:
        for number, absent, silent in zip(request.tolist(), no_show.tolist(), silent_s.tolist(), strict=True):
            self.journeys[number] = Journey(number, absent, silent)

    def finds_busy(self, request: Ints, now_s: float) -> Bools:
        """Which of these new requests were made while their vehicle had another one open."""
        demand, busy = self._scenario.demand, np.zeros(len(request), bool)
        for i in np.flatnonzero(demand.ev[request] != "").tolist():
            vehicle = str(demand.ev[request[i]])
            if (earlier := self._latest_of.get(vehicle)) is not None:
                if earlier.closed_s is None and now_s > self.env.now:
                    self.run(now_s)
                busy[i] = demand.time_s[request[i]] <= self._open_until_s(earlier)
            if not busy[i]:
                self._latest_of[vehicle] = self.journeys[int(request[i])]
        return busy

    def refuse_busy(self, request: Ints) -> None:
        for number in request.tolist():
            self.journeys[number].outcome = "busy"
            self._end(self.journeys[number])

    def _open_until_s(self, journey: Journey) -> float:
        if journey.closed_s is not None:
            return journey.closed_s
        return inf if journey.under_way else max(journey.held_until_s, self.gives_up_s(journey))

    def apply(self, decision: Decision) -> None:
        """Take an interval's decision: set the stations' loads, and note its answers."""
        self.considered, self._last_opening_s = self.asked, self.env.now
        self.limit(decision.load_mw)
        self.answer(decision)

    def answer(self, decision: Decision) -> None:
        """Note each request's commit or its reason. No EV has heard yet."""
        columns = (decision.request.tolist(), decision.station.tolist(), decision.reason.tolist())
        for request, station, reason in zip(*columns, strict=True):
            journey = self.journeys[request]
            if station >= 0:
                journey.station, journey.interval, journey.outcome = station, decision.interval, "commit_lost"
                journey.committed_s, journey.held_until_s = decision.committed_s, decision.expires_s
            elif journey.outcome != "no_show":
                journey.station = journey.interval = journey.committed_s = None
                journey.outcome = Reason(reason).name
                if reason in FINAL:
                    journey.closed_s = decision.committed_s
                    self._end(journey)

    def hear(self, commits: Commits, heard_s: Floats) -> None:
        """Start the trip of each EV that hears its commit, at the time that it does."""
        columns = (commits.request, commits.station, commits.expires_s, heard_s)
        for request, station, expires_s, at_s in zip(*(column.tolist() for column in columns), strict=True):
            if request in self.journeys:
                self.env.process(self._trip(self.journeys[request], station, expires_s, at_s))

    def outcomes(self, delivered_s: Callable[[Ints], Floats], *, last: bool = False) -> list[Journey]:
        """The journeys that have ended since the last call. If this is the `last`, all of them end."""
        over = [
            journey
            for journey in self.journeys.values()
            if last
            or not (journey.under_way or self.env.now <= max(journey.held_until_s, self.gives_up_s(journey)))
        ]
        for journey, heard_s in zip(over, delivered_s(np.array([j.request for j in over], np.int64)), strict=True):
            # Tries to ask are played out only up to the last opening, so a later one may still get through.
            if last or heard_s < inf or self.gives_up_s(journey) <= self._last_opening_s:
                journey.outcome = self._why_unserved(journey, heard=heard_s < inf)
                self._end(journey)
        ended, self._ended = self._ended, []
        return sorted(ended, key=lambda journey: journey.request)

    def _why_unserved(self, journey: Journey, *, heard: bool) -> str:
        """The outcome of an unserved request. A cause on the EV's side outranks the operator's reason."""
        scenario, gives_up_s = self._scenario, self.gives_up_s(journey)
        nearest_km = scenario.travel.distance_km(scenario.demand.xy_km[[journey.request]]).min()
        if not in_range(nearest_km, scenario.demand.range_km[journey.request]):
            return "out_of_range"
        if journey.request >= self.considered:
            return "run_ended"
        if journey.silent_s <= gives_up_s:
            return "vanished"
        if journey.outcome != "run_ended":
            return journey.outcome
        if not heard:
            return "request_lost"
        return "gave_up" if gives_up_s < self._last_opening_s + scenario.interval_s else "run_ended"

    def gives_up_s(self, journey: Journey) -> float:
        return float(self._scenario.demand.time_s[journey.request]) + 60 * self._scenario.config.fleet.patience_min

    def _arrivals(self) -> Process:
        for time_s in self._scenario.demand.time_s:
            if time_s > self.env.now:
                yield self.env.timeout(float(time_s) - self.env.now)
            self.asked += 1

    def _trip(self, journey: Journey, station: int, expires_s: float, heard_s: float) -> Process:
        yield self.env.timeout(max(heard_s - self.env.now, 0))
        if journey.under_way or expires_s != journey.held_until_s or self.env.now >= expires_s:
            return
        demand, fleet = self._scenario.demand, self._scenario.config.fleet
        (xy_km,) = position_km(self._scenario, np.array([journey.request]), expires_s - self._scenario.hold_s)
        distance_km, drive_s = map(float, self._scenario.travel.trip(xy_km, np.array(station)))
        if (
            journey.no_show
            or self.env.now + drive_s >= expires_s
            or distance_km > demand.range_km[journey.request]
        ):
            journey.outcome = "no_show" if journey.no_show else "hold_expired"
            return
        journey.under_way, journey.distance_km = True, distance_km
        yield self.env.timeout(drive_s)
        journey.arrived_s = round(self.env.now, 3)
        self._arrived.append(journey.request)
        if in_service(self._scenario, self.env.now)[station]:
            soc = max(float(demand.soc[journey.request]) - distance_km / fleet.full_range_km, 0.0)
            yield from self.sites[station].swap((1 - soc) * fleet.battery_kwh)
            journey.outcome, journey.swapped_s = "served", round(self.env.now, 3)
        else:
            journey.outcome = "station_outage"
        journey.closed_s = self.env.now
        self._end(journey)

    def _end(self, journey: Journey) -> None:
        if journey.outcome == "out_of_range":  # The operator cannot tell why an EV reaches no station.
            journey.outcome = self._scenario.why_out_of_reach(
                self._scenario.demand.xy_km[[journey.request]]
            ).item()
        self._ended.append(self.journeys.pop(journey.request))

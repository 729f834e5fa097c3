"""The requests in the bound. Each may be served at any station in its range, on a commit at any opening from its
request until its patience ends, or not at all. Column generation adds only those that lower the cost.
"""

from itertools import product
from math import floor, inf

import numpy as np

from online.arrays import Floats, Ints
from online.operator.charging.planned.program import Program, Term
from scenarios.scenario import Scenario
from sim.bound.batteries import Batteries

_WORTH_ADDING = 1e-7
_FORFEIT = 20
"""The penalty for serving one fewer than asked, as a multiple of the dearest swap. It keeps the program feasible
from the start. Being one more choice, it can only lower the bound."""


def full_need(scenario: Scenario) -> float:
    """The intervals that an empty battery takes to fill."""
    fleet = scenario.config.fleet
    return fleet.battery_kwh / (fleet.charge_kw * fleet.charge_efficiency * scenario.interval_s / 3600)


class SwapColumns:
    """`energy` is the row of each station's energy at the end, and `dearest` the most that a level can cost."""

    def __init__(
        self, program: Program, scenario: Scenario, batteries: Batteries, served: int, energy: Ints, dearest: float
    ) -> None:
        self._program, self._scenario, self._batteries, self._energy = program, scenario, batteries, energy
        self._intervals = batteries.charging.shape[1]
        demand, fleet = scenario.demand, scenario.config.fleet
        self._distance_km = scenario.travel.distance_km(demand.xy_km)
        self._swap_s = np.array([60 * station.swap_min for station in scenario.stations])
        # Clocks are kept to the millisecond, so one is allowed either way.
        asked_s = demand.time_s - scenario.gather_s
        self._first = np.maximum(np.ceil((asked_s - 1e-3) / scenario.interval_s), 0).astype(np.int64)
        last = (asked_s + 60 * fleet.patience_min + 1e-3) // scenario.interval_s
        self._last = np.minimum(last, self._intervals - 1).astype(np.int64)

        self._once = program.rows((len(demand),), upper=1)
        self._enough = program.rows((1,), lower=served)
        longest = fleet.travel_cost_per_km * float(self._distance_km.max(initial=0))
        self.forfeit = _FORFEIT * (dearest * full_need(scenario) + longest or 1.0)
        self._forfeited = program.columns((1,), (1, self._enough), cost=self.forfeit)
        everyone, by_distance = np.arange(len(demand)), np.argsort(self._distance_km, kind="stable").T
        for station in by_distance[:2]:
            self._add(everyone, station, self._first)
        self._add(everyone, by_distance[0], np.maximum(self._last, self._first + 1))

    @staticmethod
    def openings(scenario: Scenario, intervals: int) -> int:
        """The most openings at which one request can be pending."""
        return min(floor((60 * scenario.config.fleet.patience_min + 2e-3) / scenario.interval_s) + 1, intervals)

    @property
    def unserved(self) -> float:
        return float(self._program.value[self._forfeited[0]])

    def generate(self) -> float:
        """Add each request's column of least reduced cost, and return the most that missing ones could save."""
        dual = np.append(self._program.dual, 0.0)  # `ABSENT` rows index this last entry.
        least = np.zeros(len(self._first))
        choice = np.zeros((2, len(least)), np.int64)
        waits = range(self.openings(self._scenario, self._intervals))
        for j, wait in product(range(len(self._swap_s)), waits):
            everyone = np.arange(len(least))
            request, station, opening = self._possible(everyone, np.full(len(least), j), self._first + wait)
            reduced, terms = self._columns(request, station, opening)
            for weight, rows in terms:
                reduced -= np.atleast_2d(np.asarray(weight) * dual[rows]).sum(axis=0)
            better = reduced < least[request]
            least[request[better]] = reduced[better]
            choice[:, request[better]] = station[better], opening[better]
        promising = np.flatnonzero(least < -_WORTH_ADDING * self.forfeit)
        self._add(promising, *choice[:, promising])
        return -float(least.sum())

    def _add(self, request: Ints, station: Ints, opening: Ints) -> None:
        cost, terms = self._columns(*self._possible(request, station, opening))
        self._program.columns(cost.shape, *terms, cost=cost, upper=inf)

    def _possible(self, request: Ints, station: Ints, opening: Ints) -> tuple[Ints, Ints, Ints]:
        in_range = self._distance_km[request, station] <= self._scenario.demand.range_km[request]
        keep = in_range & (opening <= self._last[request])
        return request[keep], station[keep], opening[keep]

    def _columns(self, request: Ints, station: Ints, opening: Ints) -> tuple[Floats, list[Term]]:
        scenario, fleet = self._scenario, self._scenario.config.fleet
        distance_km, drive_s = scenario.travel.trip(scenario.demand.xy_km[request], station)
        soc = np.maximum(scenario.demand.soc[request] - distance_km / fleet.full_range_km, 0)
        need = (1 - soc) * full_need(scenario)
        turnaround = (drive_s + self._swap_s[station]) / scenario.interval_s
        # A battery charges for the share `early` of the interval in which it returns. It can drop a level in
        # that time only for those U, in the proof, that put it within `early` of one.
        (low, part), (whole, late) = np.divmod(need, 1), np.divmod(turnaround, 1)
        early = 1 - late
        shares = np.array([np.minimum(part, early), np.maximum(early - part, 0)])
        shares = np.vstack([shares, [part, 1 - part] - shares])
        level = np.array([np.ceil(need), low] * 2, np.int64)
        joins_at = opening + whole.astype(np.int64) + np.array([[0], [0], [1], [1]])
        return fleet.travel_cost_per_km * distance_km, [
            (need, self._energy[station]),
            (1, self._once[request]),
            (1, self._enough),
            self._batteries.leaves(station, opening),
            self._batteries.joins(level, station, joins_at, shares),
        ]

"""The requests in the bound. Each may be served at any station in its range, on a commit at any opening from its
request until its patience ends, or not at all. One whose EV never comes is served in no run.

A row for every request would make the program slow. So the requests that share a first opening and a nearest
station form a group, and a column is one choice for each request of a group. Column generation adds those that
lower the cost. It prices every request singly, so the groups cost the bound nothing.
"""

from itertools import product
from math import floor, inf

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.ev.travel import in_range
from online.operator.charging.planned.program import ABSENT, Program, Term
from scenarios.scenario import Scenario
from sim.bound.batteries import Batteries
from sim.world.faults import never_comes

_WORTH_ADDING = 1e-7
_FORFEIT = 20
"""The penalty for serving one fewer than asked, as a multiple of the dearest swap. It keeps the program feasible
from the start. Being one more choice, it can only lower the bound."""
_LARGEST_GROUP = 24
_EMPTIEST = 0.1
"""Some of the first columns leave out this share of the requests, those with the least charge."""


def full_need(scenario: Scenario) -> float:
    """The intervals that an empty battery takes to fill."""
    fleet = scenario.config.fleet
    return fleet.battery_kwh / (fleet.charge_kw * fleet.charge_efficiency * scenario.interval_s / 3600)


def most_openings(scenario: Scenario, intervals: int) -> int:
    """The most openings at which one request can be pending."""
    return min(floor((60 * scenario.config.fleet.patience_min + 2e-3) / scenario.interval_s) + 1, intervals)


class SwapColumns:
    """`energy` is the row of each station's energy at the end, and `dearest` the most that a level can cost."""

    def __init__(
        self,
        program: Program,
        scenario: Scenario,
        batteries: Batteries,
        energy: Ints,
        dearest: float,
        *,
        served: int,
        mean_wait_min: float | None,
    ) -> None:
        self._program, self._scenario, self._batteries, self._energy = program, scenario, batteries, energy
        self._served, self._intervals = served, batteries.charging.shape[1]
        demand, fleet = scenario.demand, scenario.config.fleet
        self._distance_km = scenario.travel.distance_km(demand.xy_km)
        self._swap_s = np.array([60 * station.swap_min for station in scenario.stations])
        # Clocks are kept to the millisecond, so one is allowed either way.
        self._asked_s = asked_s = demand.time_s - scenario.gather_s
        self._first = np.maximum(np.ceil((asked_s - 1e-3) / scenario.interval_s), 0).astype(np.int64)
        last = (asked_s + 60 * fleet.patience_min + 1e-3) // scenario.interval_s
        self._last = np.minimum(last, self._intervals - 1).astype(np.int64)
        self._last[never_comes(scenario.config, np.arange(len(demand)))] = -1

        by_distance = np.argsort(self._distance_km, kind="stable").T
        self._members = _groups(self._first * len(by_distance) + by_distance[0], demand.soc)
        self._once = program.rows(self._members.shape[1:], upper=1)
        self._enough = program.rows((1,), lower=served)
        self._mean_wait_s = 60 * (mean_wait_min or 0.0) + 2e-3
        self._quick = np.array([ABSENT]) if mean_wait_min is None else program.rows((1,), upper=0)
        """The row in which the waits' excesses over the mean add up to nothing or less."""
        longest = fleet.travel_cost_per_km * float(self._distance_km.max(initial=0, where=self._distance_km < inf))
        self.forfeit = _FORFEIT * (dearest * full_need(scenario) + longest or 1.0)
        self._forfeited = program.columns((1,), (1, self._enough), cost=self.forfeit)
        self._add_first_columns(by_distance)

    @property
    def unserved(self) -> float:
        return float(self._program.value[self._forfeited[0]])

    def generate(self) -> float:
        """Add each group's best column at the last duals, and return the most that missing ones could save."""
        dual = np.append(self._program.dual, 0.0)  # `ABSENT` rows index this last entry.
        self._batteries.tighten(dual)
        cost, choice = self._cheapest(dual)
        # The best choice at these duals serves all who pay, and the cheapest of the rest until there are enough.
        chosen = cost < 0
        chosen[np.argsort(cost, kind="stable")[: self._served]] = True
        chosen &= cost < self.forfeit
        least = cost[chosen].sum() + self.forfeit * max(self._served - int(chosen.sum()), 0)

        reward, of_group = dual[self._enough[0]], dual[self._once]
        reduced = self._by_group(np.where(chosen, cost - reward, 0)) - of_group
        self._add(reduced < -_WORTH_ADDING * self.forfeit, chosen, *choice)
        return float(reward * self._served + of_group.sum() - least)

    def _add_first_columns(self, by_distance: Ints) -> None:
        """Each group may swap at once or as late as it can at its nearest station, or at once at the next."""
        soc, every_group = self._scenario.demand.soc, np.ones(len(self._once), bool)
        everyone, emptiest = np.ones(len(soc), bool), soc.argsort(kind="stable").argsort() < _EMPTIEST * len(soc)
        for opening in (self._first, np.maximum(self._last, self._first + 1)):
            self._add(every_group, everyone, by_distance[0], opening)
            self._add(self._by_group(emptiest) > 0, ~emptiest, by_distance[0], opening)
        for station in by_distance[1:2]:
            self._add(every_group, everyone, station, self._first)

    def _cheapest(self, dual: Floats) -> tuple[Floats, Ints]:
        """The least that serving each request costs at these duals, and the station and opening that give it."""
        everyone = np.arange(len(self._first))
        least, choice = np.full(len(everyone), inf), np.zeros((2, len(everyone)), np.int64)
        for j, wait in product(range(len(self._swap_s)), range(most_openings(self._scenario, self._intervals))):
            request, station, opening = self._possible(everyone, np.full(len(least), j), self._first + wait)
            cost, terms = self._swaps(request, station, opening)
            for weight, rows in terms:
                cost -= np.atleast_2d(np.asarray(weight) * dual[rows]).sum(axis=0)
            better = cost < least[request]
            least[request[better]] = cost[better]
            choice[:, request[better]] = station[better], opening[better]
        return least, choice

    def _add(self, groups: Bools, chosen: Bools, station: Ints, opening: Ints) -> None:
        """Add a column for each of these groups, which serves those of its chosen requests that it can."""
        request, station, opening = self._possible(np.flatnonzero(chosen), station[chosen], opening[chosen])
        if not len(request):
            return
        cost, terms = self._swaps(request, station, opening)
        swap_of = np.full(len(chosen) + 1, ABSENT)
        swap_of[request] = np.arange(len(request))
        swap = swap_of[self._members[:, groups]]
        serves = swap != ABSENT
        summed = [
            (np.broadcast_to(weight, rows.shape)[..., swap], np.where(serves, rows[..., swap], ABSENT))
            for weight, rows in terms
        ]
        counted = (1, self._once[groups]), (serves.sum(axis=0), self._enough)
        self._program.columns(swap.shape[1:], *summed, *counted, cost=(serves * cost[swap]).sum(axis=0))

    def _by_group(self, of_request: Floats | Bools) -> Floats:
        total: Floats = np.append(of_request, 0.0)[self._members].sum(axis=0)
        return total

    def _possible(self, request: Ints, station: Ints, opening: Ints) -> tuple[Ints, Ints, Ints]:
        keep = in_range(self._distance_km[request, station], self._scenario.demand.range_km[request])
        keep &= opening <= self._last[request]
        return request[keep], station[keep], opening[keep]

    def _swaps(self, request: Ints, station: Ints, opening: Ints) -> tuple[Floats, list[Term]]:
        """The cost of each of these swaps, and its terms in the rows that the groups share."""
        scenario, fleet = self._scenario, self._scenario.config.fleet
        distance_km, drive_s = scenario.travel.trip(scenario.demand.xy_km[request], station)
        soc = np.maximum(scenario.demand.soc[request] - distance_km / fleet.full_range_km, 0)
        need = (1 - soc) * full_need(scenario)
        turnaround = (drive_s + self._swap_s[station]) / scenario.interval_s
        excess_wait = opening + turnaround - (self._asked_s[request] + self._mean_wait_s) / scenario.interval_s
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
            (excess_wait, self._quick.repeat(len(request))),
            self._batteries.leaves(station, opening),
            self._batteries.joins(level, station, joins_at, shares),
        ]


def _groups(kind: Ints, soc: Floats) -> Ints:
    """Group the requests of each kind, those of like charge together. The result has a column a group."""
    order = np.lexsort((soc, kind))
    place = (np.arange(len(kind)) - kind[order].searchsorted(kind[order])) % _LARGEST_GROUP
    members = np.full((_LARGEST_GROUP, int((place == 0).sum())), ABSENT)
    members[place, np.cumsum(place == 0) - 1] = order
    return members

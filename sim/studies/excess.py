"""How far each interval's schedule was from optimal, measured from a run's records with every position known.

    excess = (cost of the schedule - relaxed optimum) / travel cost of that optimum

The optimum is that of the interval's own problem: the same stock, load, prices and peak charge, and the EVs that
the schedule served. So a method that serves fewer is not charged for it here, and the service rate belongs beside
its excess. Travel is the yardstick because energy is most of the total cost, and no schedule changes it much.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from online.arrays import Ints, count_by_station
from online.convex.outcome import SolverFailure
from online.ev.choice import Drivers
from online.operator.charging.value import BatteryValue
from online.operator.decision import Opening
from online.operator.ledger import Ledger
from online.operator.retry import RetryingAsk
from online.operator.session import Needs
from online.operator.supply import Supply
from online.protocol.clock import on_virtual_clock
from online.protocol.messages import Answer, Query, StationReport
from online.utility.unbalanced.feeder import UnbalancedFeeder
from scenarios.parties import build_at_full_power, build_utility
from scenarios.scenario import Scenario
from sim.records.answers import answers_at_once
from sim.records.events import decisions_of
from sim.records.log import Event

FIELDS = ("excess", "worst_excess", "certified_excess", "excess_cost", "measured_share")
_NO_TRAVEL = 1e-9
"""A travel cost below this many $ is the solver's noise, and a share of it means nothing."""


@dataclass(frozen=True)
class Excess:
    """One interval's excess, the travel cost of its optimum, and the method's own bound, all in $."""

    cost: float
    travel_cost: float
    gap_bound: float | None


Measured: TypeAlias = Excess | SolverFailure | None
"""None stands for a schedule that broke a limit, or a problem whose optimum cannot be proved."""


def is_defined(summary: Mapping[str, Any]) -> bool:
    """Whether a run has an excess.

    One that answers at once has no batch to set against an optimum. One that prices drivers' time minimises the
    cost of queues too, which the relaxation leaves out.
    """
    return not (answers_at_once(summary) or summary.get("time_cost_per_h"))


def why_unproven(scenario: Scenario) -> str | None:
    """A note if swaps are priced by a feeder whose optimum cannot be proved. Ceilings and plans do not do that."""
    scheduler = scenario.config.scheduler
    planned = scheduler.charging == "planned" and scheduler.method != "nearest"
    if isinstance(scenario.feeder, UnbalancedFeeder) and not (scenario.uses_ceilings or planned):
        return "there is no excess, since the cost of generation on an OpenDSS feeder has no proven optimum"
    return None


def measure(scenario: Scenario, events: Iterable[Event]) -> list[Measured]:
    """The excess of each interval with a commit."""
    costs = SwapCosts(scenario)

    async def each() -> list[Measured]:
        measured: list[Measured] = []
        for decision in (event for event in events if event["event"] == "decision"):
            if max(decision["station"], default=-1) >= 0:
                try:
                    supply = await costs.supply(decision)
                    measured.append(await _excess(scenario, decision, supply) if supply else None)
                except SolverFailure as failure:
                    measured.append(failure)
            costs.record(decision)
        return measured

    return on_virtual_clock(each)


def summarise(intervals: Sequence[Measured]) -> dict[str, Any]:
    """A run's excess is the sum of its intervals' costs over the sum of their travel."""
    known = [found for found in intervals if isinstance(found, Excess)]
    cost, travel = sum(found.cost for found in known), sum(found.travel_cost for found in known)
    bounds = [found.gap_bound for found in known if found.gap_bound is not None]
    shares = [found.cost / found.travel_cost for found in known if found.travel_cost > _NO_TRAVEL]
    values = (
        cost / travel if shares else None,
        max(shares, default=None),
        sum(bounds) / travel if shares and len(bounds) == len(known) else None,
        cost if known else None,
        len(known) / len(intervals) if intervals else None,
    )
    return dict(zip(FIELDS, values, strict=True))


def failure_notes(intervals: Sequence[Measured]) -> list[str]:
    failures = [found for found in intervals if isinstance(found, SolverFailure)]
    left_out = f"the excess leaves out {len(failures):,} of {len(intervals):,} intervals"
    return [f"{left_out}, the first because {first}" for first in failures[:1]]


async def _excess(scenario: Scenario, decision: Event, supply: Supply) -> Excess | None:
    demand, served = scenario.demand, np.array(decision["station"]) >= 0
    request, station = (np.array(decision[name])[served] for name in ("request", "station"))
    counts: Ints = count_by_station(station, len(scenario.stations))
    verdict = await supply.verify(counts)
    if not verdict.feasible or (counts > supply.stock).any():
        return None
    distance_km = scenario.travel.distance_km(demand.xy_km[request])
    cost_per_km = scenario.config.fleet.travel_cost_per_km
    travel_cost = Drivers.at(distance_km, demand.range_km[request], cost_per_km).travel_cost
    best = await supply.relax(travel_cost, np.zeros(len(request), bool), len(request))
    if best.shares is None or best.bound is None:
        return None
    cost = verdict.cost + float(travel_cost[np.arange(len(request)), station].sum())
    best_travel = cost_per_km * float((best.shares * np.where(distance_km < np.inf, distance_km, 0)).sum())
    # The bound is proved only to the solver's tolerance, so an optimal schedule can come out just below it.
    return Excess(max(cost - best.bound, 0.0), best_travel, decision["gap_bound"])


class SwapCosts:
    """What swaps cost the scheduler in each interval of a run. It must `record` every decision, in order."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._utility = build_utility(scenario) if scenario.has_grid else None
        # `nearest` heeds no cost, and is measured against the one that any other method would have had.
        needs = Needs(positions=False, coordination=True, only_contests=False)
        self._charging = build_at_full_power(scenario, needs)

    async def supply(self, decision: Event) -> Supply | None:
        scheduler, available = self._scenario.config.scheduler, np.array(decision["available"])
        if scheduler.charging == "planned" and scheduler.method != "nearest":
            # The plan has fixed the load, and a swap costs what the plan says that its battery is worth.
            if decision.get("idle_price") is None:
                return None
            load_mw, value = np.array(decision["load_mw"]), np.array(decision["idle_price"])
            # Every schedule pays the least value alike. In a shortage it would swamp travel in the solver's eyes.
            return Supply(available, BatteryValue(value - value.min(), available, load_mw, verified=True))
        return await self._charging.prepare(RetryingAsk(self._ask), self._opening(decision))

    def record(self, decision: Event) -> None:
        """Note the decision's load, which may raise the month's peak."""
        self._charging.record(self._opening(decision), next(decisions_of([decision])))

    def _opening(self, decision: Event) -> Opening:
        k, available = decision["interval"], np.array(decision["available"])
        report = StationReport(np.array(decision["full"]), np.array(decision["in_service"]), available[:0], ())
        return Opening(k, k * self._scenario.interval_s, np.inf, report, available, available[:0], Ledger(0).rows)

    async def _ask(self, query: Query[Answer]) -> Answer:
        assert self._utility is not None
        return self._utility.answer(query)

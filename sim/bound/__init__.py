"""A lower bound on a whole run's `net_cost`, from a linear program that knows every request in advance.

Claim: no run of the scenario that serves `served` requests or more, in `intervals` or fewer, with the feeder
within its limits at every metered load, has a lower `net_cost`, whatever its method, charging or faults.

Proof. A run gives a point of the program. Let x[a, j, c] = 1 if request a was served at station j, on a commit
made at opening c. Fix U in [0, 1), and put a battery that needs y more intervals of charge at level floor(y + U).

1. That is a flow of `Batteries`. A charger takes at most 1 off y in an interval, so a battery drops one level or
   none. A returned battery joins no sooner than the drive and the swap allow; if it comes late, it rests until
   then. A commit needs a battery that is full and unreserved at its opening, and y = 0 is level 0. Now average
   over U. Flows stay flows, and the mean of floor(y + U) is y, so the mean drop in levels at a station is the
   energy that it really stored. That is within its chargers, and within the limits on load, which are tangents to
   the relaxed feeder's feasible set. A shorter run stores nothing in the intervals after its end.
2. The objective there is at most `net_cost`. Each cut lies below the relaxed cost of generation, and so below
   the real one. Travel is counted for served EVs only. Stored energy falls by what the returned batteries lacked
   and rises by what was charged, exactly.
3. Only some x are ever in the program. The shares of a request add up to at most 1, so the others could lower the
   optimum by no more than the sum, over requests, of their most negative reduced cost. That is taken off.

So every round of cuts and columns gives a true bound, and stopping early only loosens it. So does a cut that
is left out because its solve failed.
"""

from dataclasses import dataclass
from math import ceil, inf

import numpy as np

from online.convex.outcome import SolverFailure, required
from online.operator.charging.planned.program import Program
from scenarios.parties import build_grid
from scenarios.scenario import Scenario
from sim.bound.batteries import Batteries, by_level
from sim.bound.bill import add_bill
from sim.bound.generation import GenerationCuts
from sim.bound.swaps import SwapColumns, full_need
from sim.valuation import stock_value
from sim.world.station import first_lacking_kwh

_NAME = "the program of the bound"
_TOLERANCE = 1e-6
_ROUNDS = 30
_GAP = 2e-3
"""The rounds end once they promise to raise the bound by less than this share of the money at stake."""
_MOST_CHOICES, _MOST_STATES = 300_000, 30_000
"""The largest program that is tried, in possible swaps and in battery levels by station and interval."""


@dataclass(frozen=True)
class Bound:
    net_cost: float | None
    why_not: str | None = None
    failure: str | None = None
    """The solve that failed, and so ended the rounds early. A bound from an earlier round is true, but looser."""


def lower_bound(scenario: Scenario, *, served: int, intervals: int) -> Bound:
    """For the runs of a comparison, pass the fewest that any served and the most intervals that any took."""
    stations, need = len(scenario.stations), full_need(scenario)
    choices = len(scenario.demand) * stations * SwapColumns.openings(scenario, intervals)
    if choices > _MOST_CHOICES or stations * intervals * ceil(need) > _MOST_STATES:
        return Bound(None, "the run is too large; select a part of it with demand.since and demand.until")
    try:
        return _bound(scenario, served, intervals)
    except SolverFailure as failure:
        return Bound(None, str(failure), str(failure))


def _bound(scenario: Scenario, served: int, intervals: int) -> Bound:
    grid, need = build_grid(scenario) if scenario.has_grid else None, full_need(scenario)
    generation = grid and GenerationCuts(scenario, grid, intervals)
    if generation and (why_not := generation.obstacle()):
        return Bound(None, why_not)

    program = Program(_NAME, _TOLERANCE)
    level_kwh, worth = scenario.config.fleet.battery_kwh / need, stock_value(scenario, grid)
    depleted = (scenario.batteries - scenario.charged).tolist()
    start = np.column_stack([by_level(np.array(first_lacking_kwh(n, need)), ceil(need)) for n in depleted])
    start[0] += scenario.charged
    chargers = np.minimum(scenario.chargers, scenario.connection_kw / scenario.config.fleet.charge_kw)
    batteries = Batteries(program, start, chargers, intervals)
    power = add_bill(program, scenario, scenario.tariff, batteries.charging, chargers) if scenario.tariff else 0.0
    if generation:
        generation.add_to(program, batteries.charging, power)
        power = generation.dearest
    first_kwh = worth.capacity_kwh - level_kwh * (np.arange(len(start)) @ start)
    parts = worth.per_kwh.T
    left = program.columns(parts.shape, cost=-level_kwh * parts, upper=worth.capacity_kwh / level_kwh / len(parts))
    energy = program.equations((1, left), (-1, batteries.charging.T), equal=first_kwh / level_kwh)
    dearest = power + level_kwh * float(np.abs(parts).max())
    swaps = SwapColumns(program, scenario, batteries, served, energy, dearest)
    best, failure = -inf, None
    for _ in range(_ROUNDS):
        try:
            objective = required(program.solve(), _NAME) + float(worth.of(first_kwh).sum())
        except SolverFailure as error:
            if best == -inf:
                raise
            failure = str(error)
            break
        unserved = swaps.unserved
        missing_cost, missing_saving = generation.refine() if generation else 0.0, swaps.generate()
        best = max(best, objective - missing_saving)
        # The saving is taken off in full, while most of the understated cost would only move to another load.
        if missing_cost / 4 + missing_saving <= _GAP * max(abs(best), power * need):
            break
    if unserved > 1e-2 and missing_saving < swaps.forfeit * unserved / 2:
        return Bound(None, f"no run within the feeder's limits can serve {served:,}")
    return Bound(best, failure=failure)

"""A lower bound on a whole run's `net_cost`, from a linear program that knows every request in advance.

Claim: no run of the scenario has a lower `net_cost`, whatever its method or charging, provided that

- it serves `served` requests or more, in `intervals` or fewer, with a mean wait of at most any `mean_wait_min`;
- it commits only when intervals open, and its EVs stay where they asked until they set off; and
- the stations keep within their connections, and the feeder within its limits at every metered load.

Proof. A run gives a point of the program. Let x[a, j, c] = 1 if request a was served at station j, on a commit
made at opening c. Fix U in [0, 1), and put a battery that needs y more intervals of charge at level floor(y + U).

1. That is a flow of `Batteries`. A charger takes at most 1 off y in an interval, so a battery drops one level or
   none. A returned battery joins no sooner than the drive and the swap allow; if it comes late, it rests until
   then. A commit needs a battery that is full and unreserved at its opening, and y = 0 is level 0. Now average
   over U. Flows stay flows, and the mean of floor(y + U) is y, so the mean drop in levels at a station is the
   energy that it really stored. That is within its chargers and its connection, and within the feasibility cuts,
   which are tangents to the relaxed feeder's feasible set. A shorter run stores nothing after its end.
2. An EV waits at least for its opening, its drive and its swap. So these, less `mean_wait_min`, add up to nothing
   or less over the served requests.
3. The objective there is at most `net_cost`, term by term.
   - Travel is counted for served EVs only.
   - Under a tariff, give each of the meter's periods the energy that the run drew in it, and each month its
     highest quarter of an hour. The energy then costs what the bill says, whatever the prices' signs. A peak is
     charged at the share of its month that the shortest run would pay.
   - Without a tariff, each optimality cut lies below the relaxed cost of generation, and so below the real one.
     `negative_price` shows the same of its own cuts.
   - A station's stored energy falls by what the returned batteries lacked and rises by what was charged, exactly.
     Fill the parts of its `StockValue` in order, and it is worth what it is in the run. The parts fall in value,
     so no other filling is worth more.
4. Only some x are ever in the program, so its optimum is no bound yet. Its duals give one, by weak duality. Price
   every row at its dual, except those that give a request one swap at most and that count the swaps. What is then
   left of x is solved exactly: each request finds its cheapest swap, and the cheapest requests are served. That
   cost replaces the part of the dual objective that came from the excepted rows.

So every round of cuts and columns gives a true bound, and stopping early only loosens it. So does a cut that
is left out because its solve failed.

An unbalanced feeder has no convex relaxation here, and so no true cuts. Under a tariff the program leaves that
feeder out, which only loosens the bound. Without a tariff there is no bound.
"""

from dataclasses import dataclass
from math import ceil, inf

import numpy as np

from online.arrays import Floats, Ints
from online.convex.outcome import SolverFailure, required
from online.operator.charging.planned.program import Program
from online.utility.balanced.feeder import Feeder
from scenarios.parties import build_balanced_grid
from scenarios.scenario import Scenario
from sim.bound.batteries import Batteries, by_level
from sim.bound.bill import add_bill
from sim.bound.generation import GenerationCuts
from sim.bound.swaps import SwapColumns, full_need, most_openings
from sim.records.stock_value import StockValue
from sim.valuation import stock_value
from sim.world.station import first_lacking_kwh

_NAME = "the program of the bound"
_TOLERANCE = 1e-6
_SOLVER_GAP = 2e-4
"""The solver stops at this relative gap. The bound rests on its duals, so that only loosens it."""
_FEW_STATIONS = 6
"""With more stations than this, the program's factors are dense enough for a supernodal solver to be quicker."""
_ROUNDS = 30
_GAP = 2e-3
"""The rounds end once they promise to raise the bound by less than this share of the money at stake."""
_MOST_CHOICES, _MOST_STATES = 3_000_000, 30_000
"""The largest program that is tried, in possible swaps and in battery levels by station and interval."""


@dataclass(frozen=True)
class Bound:
    net_cost: float | None
    why_not: str | None = None
    failure: str | None = None
    """The solve that failed, and so ended the rounds early. A bound from an earlier round is true, but looser."""
    leaves_out_feeder: bool = False
    """Whether the feeder's limits play no part in it, which makes it looser where they bind."""


def lower_bound(scenario: Scenario, *, served: int, intervals: int, mean_wait_min: float | None = None) -> Bound:
    """For the runs of a comparison, pass the fewest that any served and the most intervals that any took.

    With `mean_wait_min`, the bound holds only for runs whose mean wait is no longer, and is tighter.
    """
    if scenario.answers_at_once:
        return Bound(None, "it assumes commits at openings, and this scenario answers at once")
    if not isinstance(scenario.feeder, Feeder) and scenario.tariff is None:
        return Bound(
            None, "generation on an OpenDSS feeder has no proven lower bound; a bill under [tariff] has one"
        )
    stations, need = len(scenario.stations), full_need(scenario)
    choices = len(scenario.demand) * stations * most_openings(scenario, intervals)
    if choices > _MOST_CHOICES or stations * intervals * ceil(need) > _MOST_STATES:
        return Bound(None, "the run is too large; select a part of it with demand.since and demand.until")
    try:
        return _bound(scenario, served, intervals, mean_wait_min)
    except SolverFailure as failure:
        return Bound(None, str(failure), str(failure))


def _bound(scenario: Scenario, served: int, intervals: int, mean_wait_min: float | None) -> Bound:
    fleet, need = scenario.config.fleet, full_need(scenario)
    chargers = np.minimum(scenario.chargers, scenario.connection_kw / fleet.charge_kw)
    grid = generation = None
    if scenario.has_grid and isinstance(feeder := scenario.feeder, Feeder):
        grid = build_balanced_grid(scenario, feeder)
        generation = GenerationCuts(scenario, feeder, grid, chargers, intervals)
    if generation and (why_not := generation.obstacle()):
        return Bound(None, why_not)

    program = Program(_NAME, _TOLERANCE, gap=_SOLVER_GAP, supernodal=len(chargers) > _FEW_STATIONS)
    start = _first_levels(scenario)
    batteries = Batteries(program, start, chargers, intervals)
    dearest = 0.0  # About the most that a charger costs to run for an interval.
    if generation:
        generation.add_to(program, batteries.charging)
        dearest = generation.dearest
    if scenario.tariff:
        dearest = add_bill(program, scenario, scenario.tariff, batteries.charging, chargers)
    level_kwh, worth = fleet.battery_kwh / need, stock_value(scenario, grid)
    first_kwh = worth.capacity_kwh - level_kwh * (np.arange(len(start)) @ start)
    energy = _add_final_stock(program, worth, first_kwh, level_kwh, batteries.charging)
    dearest_level = dearest + level_kwh * float(np.abs(worth.per_kwh).max())
    swaps = SwapColumns(
        program, scenario, batteries, energy, dearest_level, served=served, mean_wait_min=mean_wait_min
    )

    best, failure = -inf, None
    for _ in range(_ROUNDS):
        try:
            objective = required(program.solve(), _NAME)
        except SolverFailure as error:
            if best == -inf:
                raise
            failure = str(error)
            break
        unserved = swaps.unserved
        best = max(best, objective - swaps.generate())
        missing_cost, missing_saving = generation.refine(dearest_level) if generation else 0.0, objective - best
        # The saving is taken off in full, while most of the understated cost would only move to another load.
        if missing_cost / 4 + missing_saving <= _GAP * max(abs(best), dearest * need):
            break
    if unserved > 1e-2 and missing_saving < swaps.forfeit * unserved / 2:
        in_time = "" if mean_wait_min is None else f" with a mean wait of {mean_wait_min:g} minutes"
        return Bound(None, f"no run within the limits on load can serve {served:,}{in_time}")
    return Bound(best, failure=failure, leaves_out_feeder=scenario.has_grid and grid is None)


def _first_levels(scenario: Scenario) -> Floats:
    """The batteries at the start, by level and station."""
    need, depleted = full_need(scenario), (scenario.batteries - scenario.charged).tolist()
    start = np.column_stack([by_level(np.array(first_lacking_kwh(n, need)), ceil(need)) for n in depleted])
    start[0] += scenario.charged
    return start


def _add_final_stock(
    program: Program, worth: StockValue, first_kwh: Floats, level_kwh: float, charging: Ints
) -> Ints:
    """Charge for the first stock, credit the last, and return each station's row for the last, in levels."""
    program.columns((1,), cost=worth.of(first_kwh).sum(), lower=1, upper=1)
    per_level = level_kwh * worth.per_kwh.T
    left = program.columns(per_level.shape, cost=-per_level, upper=worth.capacity_kwh / level_kwh / len(per_level))
    return program.equations((1, left), (-1, charging.T), equal=first_kwh / level_kwh)

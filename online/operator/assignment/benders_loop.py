"""Turn options into an assignment that the utility has verified: generalized Benders decomposition.

The master problem proposes counts. The utility answers with an optimality cut if the feeder can carry them, and
with a feasibility cut if not. Run to the end, the loop is exact. Cut short, it repairs a rounded assignment.
Where the utility's cuts are missing or too weak, the loop goes on with guessed ones, and then proves no bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from online.arrays import Floats, Ints, count_by_station
from online.operator.assignment.admission import Admission
from online.operator.assignment.master import Master, Options
from online.operator.supply import Supply
from online.protocol.messages import NONE, FeasibilityCut

_MAX_REFINEMENTS = 4
"""Unless it is exact, the loop stops after this many feasible proposals beyond the first."""
_MAX_REFUSALS = 25
"""After this many infeasible proposals, a loop that is not exact caps each station at a count that fits. The
number is divided by 1 + stations // 20, since a proposal takes longer with more stations."""
_FEW_OPTIONS = 1000
"""With no more alternative options than this, every EV that has one may move from the start."""


@dataclass(frozen=True)
class Assignment:
    station: Ints
    cost: float
    """The cost of the options taken, plus F. It is infinite if no feasible assignment was found."""
    bound: float
    """No assignment among the options, that serves as many of each priority, costs less. It is -inf if
    nothing is proved."""
    iterations: int
    """How many proposals of the master problem were checked against the grid."""


@dataclass(frozen=True)
class Neighbourhood:
    """A smaller problem to try first: only the `movable` EVs may leave `start`."""

    start: Ints
    movable: Ints
    admission: Admission
    """The neighbourhood's solution is accepted if it meets this."""


def tie_neighbourhoods(options: Options, price: Floats, stock: Ints, admission: Admission) -> list[Neighbourhood]:
    """Nested neighbourhoods that start each EV at its cheapest option under `price`, and free those nearest a tie.

    The last entry of `price` is the price of waiting.
    """
    waiting, evs = np.flatnonzero(admission.may_wait), len(options.priority)
    live = admission.active[options.ev]
    ev = np.concatenate([options.ev[live], waiting])
    column = np.concatenate([options.station[live], np.full(len(waiting), len(stock))])
    total = np.concatenate([options.cost[live], options.wait_cost[waiting]]) + price[column]
    best, start = np.full(evs, inf), np.full(evs, len(stock))
    np.minimum.at(best, ev, total)
    margin = total - best[ev]
    start[ev[margin == 0]] = column[margin == 0]
    others = np.flatnonzero(column != start[ev])
    # For each pair of stations, free the `depth` EVs with least to lose. It grows with the worst overbooking.
    edge = start[ev[others]] * len(price) + column[others]
    order = np.lexsort((margin[others], edge))
    place = np.arange(len(order)) - np.searchsorted(edge[order], edge[order])
    first = np.where(start < len(stock), start, NONE)
    depth = 4 + np.maximum(count_by_station(first, len(stock)) - stock, 0).max() // 2
    depths = [depth, 3 * depth, 12 * depth] if len(others) > _FEW_OPTIONS else []
    movable = [np.unique(ev[others[order[place < depth]]]) for depth in (*depths, evs)]
    return [Neighbourhood(first, free, admission) for free in movable]


async def benders_loop(
    supply: Supply,
    options: Options,
    *,
    tolerance: float,
    exact: bool = False,
    neighbourhoods: Sequence[Neighbourhood] = (),
) -> Assignment:
    """Solve each neighbourhood in turn until one serves the EVs admitted, and failing that the whole problem."""
    iterations = 0
    for nearby in neighbourhoods:
        # The solver needs something to decide, even if the start has only to be verified.
        movable = nearby.movable if len(nearby.movable) else np.unique(options.ev[:1])
        everyone = not nearby.admission.may_wait.any()
        found = await _iterate(supply, options, nearby.start, movable, tolerance, exact=exact, everyone=everyone)
        iterations += found.iterations
        if found.cost < inf and nearby.admission.is_met(found.station):
            return replace(found, iterations=iterations)
    nobody = np.full(len(options.priority), NONE)
    found = await _iterate(supply, options, nobody, np.unique(options.ev), tolerance, exact=exact, everyone=False)
    return replace(found, iterations=iterations + found.iterations)


async def _iterate(
    supply: Supply, options: Options, start: Ints, movable: Ints, tolerance: float, *, exact: bool, everyone: bool
) -> Assignment:
    """Alternate between the master problem and the utility, with all but the `movable` EVs fixed at `start`."""
    stations, nobody = len(supply.stock), np.full(len(start), NONE)
    station = start.copy()
    station[movable] = NONE
    moving = options.of(movable)
    fixed_cost = options.cost_of(station) - float(moving.wait_cost.sum())
    master = Master(moving, supply.stock, count_by_station(station, stations), tolerance)
    # A service is (EVs served, sum of their priorities). More service is better, and then less cost.
    best, best_service, best_cost = nobody, (-1, 0), inf
    seen: set[bytes] = set()
    accepted = refused = 0
    proving, guessed = False, bool(supply.guessed_cuts)
    master.restrict(supply.guessed_cuts)
    while True:
        master.add_cuts(supply.optimality_cuts, supply.feasibility_cuts)
        if (placed := master.solve(exact=proving, everyone=everyone)) is None:
            return Assignment(best, best_cost, -inf, accepted + refused)
        station[movable] = placed
        counts = count_by_station(station, stations)
        repeated = counts.tobytes() in seen
        seen.add(counts.tobytes())
        verdict = await supply.verify(counts)
        if not verdict.feasible:
            refused += 1
            if not counts.any():
                return Assignment(nobody, inf, -inf, accepted + refused)
            if refused == 2:  # Refusals are slow to find the cut on the total load, so ask for it.
                await supply.capacity()
            cap_each = refused > _MAX_REFUSALS / (1 + stations // 20) and not exact
            guesses = await _guessed_cuts(supply, counts, verdict.limit, repeated=repeated, cap_each=cap_each)
            master.restrict(guesses)
            guessed = guessed or bool(guesses)
            continue
        accepted += 1
        service = int((station >= 0).sum()), int(options.priority[station >= 0].sum())
        cost = options.cost_of(station) + verdict.cost
        if (service, -cost) > (best_service, -best_cost):
            best, best_service, best_cost = station.copy(), service, cost
        bound = master.bound + fixed_cost
        converged = repeated or best_cost - bound <= tolerance
        if (converged and proving == exact) or (accepted > _MAX_REFINEMENTS and not exact):
            proved = service == best_service and not guessed
            return Assignment(best, best_cost, bound if proved else -inf, accepted + refused)
        # Quick solves of the master gather most of the cuts. Exact solves are needed only for the proof.
        proving = proving or converged


async def _guessed_cuts(
    supply: Supply, counts: Ints, limit: FeasibilityCut | None, *, repeated: bool, cap_each: bool
) -> list[FeasibilityCut]:
    """Cuts that rule out refused counts where the utility's `limit` is not enough. They may rule out too much."""
    if limit is not None and repeated:  # The counts break it by less than the master's tolerance.
        return [FeasibilityCut(limit.weight, min(limit.bound, float(limit.weight @ counts)) - 1e-3)]
    if cap_each and (fits := np.floor(await supply.capacity(counts) + 1e-6)).sum() < counts.sum():
        return [FeasibilityCut(row, bound) for row, bound in zip(np.eye(len(counts)), fits.tolist(), strict=True)]
    return [] if limit is not None else [await supply.guess_limit(counts)]

"""Turn options into an assignment that the utility has verified: generalized Benders decomposition.

The master proposes counts. The utility's verdict on them is a plane below F if they are feasible, and a limit
that they break if not. Run to the end this is exact. Cut short, it is the repair behind every rounding rule.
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

_REFINEMENTS = 4
"""Feasible proposals after the first, when not exact."""
_FEW = 1000
"""Contested options that the master takes all at once."""
_REFUSALS = 25
"""Infeasible proposals before we stop approaching the limit from outside, when not exact. Each costs more with
more stations, and then fewer are allowed."""


@dataclass(frozen=True)
class Assignment:
    station: Ints
    cost: float
    """Of the options taken, plus F."""
    bound: float
    """No assignment among the options, that serves as many of each priority, costs less."""
    iterations: int
    """How many proposals of the master problem were checked against the grid."""


@dataclass(frozen=True)
class Neighbourhood:
    """A smaller problem to try first: only the `movable` EVs may leave `start`."""

    start: Ints
    movable: Ints
    admission: Admission
    """The attempt succeeds if it serves these."""


def contested(options: Options, price: Floats, stock: Ints, admission: Admission) -> list[Neighbourhood]:
    """Each EV at its best option under `price`, and ever more EVs that may move. The last price is of waiting."""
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
    # Between two stations, those with least to lose move first, and few more move than are overbooked.
    edge = start[ev[others]] * len(price) + column[others]
    order = np.lexsort((margin[others], edge))
    place = np.arange(len(order)) - np.searchsorted(edge[order], edge[order])
    first = np.where(start < len(stock), start, NONE)
    depth = 4 + np.maximum(count_by_station(first, len(stock)) - stock, 0).max() // 2
    depths = [depth, 3 * depth, 12 * depth] if len(others) > _FEW else []
    movable = [np.unique(ev[others[order[place < depth]]]) for depth in (*depths, evs)]
    return [Neighbourhood(first, evs, admission) for evs in movable]


async def benders_loop(
    supply: Supply,
    options: Options,
    *,
    tolerance: float,
    exact: bool = False,
    attempts: Sequence[Neighbourhood] = (),
) -> Assignment:
    iterations = 0
    for attempt in attempts:
        # The solver needs something to decide, even if the start has only to be verified.
        movable = attempt.movable if len(attempt.movable) else np.unique(options.ev[:1])
        everyone = not attempt.admission.may_wait.any()
        found = await _iterate(supply, options, attempt.start, movable, tolerance, exact=exact, everyone=everyone)
        iterations += found.iterations
        if found.cost < inf and attempt.admission.is_met(found.station):
            return replace(found, iterations=iterations)
    nobody = np.full(len(options.priority), NONE)
    found = await _iterate(supply, options, nobody, np.unique(options.ev), tolerance, exact=exact, everyone=False)
    return replace(found, iterations=iterations + found.iterations)


async def _iterate(
    supply: Supply,
    options: Options,
    start: Ints,
    movable: Ints,
    tolerance: float,
    *,
    exact: bool,
    everyone: bool,
) -> Assignment:
    stations, nobody = len(supply.stock), np.full(len(start), NONE)
    station = start.copy()
    station[movable] = NONE
    moving = options.of(movable)
    rest = options.cost_of(station) - float(moving.wait_cost.sum())
    master = Master(moving, supply.stock, count_by_station(station, stations), tolerance)
    best: tuple[tuple[int, int, float], Ints] | None = None
    seen: set[bytes] = set()
    accepted = refused = 0
    proving = False
    while True:
        master.learn(supply.optimality_cuts, supply.feasibility_cuts)
        placed = master.solve(exact=proving, everyone=everyone)
        if placed is None:
            station, cost = (nobody, inf) if best is None else (best[1], best[0][2])
            return Assignment(station, cost, -inf, accepted + refused)
        station[movable] = placed
        counts = count_by_station(station, stations)
        repeated = counts.tobytes() in seen
        seen.add(counts.tobytes())
        verdict = await supply.verify(counts)
        if not verdict.feasible:
            refused += 1
            if not counts.any():
                return Assignment(nobody, inf, -inf, accepted + refused)
            if refused == 2:  # the limit on the total is the one that takes longest to find by refusals
                await supply.capacity()
            if verdict.limit is None or repeated or (refused > _REFUSALS / (1 + stations // 20) and not exact):
                for limit in await _retreat(supply, counts, verdict.limit if repeated else None):
                    master.forbid(limit)
            continue
        accepted += 1
        served = station >= 0
        rank = (
            -int(served.sum()),
            -int(options.priority[served].sum()),
            options.cost_of(station) + verdict.cost,
        )
        if best is None or rank < best[0]:
            best = rank, station.copy()
        bound = master.bound + rest
        closed = repeated or best[0][2] - bound <= tolerance
        if (closed and proving == exact) or (accepted > _REFINEMENTS and not exact):
            return Assignment(best[1], best[0][2], bound if best[0][:2] == rank[:2] else -inf, accepted + refused)
        # Quick proposals gather most of the planes. Branch and bound is needed only for the proof.
        proving = proving or closed


async def _retreat(supply: Supply, counts: Ints, grazed: FeasibilityCut | None) -> list[FeasibilityCut]:
    """Limits that rule these counts out, for when the utility's own limits do not."""
    if grazed is not None:
        return [FeasibilityCut(grazed.weight, min(grazed.bound, float(grazed.weight @ counts)) - 1e-3)]
    fits: Floats = np.floor(await supply.capacity(counts) + 1e-6)
    if fits.sum() >= counts.sum():  # the relaxation carries them, but no real power flow was found
        return [FeasibilityCut(np.ones(len(counts)), float(counts.sum() * 3 // 4))]
    return [FeasibilityCut(row, bound) for row, bound in zip(np.eye(len(counts)), fits.tolist(), strict=True)]

"""Turn options into an assignment that the utility has verified: generalized Benders decomposition.

The master proposes counts. The utility's verdict on them is a plane below F if they are feasible, and a limit
that they break if not. Run to the end this is exact. Cut short, it is the repair behind every rounding rule.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from online.arrays import Floats, Ints
from online.master import Master, Options
from online.messages import NONE, Limit
from online.supply import Supply

_REFINEMENTS = 4
"""Feasible proposals after the first, when not exact."""
_FEW = 1000
"""Contested options that the master takes all at once."""
_REFUSALS = 25
"""Infeasible proposals before we stop approaching the limit from outside, when not exact."""


@dataclass(frozen=True)
class Settled:
    station: Ints
    cost: float
    """Of the options taken, plus F."""
    bound: float
    """No assignment among the options, that serves as many of each priority, costs less."""


def count(station: Ints, stations: int) -> Ints:
    return np.bincount(station[station >= 0], minlength=stations)


def contested(options: Options, price: Floats, stock: Ints) -> list[tuple[Ints, Ints]]:
    """`attempts` for `settle`: each EV at its best option under `price`, and those that may have to move."""
    total = options.cost + price[options.station]
    best = np.full(len(options.priority), inf)
    np.minimum.at(best, options.ev, total)
    if np.isinf(best).any() or len(best) > stock.sum():
        return []
    margin = total - best[options.ev]
    start = np.empty(len(best), np.int64)
    start[options.ev[margin == 0]] = options.station[margin == 0]
    others = np.flatnonzero(options.station != start[options.ev])
    attempts = [(start, np.unique(options.ev[others]))]
    if len(others) > _FEW:
        # Between two stations, those with least to lose move first, and few more move than are overbooked.
        edge = start[options.ev[others]] * len(stock) + options.station[others]
        order = np.lexsort((margin[others], edge))
        place = np.arange(len(order)) - np.searchsorted(edge[order], edge[order])
        depth = 4 + np.maximum(count(start, len(stock)) - stock, 0).max()
        attempts.insert(0, (start, np.unique(options.ev[others[order[place < depth]]])))
    return attempts


async def settle(
    supply: Supply,
    options: Options,
    *,
    tolerance: float,
    exact: bool = False,
    attempts: Sequence[tuple[Ints, Ints]] = (),
) -> Settled:
    """Each attempt is an assignment and the EVs that may move from it. The first that serves everyone is kept."""
    evs = len(options.priority)
    for start, movable in attempts:
        # The solver needs something to decide, even if the start has only to be verified.
        movable = movable if len(movable) else np.arange(1)
        found = await _iterate(supply, options, start, movable, tolerance, exact=exact, everyone=True)
        if found is not None:
            return found
    nobody = np.full(evs, NONE)
    found = await _iterate(supply, options, nobody, np.unique(options.ev), tolerance, exact=exact, everyone=False)
    return found or Settled(nobody, inf, -inf)


async def _iterate(
    supply: Supply,
    options: Options,
    start: Ints,
    movable: Ints,
    tolerance: float,
    *,
    exact: bool,
    everyone: bool,
) -> Settled | None:
    stations = len(supply.stock)
    station = start.copy()
    station[movable] = NONE
    moving = options.of(movable)
    rest = options.cost_of(station) - float(moving.wait_cost.sum())
    master = Master(moving, supply.stock, count(station, stations), tolerance)
    best: tuple[tuple[int, int, float], Ints] | None = None
    seen: set[bytes] = set()
    accepted = refused = 0
    proving = False
    while True:
        master.learn(supply.planes, supply.limits)
        placed = master.solve(exact=proving, everyone=everyone)
        if placed is None:
            return None if best is None else Settled(best[1], best[0][2], -inf)
        station[movable] = placed
        counts = count(station, stations)
        repeated = counts.tobytes() in seen
        seen.add(counts.tobytes())
        verdict = await supply.verify(counts)
        if not verdict.feasible:
            refused += 1
            if not counts.any():
                return None
            if refused == 2:  # the limit on the total is the one that takes longest to find by refusals
                await supply.capacity()
            if verdict.limit is None or repeated or (refused > _REFUSALS and not exact):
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
            return Settled(best[1], best[0][2], bound if best[0][:2] == rank[:2] else -inf)
        # Quick proposals gather most of the planes. Branch and bound is needed only for the proof.
        proving = proving or closed


async def _retreat(supply: Supply, counts: Ints, grazed: Limit | None) -> list[Limit]:
    """Limits that rule these counts out, for when the utility's own limits do not."""
    if grazed is not None:
        return [Limit(grazed.weight, min(grazed.bound, float(grazed.weight @ counts)) - 1e-3)]
    fits: Floats = np.floor(await supply.capacity(counts) + 1e-6)
    if fits.sum() >= counts.sum():  # the relaxation carries them, but no real power flow was found
        return [Limit(np.ones(len(counts)), float(counts.sum() * 3 // 4))]
    return [Limit(row, bound) for row, bound in zip(np.eye(len(counts)), fits.tolist(), strict=True)]

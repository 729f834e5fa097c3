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
from online.prices.admission import Admission
from online.supply import Supply

_REFINEMENTS = 4
"""Feasible proposals after the first, when not exact."""
_FEW = 1000
"""Contested options that the master takes all at once."""
_REFUSALS = 25
"""Infeasible proposals before we stop approaching the limit from outside, when not exact. Each costs more with
more stations, and then fewer are allowed."""


@dataclass(frozen=True)
class Settled:
    station: Ints
    cost: float
    """Of the options taken, plus F."""
    bound: float
    """No assignment among the options, that serves as many of each priority, costs less."""


@dataclass(frozen=True)
class Attempt:
    """A smaller problem to try first: only the `movable` EVs may leave `start`."""

    start: Ints
    movable: Ints
    admission: Admission
    """The attempt succeeds if it serves these."""


def count(station: Ints, stations: int) -> Ints:
    return np.bincount(station[station >= 0], minlength=stations)


def contested(options: Options, price: Floats, stock: Ints, admission: Admission) -> list[Attempt]:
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
    depth = 4 + np.maximum(count(first, len(stock)) - stock, 0).max() // 2
    depths = [depth, 3 * depth, 12 * depth] if len(others) > _FEW else []
    movable = [np.unique(ev[others[order[place < depth]]]) for depth in (*depths, evs)]
    return [Attempt(first, evs, admission) for evs in movable]


async def settle(
    supply: Supply,
    options: Options,
    *,
    tolerance: float,
    exact: bool = False,
    attempts: Sequence[Attempt] = (),
) -> Settled:
    evs = len(options.priority)
    for attempt in attempts:
        # The solver needs something to decide, even if the start has only to be verified.
        movable = attempt.movable if len(attempt.movable) else np.unique(options.ev[:1])
        everyone = not attempt.admission.may_wait.any()
        found = await _iterate(supply, options, attempt.start, movable, tolerance, exact=exact, everyone=everyone)
        if found is not None and attempt.admission.is_met(found.station):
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

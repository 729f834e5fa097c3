"""Turn options into an assignment that the utility has verified: generalized Benders decomposition.

The master proposes counts. The utility's verdict on them is a plane below F if they are feasible, and a limit
that they break if not. Run to the end this is exact. Cut short, it is the repair behind every rounding rule.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from online.arrays import Floats, Ints
from online.master import Master, Options
from online.messages import NONE, Limit
from online.supply import Supply

_REFINEMENTS = 4
"""Feasible proposals after the first, when not exact."""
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


async def settle(
    supply: Supply,
    options: Options,
    *,
    tolerance: float,
    exact: bool = False,
    start: Ints | None = None,
    movable: Ints | None = None,
) -> Settled:
    """Given a `start` and the EVs that are `movable`, first try to serve all of those and move no other."""
    evs = len(options.priority)
    if start is not None and movable is not None and len(movable):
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
    master = Master(moving, supply.stock, count(station, stations))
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

"""Optimise the stations' loads within the limits of a true power flow.

The limits are linearised about a true flow, the convex problem is solved, and the limits are centred again on the
true flow at its answer. A feeder has thousands of limits and few of them bind, so each is left out until an answer
breaks it. The result is a local optimum, and proves no bound.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from online.arrays import Floats, Ints
from online.protocol.messages import Headroom, Offer
from online.utility.unbalanced.level import Level, Point
from online.utility.unbalanced.limits import changes

Result = TypeVar("Result", Headroom, Offer)

_MOST_CENTRES = 8


def search(level: Level, centre: Point, solve: Callable[[Floats, Floats], Result], accuracy: float) -> Result:
    """`solve` is given limits as `weight @ load <= bound`. Its answer may be just beyond the true ones.

    The search ends when the true limits are within `accuracy` of the linear ones, as a share of the total load.
    """
    start, limit, best = centre, np.zeros(0, np.int64), None
    for _ in range(_MOST_CENTRES):
        found, limit = _solve_about(level, centre, limit, solve)
        if found.load is None:
            return best or found
        best, point = found, level.at(found.load)
        if point is None:
            centre = level.edge(start, found.load)[0] if start.feasible else start
        elif _error_mw(level, centre, point, limit) <= accuracy * found.load.sum():
            break
        else:
            centre = point
    return found


def _solve_about(
    level: Level, centre: Point, limit: Ints, solve: Callable[[Floats, Floats], Result]
) -> tuple[Result, Ints]:
    """Solve within all the limits, linearised about `centre`, and return those that had to be stated."""
    limit = np.union1d(limit, _tightest(level, centre, centre.excess))
    while True:
        weight = level.gradients(centre, limit)
        size = np.abs(weight).max(axis=1, initial=1e-12)
        found = solve(weight / size[:, None], (weight @ centre.load_mw - centre.excess[limit]) / size)
        if found.load is None:
            return found, limit
        excess = _predicted(level, centre, found.load)
        excess[limit] = 0
        if not len(more := _tightest(level, centre, excess)):
            return found, limit
        limit = np.union1d(limit, more)


def _predicted(level: Level, centre: Point, load_mw: Floats) -> Floats:
    change = changes(centre.measured, level.linear.jacobian @ (load_mw - centre.load_mw))
    excess: Floats = centre.excess + np.concatenate([-change, change])
    return excess


def _tightest(level: Level, centre: Point, excess: Floats) -> Ints:
    """Pick a broken limit for each station: the one with most MW to shed, times the station's part in it."""
    if not len(broken := np.flatnonzero(excess > 1e-8)):
        return broken
    weight = level.gradients(centre, broken)
    size = np.abs(weight).max(axis=1, keepdims=True, initial=1e-12)
    shed_mw = excess[broken, None] / size * (np.abs(weight) / size)
    tightest: Ints = np.unique(broken[shed_mw.argmax(axis=0)])
    return tightest


def _error_mw(level: Level, centre: Point, point: Point, stated: Ints) -> float:
    """The linear limits' worst error in MW: a true limit is broken, or has room where it was thought to bind."""
    limit = np.union1d(stated, np.flatnonzero(point.excess > 0))
    size = np.abs(level.gradients(point, limit)).max(axis=1, initial=1e-12)
    true_mw, thought_mw = point.excess[limit] / size, _predicted(level, centre, point.load_mw)[limit] / size
    return float(np.where(thought_mw > -1e-6, np.abs(true_mw), true_mw).max(initial=0.0))

"""Optimise the stations' loads within the limits of a true power flow.

The limits are linearised about a true flow, the convex problem is solved, and the limits are centred again on the
true flow at its answer. A feeder has thousands of limits and few of them bind, so each is left out until an answer
breaks it. The result is a local optimum, and proves no bound.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from online.arrays import Floats, Ints
from online.protocol.messages import Headroom, Offer
from online.utility.unbalanced.level import Level, Point

Result = TypeVar("Result", Headroom, Offer)

_MOST_CENTRES = 8
_LEEWAY_MW = 1e-7
"""The linear limits are this much wider, so that rounding cannot make a limit with no room infeasible."""
_ACCURACY, _ROUGH_ACCURACY = 5e-4, 1e-2
"""A search ends when the true limits are this near the linear ones, as a share of the total load."""


def search(level: Level, centre: Point, solve: Callable[[Floats, Floats], Result], *, rough: bool) -> Result:
    """`solve` is given limits as `weight @ load <= bound`. Its answer may be just beyond the true ones.

    A `rough` search takes fewer power flows. It is for a load that only steers prices, and is never committed.
    """
    accuracy = _ROUGH_ACCURACY if rough else _ACCURACY
    start, limit, best = centre, np.zeros(0, np.int64), None
    for _ in range(_MOST_CENTRES):
        linear = _LinearLimits(centre, level.gradients(centre))
        found, limit = linear.solve_within(limit, solve)
        if found.load is None:
            return best or found
        best, point = found, level.at(found.load, rough=rough)
        if point is None:
            centre = level.edge(start, found.load)[0] if start.feasible else start
        elif linear.error_mw(point, limit) <= accuracy * found.load.sum() + 2 * _LEEWAY_MW:
            break
        else:
            centre = point
    return found


@dataclass(frozen=True)
class _LinearLimits:
    """Every limit, linearised about a true power flow."""

    centre: Point
    gradients: Floats

    def solve_within(self, stated: Ints, solve: Callable[[Floats, Floats], Result]) -> tuple[Result, Ints]:
        """Solve with the `stated` limits and any more that it takes, and return all that were stated."""
        centre, more = self.centre, self._tightest(self.centre.excess)
        while True:
            stated = np.union1d(stated, more)
            weight, size = self._scaled(stated)
            found = solve(weight, weight @ centre.load_mw - centre.excess[stated] / size + _LEEWAY_MW)
            if found.load is None:
                return found, stated
            excess = self._excess(found.load)
            excess[stated] = 0
            if not len(more := self._tightest(excess)):
                return found, stated

    def error_mw(self, point: Point, stated: Ints) -> float:
        """By how much load a true flow breaks a limit, or stays short of one that it was thought to meet."""
        limit = np.union1d(stated, np.flatnonzero(point.excess > 0))
        size = self._scaled(limit)[1]
        true_mw, thought_mw = point.excess[limit] / size, self._excess(point.load_mw)[limit] / size
        return float(np.where(thought_mw > -1e-6, np.abs(true_mw), true_mw).max(initial=0.0))

    def _excess(self, load_mw: Floats) -> Floats:
        excess: Floats = self.centre.excess + self.gradients @ (load_mw - self.centre.load_mw)
        return excess

    def _scaled(self, limit: Ints) -> tuple[Floats, Floats]:
        """These limits' gradients with a largest entry of 1, and what each was divided by."""
        size = np.abs(self.gradients[limit]).max(axis=1, initial=1e-12)
        return self.gradients[limit] / size[:, None], size

    def _tightest(self, excess: Floats) -> Ints:
        """For each station, the limit that is most broken in MW, weighted by that station's part in it."""
        if not len(broken := np.flatnonzero(excess > 1e-8)):
            return broken
        weight, size = self._scaled(broken)
        tightest: Ints = np.unique(broken[((excess[broken] / size)[:, None] * np.abs(weight)).argmax(axis=0)])
        return tightest

"""The stations' batteries as a flow in an LP. A battery's level is the intervals of charging that it still needs.

In each interval a battery either rests, or takes a charger and drops one level. Only level 0, which is full,
counts as stock. A battery that needs a fractional number of intervals is split between the two nearest levels, so
that its mean level is what it needs. The energy is therefore exact, and the cost of a full battery depends on
which batteries there are to fill, and on when they came.
"""

import numpy as np
from numpy.typing import ArrayLike

from online.arrays import Floats, Ints
from online.operator.charging.planned.program import ABSENT, Program, Term, earlier


def by_level(need: Floats, levels: int) -> Floats:
    """Count batteries at each level from 0 to `levels`, given the levels of charging that each one needs."""
    low, part = np.divmod(np.minimum(need, levels), 1)
    at = low.astype(np.int64)
    counts = np.bincount(at, 1 - part, levels + 2) + np.bincount(at + 1, part, levels + 2)
    return counts[: levels + 1].astype(float)


class Batteries:
    """Adds the flow's columns and balance rows to a program.

    Arrays are indexed by level, station and opening. An opening is the start of an interval, and one more marks
    the end of the last. `start` counts the batteries at the first opening.
    """

    def __init__(self, program: Program, start: Floats, chargers: Floats, intervals: int) -> None:
        levels, stations = len(start) - 1, len(chargers)
        self.charging = program.columns((stations, intervals), upper=chargers[:, None])
        """How many chargers run at each station, as a mean over the interval."""
        resting = program.columns((levels + 1, stations, intervals + 1))
        on_charger = program.columns((levels, stations, intervals))
        self._running = program.equations(
            (1, on_charger), (-1, self.charging), equal=np.zeros(self.charging.shape)
        )
        charging_here = np.pad(on_charger, ((1, 0), (0, 0), (0, 1)), constant_values=ABSENT)
        charging_above = np.pad(on_charger, ((0, 1), (0, 0), (0, 1)), constant_values=ABSENT)
        # At each opening, a level holds what rested at it and what came down.
        self._balance = program.equations(
            (1, resting),
            (1, charging_here),
            (-1, earlier(resting)),
            (-1, earlier(charging_above)),
            equal=start[..., None] * (np.arange(intervals + 1) == 0),
        )

    def leaves(self, station: Ints, opening: Ints) -> Term:
        """Return the term by which a column takes a full battery from a station at an opening."""
        return 1, self._balance[0, station, opening]

    def joins(self, level: Ints, station: Ints, opening: Ints, share: ArrayLike) -> Term:
        """Return the term by which a column adds `share` of a battery at a level, unless it comes too late."""
        last = self._balance.shape[2] - 1
        rows = self._balance[level, station, np.minimum(opening, last)]
        return -np.asarray(share), np.where(opening <= last, rows, ABSENT)

    def tighten(self, dual: Floats) -> None:
        """Raise the duals of the depleted batteries, in place, to the true cost of such a battery at these prices.

        The solver leaves them lower wherever its solution has no battery, which makes swaps there look cheap.
        The raised duals are still feasible, and their objective is no lower.
        """
        cost, price = dual[self._balance], -dual[self._running]
        cost[1:, :, -1] = 0
        for k in reversed(range(price.shape[1])):
            cost[1:, :, k] = np.minimum(cost[1:, :, k + 1], price[:, k] + cost[:-1, :, k + 1])
        dual[self._balance] = cost

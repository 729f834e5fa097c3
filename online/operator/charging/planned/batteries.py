"""The stations' batteries as a flow through time, by level: how many intervals on a charger each still needs.

In an interval a battery rests, or takes a charger and drops one level. Only level 0 is stock. A battery that needs
x intervals counts at level floor(x + U), with U uniform on [0, 1): partly at each whole level next to x. So the
energy is exact, and what a full battery costs depends on which batteries there are to fill, and on when they came.
"""

import numpy as np
from numpy.typing import ArrayLike

from online.arrays import Floats, Ints
from online.operator.charging.planned.program import ABSENT, Program, Term, earlier


def by_level(need: Floats, levels: int) -> Floats:
    """How many of these batteries count at each level from 0 to `levels`."""
    low, part = np.divmod(np.minimum(need, levels), 1)
    at = low.astype(np.int64)
    counts = np.bincount(at, 1 - part, levels + 2) + np.bincount(at + 1, part, levels + 2)
    return counts[: levels + 1].astype(float)


class Batteries:
    """Arrays are by level, station and opening. There is one more opening than there are intervals.

    `start` is what there is at the first. With a `stride` above 1, a level is that many intervals of charging.
    """

    def __init__(
        self,
        program: Program,
        start: Floats,
        chargers: Ints,
        intervals: int,
        *,
        cost: ArrayLike,
        stock_cost: float = 0,
        stride: float = 1,
    ) -> None:
        levels, stations = len(start) - 1, len(chargers)
        self.charging = program.columns((stations, intervals), cost=cost, upper=chargers[:, None])
        """How many chargers run at each station, as a mean over the interval. Each costs `cost`."""
        is_stock = np.arange(levels + 1)[:, None, None] == 0
        self.resting = program.columns((levels + 1, stations, intervals + 1), cost=stock_cost * is_stock)
        """After the opening's commits. Level 0 is the stock."""
        busy = program.columns((levels, stations, intervals))
        program.equations((1, busy), (-1, self.charging), equal=np.zeros(self.charging.shape))
        here = np.pad(busy, ((1, 0), (0, 0), (0, 1)), constant_values=ABSENT)
        above = np.pad(busy, ((0, 1), (0, 0), (0, 1)), constant_values=ABSENT)
        self._balance = program.equations(
            (1, self.resting),
            (1, here),
            (-1, earlier(self.resting)),
            (1 / stride - 1, earlier(here)),
            (-1 / stride, earlier(above)),
            equal=start[..., None] * (np.arange(intervals + 1) == 0),
        )

    def leaves(self, station: Ints, opening: Ints) -> Term:
        """For a column that takes a full battery."""
        return 1, self._balance[0, station, opening]

    def joins(self, level: Ints, station: Ints, opening: Ints, share: ArrayLike) -> Term:
        """For a column that brings a depleted one."""
        last = self._balance.shape[2] - 1
        rows = self._balance[level, station, np.minimum(opening, last)]
        return -np.asarray(share), np.where(opening <= last, rows, ABSENT)

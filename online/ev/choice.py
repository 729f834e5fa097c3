"""An EV's best response to prices: the station in its range with the least travel cost plus price."""

from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.ev.travel import in_range
from online.protocol.messages import NONE, WAIT


@dataclass(frozen=True)
class Drivers:
    """Any number of EVs. Each row decides alone, from its own data and the prices that it hears."""

    travel_cost: Floats
    """EV by station, infinite out of range."""

    @classmethod
    def at(cls, distance_km: Floats, range_km: Floats, cost_per_km: float) -> "Drivers":
        cost = np.full(distance_km.shape, np.inf)
        return cls(np.multiply(cost_per_km, distance_km, out=cost, where=in_range(distance_km, range_km[:, None])))

    def margin(self, rows: Ints, price: Floats, margin: float) -> Floats:
        """The posted `margin` where the best choice beats every other by more than that, and 0 elsewhere."""
        total = self.travel_cost[rows] + price
        rivals = (total <= total.min(axis=1, keepdims=True) + margin).sum(axis=1) - 1
        return np.where(rivals == 0, margin, 0.0)

    def choose(self, rows: Ints, price: Floats, may_wait: Bools | None = None, wait_price: float = 0.0) -> Ints:
        """The station that each of these rows chooses, or `WAIT`, or `NONE`. A tie goes to the first station.

        `price` has an entry for each station, or else a row of them for each EV.
        """
        total = self.travel_cost.take(rows, axis=0)
        total += price
        station: Ints = total.argmin(axis=1)
        best = total[np.arange(len(rows)), station]
        if may_wait is not None:
            station[may_wait & (wait_price < best)] = WAIT
        station[np.isinf(best)] = NONE
        return station

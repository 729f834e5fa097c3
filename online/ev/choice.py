"""The EVs' side. Positions and ranges stay here: all that leaves is the number of a station."""

from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.protocol.messages import NONE, WAIT


def distances_km(xy_km: Floats, station_xy_km: Floats, detour: float = 1.0) -> Floats:
    """Row by station: the straight line, times the detour factor."""
    dx, dy = xy_km[:, :1] - station_xy_km[:, 0], xy_km[:, 1:] - station_xy_km[:, 1]
    return detour * np.sqrt(dx * dx + dy * dy)


@dataclass(frozen=True)
class Drivers:
    """Any number of EVs. Each row decides alone, from its own data and the prices that it hears."""

    travel_cost: Floats
    """EV by station, infinite out of range."""

    @classmethod
    def at(cls, distance_km: Floats, range_km: Floats, cost_per_km: float) -> "Drivers":
        return cls(np.where(distance_km <= range_km[:, None], cost_per_km * distance_km, np.inf))

    def margin(self, rows: Ints, price: Floats, margin: float) -> Floats:
        """The posted `margin` where the best choice beats every other by more than that, and 0 elsewhere."""
        total = self.travel_cost[rows] + price
        rivals = (total <= total.min(axis=1, keepdims=True) + margin).sum(axis=1) - 1
        return np.where(rivals == 0, margin, 0.0)

    def choose(self, rows: Ints, price: Floats, may_wait: Bools | None = None, wait_price: float = 0.0) -> Ints:
        """argmin over the stations in range of travel cost plus price; on a tie, the first of them."""
        total = self.travel_cost.take(rows, axis=0)
        total += price
        station: Ints = total.argmin(axis=1)
        best = total[np.arange(len(rows)), station]
        if may_wait is not None:
            station[may_wait & (wait_price < best)] = WAIT
        station[np.isinf(best)] = NONE
        return station

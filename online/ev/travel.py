"""The travel model: how far it is from a position to each station, and how long the drive takes.

Every distance and drive time in the product comes from here, except the auditor's, which works out its own.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from online.arrays import Bools, Floats, Ints

_ROWS_AT_ONCE = 50_000


class TravelModel(Protocol):
    """Positions are rows of x and y in km. A distance and its time are infinite where no road leads."""

    def distance_km(self, xy_km: Floats) -> Floats:
        """The driving distance from each position to each station."""

    def drive_s(self, xy_km: Floats) -> Floats:
        """The driving time from each position to each station."""

    def trip(self, xy_km: Floats, station: Ints) -> tuple[Floats, Floats]:
        """The distance in km and the time in seconds from each position to its own entry of `station`."""

    def usual_drive_s(self, distance_km: Floats) -> Floats:
        """About how long such distances take, for an estimate that knows no position."""


@dataclass(frozen=True, eq=False)
class StraightLines:
    """Roads are `detour` times as long as the straight line, and are all driven at one speed."""

    station_xy_km: Floats
    detour: float
    speed_kmh: float

    def distance_km(self, xy_km: Floats) -> Floats:
        return self.detour * straight_km(xy_km[:, None], self.station_xy_km)

    def drive_s(self, xy_km: Floats) -> Floats:
        return self.usual_drive_s(self.distance_km(xy_km))

    def trip(self, xy_km: Floats, station: Ints) -> tuple[Floats, Floats]:
        distance_km = self.detour * straight_km(xy_km, self.station_xy_km[station])
        return distance_km, self.usual_drive_s(distance_km)

    def usual_drive_s(self, distance_km: Floats) -> Floats:
        return 3600 * distance_km / self.speed_kmh


def straight_km(from_km: Floats, to_km: Floats) -> Floats:
    """The straight-line distance between points whose last axis is x and y. The other axes broadcast."""
    dx, dy = from_km[..., 0] - to_km[..., 0], from_km[..., 1] - to_km[..., 1]
    distance_km: Floats = np.sqrt(dx * dx + dy * dy)
    return distance_km


def in_range(distance_km: Floats, range_km: Floats) -> Bools:
    """No range, not even an unlimited one, covers a trip that has no route."""
    return (distance_km <= range_km) & (distance_km < np.inf)


def nearest_station(travel: TravelModel, xy_km: Floats) -> tuple[Ints, Ints]:
    """The positions from which a road leads to some station, and the nearest station to each of those.

    They are found in parts, so that a long trace fits in memory.
    """
    parts = map(travel.distance_km, np.array_split(xy_km, 1 + len(xy_km) // _ROWS_AT_ONCE))
    nearest = np.concatenate([np.where(km.min(axis=1) < np.inf, km.argmin(axis=1), -1) for km in parts])
    return np.flatnonzero(nearest >= 0), nearest[nearest >= 0]

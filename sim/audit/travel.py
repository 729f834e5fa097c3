"""The auditor's own measure of a trip, in a straight line or by road.

The log has where an EV asked. One that moves sets out from anywhere within `roam_km` of there, and a position may
be equally near two nodes. So a trip is known only between bounds.
"""

from math import dist
from typing import NamedTuple, Protocol

from scenarios.scenario import Scenario

Point = tuple[float, float]


class Trip(NamedTuple):
    """Bounds over the places from which there is a route. If there is none, `least_km` is infinite."""

    least_km: float
    most_km: float
    least_s: float
    most_s: float
    sure: bool = True
    """Whether there is a route from every place at which the EV may be."""


class Travel(Protocol):
    def trip(self, place: Point, station: int, roam_km: float = 0.0) -> Trip: ...

    def least_s(self, trip: Trip, driven_km: float) -> float:
        """The least time that this trip takes, given the distance that the log states."""

    def outcomes_out_of_reach(self, place: Point) -> set[str]:
        """How a request from here may end if it reaches no station."""

    def longest_drive_s(self) -> tuple[float, float]:
        """Bounds on the longest drive from one station to another, of those that are possible."""


def roam_km_of(scenario: Scenario) -> float:
    return scenario.config.faults.move_km if scenario.config.faults.move else 0.0


class Lines:
    def __init__(self, scenario: Scenario) -> None:
        self._fleet, self._stations = scenario.config.fleet, scenario.station_xy_km.tolist()

    def trip(self, place: Point, station: int, roam_km: float = 0.0) -> Trip:
        km = [self._fleet.detour * (dist(place, self._stations[station]) + way * roam_km) for way in (-1, 1)]
        return Trip(km[0], km[1], 3600 * km[0] / self._fleet.speed_kmh, 3600 * km[1] / self._fleet.speed_kmh)

    def least_s(self, trip: Trip, driven_km: float) -> float:
        return 3600 * driven_km / self._fleet.speed_kmh

    def outcomes_out_of_reach(self, place: Point) -> set[str]:
        return {"out_of_range"}

    def longest_drive_s(self) -> tuple[float, float]:
        longest_km = self._fleet.detour * max(dist(a, b) for a in self._stations for b in self._stations)
        return (3600 * longest_km / self._fleet.speed_kmh,) * 2

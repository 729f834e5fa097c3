"""The plane on which distances are measured, in km: given as such, or a map of latitude and longitude."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from online.arrays import Floats
from online.errors import InputError

EARTH_RADIUS_KM = 6371.0088
MAX_RADIUS_KM = 450.0
"""Stations lie within this of their centre. The map stretches by (r / R)^2 / 6, which is 0.083% here."""


@dataclass(frozen=True)
class Projection:
    """Plain kilometres, or with a `centre` (lat, lon), the azimuthal equidistant projection about it.

    x points east and y north. The projection has no seam at the date line or the poles, and keeps every
    distance from the centre, so a point on another continent is far away on the plane too.
    """

    centre: tuple[float, float] | None = None

    @property
    def geographic(self) -> bool:
        """Whether positions are given as latitude and longitude."""
        return self.centre is not None

    def project(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        """The points' x and y in km, along a last axis of length 2."""
        east, north, up = np.moveaxis(_directions(lat, lon) @ self._axes().T, -1, 0)
        distance_km = EARTH_RADIUS_KM * np.arctan2(np.hypot(east, north), up)
        bearing = np.arctan2(east, north)
        return np.stack([distance_km * np.sin(bearing), distance_km * np.cos(bearing)], axis=-1)

    def degrees(self, xy_km: Floats) -> tuple[Floats, Floats]:
        """The latitudes and longitudes that `project` takes to these points."""
        angle = np.hypot(*xy_km.T) / EARTH_RADIUS_KM
        east, north = xy_km.T / EARTH_RADIUS_KM * np.sinc(angle / np.pi)
        x, y, z = (np.column_stack([east, north, np.cos(angle)]) @ self._axes()).T
        return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))

    def _axes(self) -> Floats:
        """East, north and up at the centre."""
        if self.centre is None:
            raise InputError("a position is given as lat and lon, but the stations as x_km and y_km")
        lat, lon = self.centre
        return _directions([0.0, lat + 90, lat], [lon + 90, lon, lon])


def _directions(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """Unit vectors from the centre of the Earth."""
    phi, lam = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


class Placed(Protocol):
    """A station as the scenario gives it."""

    @property
    def id(self) -> str: ...
    @property
    def x_km(self) -> float | None: ...
    @property
    def y_km(self) -> float | None: ...
    @property
    def lat(self) -> float | None: ...
    @property
    def lon(self) -> float | None: ...


def locate(stations: Sequence[Placed]) -> tuple[Projection, Floats]:
    """The plane that suits these stations, and their positions on it. Kilometres win if all have both."""
    km = np.array([(station.x_km, station.y_km) for station in stations], dtype=float).reshape(-1, 2)
    degrees = np.array([(station.lat, station.lon) for station in stations], dtype=float).reshape(-1, 2)
    has_km, has_degrees = np.isfinite(km).all(axis=1), np.isfinite(degrees).all(axis=1)
    if has_km.all():
        return Projection(), km
    for station, placed in zip(stations, has_km | has_degrees, strict=True):
        if not placed:
            raise InputError(f"station {station.id!r} needs x_km and y_km, or lat and lon")
    if not has_degrees.all():
        raise InputError(
            f"station {stations[has_degrees.argmin()].id!r} has x_km and y_km but station "
            f"{stations[has_km.argmin()].id!r} has lat and lon; give all of them the same way"
        )
    _check_degrees(stations, degrees)
    plane = _centred_on(_directions(*degrees.T).mean(axis=0))
    xy_km = plane.project(*degrees.T)
    if np.hypot(*xy_km.T).max() > MAX_RADIUS_KM:
        raise _outlier(stations, degrees)
    return plane, xy_km


def _centred_on(direction: Floats) -> Projection:
    x, y, z = direction
    return Projection((float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))))


def _check_degrees(stations: Sequence[Placed], degrees: Floats) -> None:
    for station, (lat, lon) in zip(stations, degrees, strict=True):
        if abs(lat) > 90 or not -180 <= lon <= 360:
            hint = "; lat and lon look swapped" if abs(lon) <= 90 and abs(lat) <= 180 else ""
            raise InputError(f"station {station.id!r}: lat {lat:g}, lon {lon:g} is not on the globe{hint}")


def _outlier(stations: Sequence[Placed], degrees: Floats) -> InputError:
    """Blame the station farthest from the median one, which a single bad position cannot move."""
    plane = _centred_on(np.median(_directions(*degrees.T), axis=0))
    distance_km = np.hypot(*plane.project(*degrees.T).T)
    worst = int(distance_km.argmax())
    lat, lon = degrees[worst]
    others_km = plane.project(*np.delete(degrees, worst, axis=0).T)
    swapped = np.hypot(*(others_km - plane.project(lon, lat)).T).min() < MAX_RADIUS_KM
    cause = "lat and lon look swapped" if swapped else f"the limit is {MAX_RADIUS_KM:.0f} km"
    return InputError(
        f"station {stations[worst].id!r} (lat {lat:g}, lon {lon:g}) is {distance_km[worst]:,.0f} km "
        f"from the middle of the stations; {cause}"
    )

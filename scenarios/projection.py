"""Map latitude and longitude to the plane, in km, on which distances are measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from online.arrays import Bools, Floats
from online.errors import InputError
from scenarios.reading.schema import Station

EARTH_RADIUS_KM = 6371.0088
MAX_RADIUS_KM = 450.0
"""Stations must lie this near their centre. The map stretches by (r / R)^2 / 6, which is 0.083% here."""


@dataclass(frozen=True)
class Projection:
    """The azimuthal equidistant projection about `centre` (lat, lon), or with no centre, plain kilometres.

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
        east, north, up = np.moveaxis(_unit_vectors(lat, lon) @ self._axes().T, -1, 0)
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
        """Return the unit vectors that point east, north and up at the centre."""
        if self.centre is None:
            raise InputError("a position is given as lat and lon, but the stations as x_km and y_km")
        lat, lon = self.centre
        return _unit_vectors([0.0, lat + 90, lat], [lon + 90, lon, lon])


def _unit_vectors(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """Return the unit vectors from the centre of the Earth to these points."""
    phi, lam = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def on_globe(lat: Floats, lon: Floats) -> Bools:
    """Mark the valid coordinates. Longitudes may run from -180 to 180, or from 0 to 360."""
    return (np.abs(lat) <= 90) & (lon >= -180) & (lon <= 360)


def locate(stations: Sequence[Station]) -> tuple[Projection, Floats]:
    """Choose a projection and return the stations' positions on it. If all give km, their degrees are ignored."""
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
    for station, (lat, lon), valid in zip(stations, degrees, on_globe(*degrees.T), strict=True):
        if not valid:
            hint = "; lat and lon look swapped" if abs(lon) <= 90 and abs(lat) <= 180 else ""
            raise InputError(f"station {station.id!r}: lat {lat:g}, lon {lon:g} is not on the globe{hint}")
    projection = _centred_on(_unit_vectors(*degrees.T).mean(axis=0))
    xy_km = projection.project(*degrees.T)
    if np.hypot(*xy_km.T).max() > MAX_RADIUS_KM:
        raise _outlier_error(stations, degrees)
    return projection, xy_km


def _centred_on(direction: Floats) -> Projection:
    x, y, z = direction
    return Projection((float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))))


def _outlier_error(stations: Sequence[Station], degrees: Floats) -> InputError:
    """Name the station that is farthest from the median position, which one bad position cannot move."""
    projection = _centred_on(np.median(_unit_vectors(*degrees.T), axis=0))
    distance_km = np.hypot(*projection.project(*degrees.T).T)
    worst = int(distance_km.argmax())
    lat, lon = degrees[worst]
    others_km = projection.project(*np.delete(degrees, worst, axis=0).T)
    swapped = np.hypot(*(others_km - projection.project(lon, lat)).T).min() < MAX_RADIUS_KM
    cause = "lat and lon look swapped" if swapped else f"the limit is {MAX_RADIUS_KM:.0f} km"
    return InputError(
        f"station {stations[worst].id!r} (lat {lat:g}, lon {lon:g}) is {distance_km[worst]:,.0f} km "
        f"from the middle of the stations; {cause}"
    )

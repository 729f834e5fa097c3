"""Bring a map's coordinates to the plane of the stations, and refuse those that cannot belong there."""

import re
from pathlib import Path

import numpy as np

from online.arrays import Floats
from online.errors import InputError
from scenarios.projection import Projection

_FARTHEST_KM = 100.0
"""How far the middle of the stations may be from the rectangle around the map."""
_UTM_CODE = re.compile(r"epsg:+(?:32(?P<half>[67])(?P<wgs>[0-5]\d|60)|258(?P<etrs>2[89]|3[0-7]))\b")
_UTM_PARAMETERS = re.compile(r"\+proj=utm\b.*\+zone=(\d\d?)\b")


def require_degrees(path: Path, projection: Projection) -> None:
    if not projection.geographic:
        raise InputError(
            f"{path}: the map is in latitude and longitude, but the stations have x_km and y_km; "
            "give the stations lat and lon instead"
        )


def check_near_stations(path: Path, lat: Floats, lon: Floats, projection: Projection) -> None:
    def gap_km(xy_km: Floats) -> float:
        return float(np.hypot(*np.clip(0, xy_km.min(axis=0), xy_km.max(axis=0))))

    xy_km = projection.project(lat, lon)
    if gap_km(xy_km) > _FARTHEST_KM:
        nearest = np.hypot(*xy_km.T).argmin()
        swapped = gap_km(projection.project(lon, lat)) <= _FARTHEST_KM
        raise InputError(
            f"{path}: the map is {np.hypot(*xy_km[nearest]):,.0f} km from the middle of the stations, "
            f"at lat {lat[nearest]:.3f}, lon {lon[nearest]:.3f}"
            + ("; lat and lon look swapped, in the map or in the stations" if swapped else "")
        )


def utm_zone(crs: str) -> int | None:
    """Return the UTM zone that a coordinate system names, negative for the southern grid."""
    if code := _UTM_CODE.search(crs.lower()):
        return int(code["wgs"] or code["etrs"]) * (-1 if code["half"] == "7" else 1)
    if (parameters := _UTM_PARAMETERS.search(crs)) and re.search("WGS84|GRS80|NAD83", crs):
        return int(parameters[1]) * (-1 if "+south" in crs else 1)
    return None


def utm_degrees(xy_m: Floats, zone: int) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes of UTM points on WGS 84, by Krüger's series, to about a millimetre."""
    n = 1 / (2 * 298.257223563 - 1)  # This is the third flattening.
    radius_m = 0.9996 * 6_378_137 / (1 + n) * (1 + n**2 / 4)
    plane = (xy_m[:, 1] - (10_000_000 if zone < 0 else 0) + 1j * (xy_m[:, 0] - 500_000)) / radius_m
    betas = (n / 2 - 2 * n**2 / 3 + 37 * n**3 / 96, n**2 / 48 + n**3 / 15, 17 * n**3 / 480)
    deltas = (2 * n - 2 * n**2 / 3 - 2 * n**3, 7 * n**2 / 3 - 8 * n**3 / 5, 56 * n**3 / 15)
    with np.errstate(all="ignore"):  # A point far off the grid becomes NaN, which the caller refuses.
        sphere = plane - sum(beta * np.sin(2 * j * plane) for j, beta in enumerate(betas, 1))
        conformal = np.arcsin(np.sin(sphere.real) / np.cosh(sphere.imag))
        lat = conformal + sum(delta * np.sin(2 * j * conformal) for j, delta in enumerate(deltas, 1))
        from_meridian = np.arctan2(np.sinh(sphere.imag), np.cos(sphere.real))
    return np.degrees(lat), (6 * abs(zone) - 3 + np.degrees(from_meridian)) % 360 - 180

"""The columns that say where something is, and the checks that a recorded position is believable."""

import numpy as np

from online.arrays import Bools, Floats
from scenarios.projection import Projection
from scenarios.reading.inputs.skipped import Screen
from scenarios.reading.tables import Column, Table
from scenarios.reading.tables.header import header_key

KM_PER_MILE = 1.609344
MAX_GPS_DISTANCE_KM = 100.0
"""From the nearest station, by default. Recorded latitudes and longitudes beyond it are bad fixes."""
MAX_PLANE_DISTANCE_KM = 1000.0
"""The same for positions in km, which someone has worked out and so are doubted less."""

_ORIGINS = ("pickup", "origin", "o", "start", "from", "request", "gps", "location", "position", "pos")


def _prefixed(*names: str) -> tuple[str, ...]:
    return (*names, *(f"{origin}_{name}" for origin in _ORIGINS for name in names))


def _length(axis: str, compass: str) -> Column:
    aliases = (*_prefixed(f"{axis}_km"), f"{compass}_km", axis)
    return Column(f"{axis}_km", aliases, scaled={f"{axis}_m": 1e-3, f"{axis}_mi": KM_PER_MILE})


POSITION = (
    _length("x", "east"),
    _length("y", "north"),
    Column("lat", (*_prefixed("lat", "latitude"), "latitud", "breitengrad")),
    Column("lon", (*_prefixed("lon", "lng", "long", "longitude"), "longitud", "längengrad")),
)


def states_km(table: Table) -> bool:
    """Whether the x column's header has a unit. A bare `x` may hold metres or degrees."""
    return "x_km" in table and (header_key(table.headers["x_km"]) != "x" or "x_km" in table.dialect.columns)


def note_assumed_km(table: Table) -> None:
    """Say so if x and y are used without a stated unit."""
    if not states_km(table):
        table.note("x and y are read as km; name them x_m and y_m for metres, or lon and lat for degrees")


def position_columns(table: Table, plane: Projection) -> tuple[str, str]:
    """The pair of columns that goes with the stations' kind of position."""
    km, degrees = ("x_km", "y_km"), ("lat", "lon")
    ours, theirs = (degrees, km) if plane.geographic else (km, degrees)
    if not any(name in table for name in ours) and all(name in table for name in theirs):
        found = " and ".join(repr(table.headers[name]) for name in theirs)
        raise table.header_error(
            f"positions here are {' and '.join(theirs)} (columns {found}), but the stations have "
            f"{' and '.join(ours)}; give both the same way, or correct this with `columns`"
        )
    table.require(*ours)
    if ours == km:
        note_assumed_km(table)
    return ours


def screen_positions(
    screen: Screen, first: Floats, second: Floats, plane: Projection, station_xy_km: Floats, limit_km: float | None
) -> Floats:
    """The rows' positions on the plane, from x and y or lat and lon. Unbelievable ones are skipped."""
    if limit_km is None:
        limit_km = MAX_GPS_DISTANCE_KM if plane.geographic else MAX_PLANE_DISTANCE_KM
    too_far = f"more than {limit_km:g} km from every station"
    if not plane.geographic:
        xy_km = np.column_stack([first, second])
        screen.skip(~_near(xy_km, screen.kept, station_xy_km, limit_km), too_far)
        return xy_km

    lat, lon = first, second
    screen.skip((lat == 0) & (lon == 0), "position is 0,0")
    xy_km = plane.project(lat, lon)
    on_globe = _on_globe(lat, lon)
    near = _near(xy_km, screen.kept & on_globe, station_xy_km, limit_km)
    if (suspect := screen.kept & ~near & _on_globe(lon, lat)).any():
        swapped = _near(plane.project(lon, lat), suspect, station_xy_km, limit_km)
        if swapped.sum() > near.sum():
            row = int(swapped.argmax())
            raise screen.table.error(
                row,
                None,
                f"latitude and longitude are swapped, here or in the stations: lat {lat[row]:g}, "
                f"lon {lon[row]:g} is near a station only the other way round; exchange them with `columns`",
            )
        screen.skip(swapped, "latitude and longitude are swapped")
    screen.skip(~on_globe, "position is not on the globe")
    screen.skip(~near, too_far)
    return xy_km


def _on_globe(lat: Floats, lon: Floats) -> Bools:
    return (np.abs(lat) <= 90) & (lon >= -180) & (lon <= 360)


def _near(xy_km: Floats, among: Bools, station_xy_km: Floats, limit_km: float) -> Bools:
    """Which of these points are within the limit of some station. The first station settles most of them."""
    far = np.flatnonzero(among)
    for station in station_xy_km:
        with np.errstate(over="ignore"):
            far = far[np.hypot(*(xy_km[far] - station).T) > limit_km]
    near = among.copy()
    near[far] = False
    return near

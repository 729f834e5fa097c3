"""The columns that give a position, and the checks that a recorded position is plausible."""

import numpy as np

from online.arrays import Bools, Floats
from scenarios.projection import Projection, on_globe
from scenarios.reading.inputs.row_filter import RowFilter
from scenarios.reading.tables import Column, InputTable
from scenarios.reading.tables.header import header_key

KM_PER_MILE = 1.609344
MAX_GPS_DISTANCE_KM = 100.0
"""By default, a latitude and longitude this far from every station is taken for a bad GPS fix."""
MAX_PLANE_DISTANCE_KM = 1000.0
"""The default limit for positions in km is wider, because someone has computed them."""

_PREFIXES = ("pickup", "origin", "o", "start", "from", "request", "gps", "location", "position", "pos")


def _prefixed(*names: str) -> tuple[str, ...]:
    return (*names, *(f"{prefix}_{name}" for prefix in _PREFIXES for name in names))


def _axis_column(axis: str, compass: str) -> Column:
    aliases = (*_prefixed(f"{axis}_km"), f"{compass}_km", axis)
    return Column(f"{axis}_km", aliases, scaled={f"{axis}_m": 1e-3, f"{axis}_mi": KM_PER_MILE})


POSITION_COLUMNS = (
    _axis_column("x", "east"),
    _axis_column("y", "north"),
    Column("lat", (*_prefixed("lat", "latitude"), "latitud", "breitengrad")),
    Column("lon", (*_prefixed("lon", "lng", "long", "longitude"), "longitud", "längengrad")),
)


def has_length_unit(table: InputTable) -> bool:
    """Whether the x column's header has a unit. A bare `x` may hold metres or degrees."""
    return "x_km" in table and (header_key(table.headers["x_km"]) != "x" or "x_km" in table.dialect.columns)


def note_assumed_km(table: InputTable) -> None:
    """Add a note that x and y are read as km, unless their header states a unit."""
    if not has_length_unit(table):
        table.note("x and y are read as km; name them x_m and y_m for metres, or lon and lat for degrees")


def position_columns(table: InputTable, projection: Projection) -> tuple[str, str]:
    """Return the two position columns to read: degrees if the stations are in degrees, and otherwise km."""
    km, degrees = ("x_km", "y_km"), ("lat", "lon")
    ours, theirs = (degrees, km) if projection.geographic else (km, degrees)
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


def filter_positions(
    rows: RowFilter,
    first: Floats,
    second: Floats,
    projection: Projection,
    stations_km: Floats,
    limit_km: float | None,
) -> Floats:
    """Return the rows' positions in km, from x and y or from lat and lon. Skip the implausible rows."""
    if limit_km is None:
        limit_km = MAX_GPS_DISTANCE_KM if projection.geographic else MAX_PLANE_DISTANCE_KM
    too_far = f"more than {limit_km:g} km from every station"
    if not projection.geographic:
        xy_km = np.column_stack([first, second])
        rows.skip(~_near(xy_km, rows.kept, stations_km, limit_km), too_far)
        return xy_km

    lat, lon = first, second
    rows.skip((lat == 0) & (lon == 0), "position is 0,0")
    xy_km = projection.project(lat, lon)
    valid = on_globe(lat, lon)
    near = _near(xy_km, rows.kept & valid, stations_km, limit_km)
    if (suspect := rows.kept & ~near & on_globe(lon, lat)).any():
        swapped = _near(projection.project(lon, lat), suspect, stations_km, limit_km)
        if swapped.sum() > near.sum():
            row = int(swapped.argmax())
            raise rows.table.error(
                row,
                None,
                f"latitude and longitude are swapped, here or in the stations: lat {lat[row]:g}, "
                f"lon {lon[row]:g} is near a station only the other way round; exchange them with `columns`",
            )
        rows.skip(swapped, "latitude and longitude are swapped")
    rows.skip(~valid, "position is not on the globe")
    rows.skip(~near, too_far)
    return xy_km


def _near(xy_km: Floats, among: Bools, stations_km: Floats, limit_km: float) -> Bools:
    """Mark the points of `among` that are within `limit_km` of a station. Most pass at the first station."""
    far = np.flatnonzero(among)
    for station in stations_km:
        with np.errstate(over="ignore"):
            far = far[np.hypot(*(xy_km[far] - station).T) > limit_km]
    near = among.copy()
    near[far] = False
    return near

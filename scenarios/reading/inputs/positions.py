"""The columns that give a position, and the checks that a recorded position is plausible."""

import numpy as np

from online.arrays import Bools, Floats
from scenarios.projection import Projection, on_globe
from scenarios.reading.inputs.row_filter import RowFilter
from scenarios.reading.tables import Column, InputTable

MAX_GPS_DISTANCE_KM = 100.0
"""By default, a latitude and longitude this far from every station is taken for a bad GPS fix."""
MAX_PLANE_DISTANCE_KM = 1000.0
"""The default limit for positions in km is wider, because someone has computed them."""

_PREFIXES = (
    "pickup",
    "origin",
    "o",
    "start",
    "from",
    "request",
    "gps",
    "location",
    "position",
    "pos",
    "address_info",
)


def _prefixed(*names: str) -> tuple[str, ...]:
    return (*names, *(f"{prefix}_{name}" for prefix in _PREFIXES for name in names))


def _axis_column(axis: str, compass: str) -> Column:
    aliases = (*_prefixed(f"{axis}_km"), f"{compass}_km", axis)
    return Column(f"{axis}_km", aliases, units=["km"])


POSITION_COLUMNS = (
    _axis_column("x", "east"),
    _axis_column("y", "north"),
    Column("lat", (*_prefixed("lat", "latitude"), "latitud", "breitengrad"), units=["deg"]),
    Column("lon", (*_prefixed("lon", "lng", "long", "longitude"), "longitud", "längengrad"), units=["deg"]),
)


def has_length_unit(table: InputTable) -> bool:
    """Whether the x column's header has a unit. A bare `x` may hold metres or degrees."""
    return table.unit("x_km") is not None or bool(table.wanted.named.get("x_km"))


def note_assumed_km(table: InputTable) -> None:
    """Add a note that x and y are read as km, unless their header states a unit."""
    if not has_length_unit(table):
        metres = table.dialect.advice("units", {"x_km": "m", "y_km": "m"})
        table.note(f"x and y are read as km; for metres, set {metres}, and for degrees, name them lon and lat")


def position_columns(table: InputTable, projection: Projection) -> tuple[str, str]:
    """Return the two position columns to read: degrees if the stations are in degrees, and otherwise km."""
    km, degrees = ("x_km", "y_km"), ("lat", "lon")
    ours, theirs = (degrees, km) if projection.geographic else (km, degrees)
    if not any(name in table for name in ours) and all(name in table for name in theirs):
        found = " and ".join(repr(table.headers[name]) for name in theirs)
        # On a map, x is the longitude.
        advice = table.wanted.advice(
            {a: table.header_or_number(b) for a, b in zip(ours, theirs[::-1], strict=True)}
        )
        raise table.header_error(
            f"positions here are {' and '.join(theirs)} (columns {found}), but the stations have "
            f"{' and '.join(ours)}; give both the same way, or if the headers mislead, set {advice}"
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
            row, table = int(swapped.argmax()), rows.table
            advice = table.wanted.advice(
                {"lat": table.header_or_number("lon"), "lon": table.header_or_number("lat")}
            )
            raise table.error(
                row,
                None,
                f"latitude and longitude are swapped, here or in the stations: lat {lat[row]:g}, "
                f"lon {lon[row]:g} is near a station only the other way round; if it is here, set {advice}",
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

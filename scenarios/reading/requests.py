"""A scenario's requests: read from its trace or generated, and checked against the rest of it."""

from collections.abc import Sequence
from datetime import timedelta
from math import ceil
from pathlib import Path

import numpy as np

from online.arrays import Floats
from online.errors import InputError
from online.ev.travel import nearest_station
from scenarios.calendar import Calendar
from scenarios.demand import Demand, from_trace, generate
from scenarios.projection import Projection
from scenarios.reading.inputs.row_filter import Skipped
from scenarios.reading.inputs.strays import YEAR_S, find_strays
from scenarios.reading.inputs.trace import Trace, read_trace
from scenarios.reading.schema import MAX_INTERVALS, MAX_REQUESTS, Place
from scenarios.scenario import Layout


def read_demand(
    path: Path, layout: Layout, notes: list[str], *, need_time: bool
) -> tuple[Calendar, Demand, tuple[Skipped, ...]]:
    time, wanted = layout.config.time, layout.config.demand
    trace = read_trace(
        path,
        wanted,
        projection=layout.projection,
        station_xy_km=layout.station_xy_km,
        start=time.start,
        zone=time.zone,
        interval_s=layout.interval_s,
        window=(wanted.since, wanted.until),
        max_distance_km=wanted.max_distance_km,
        need_time=need_time,
    )
    notes += trace.notes
    if need_time and not wanted.read_as:
        _check_strays(path, trace, layout, notes)
    if trace.outside_window:
        notes.append(f"{wanted.trace}: {trace.outside_window:,} rows are outside the time window")
    return trace.calendar, from_trace(trace, layout.config), trace.skipped


def _check_strays(path: Path, trace: Trace, layout: Layout, notes: list[str]) -> None:
    """Name a request that lies far from the rest, and refuse it if the run would idle for years because of it."""
    time, wanted = layout.config.time, layout.config.demand
    if (strays := find_strays(trace.time_s)) is None or (time.intervals and not strays.early):
        return
    row, rest_s = int(strays.rows.argmax()), trace.time_s[~strays.rows]
    if strays.early:
        advice = f"since = {trace.calendar.moment(rest_s[0]).date()}"
    else:
        advice = f"until = {trace.calendar.moment(rest_s[-1]).date() + timedelta(days=1)}"
    message = (
        f"{path}, {trace.row_word} {trace.lines[row]}: {trace.calendar.iso(trace.time_s[row])} "
        f"{strays.describe()}; correct it, or leave it out with `{advice}`"
    )
    meant = (wanted.since or time.start) if strays.early else wanted.until
    if strays.gap_s > 5 * YEAR_S and not meant:
        raise InputError(message)
    notes.append(message)


def generate_demand(layout: Layout, intervals: int | None) -> Demand:
    wanted, label = layout.config.demand, layout.source.label
    hours = wanted.hours or (intervals or 0) * layout.interval_s / 3600
    if wanted.per_hour and np.mean(wanted.per_hour) * hours > MAX_REQUESTS:
        raise InputError(f"{label}: demand.per_hour gives over {MAX_REQUESTS:,} requests, the limit")
    spots = centres(wanted.hot_spots, layout.projection, f"{label}: demand.hot_spots")
    return generate(layout.config, layout.calendar, hours, layout.station_xy_km, spots)


def within_the_run(demand: Demand, layout: Layout, intervals: int | None, notes: list[str]) -> Demand:
    """The requests that are made before the last interval ends."""
    label, iso, ends_s = layout.source.label, layout.calendar.iso, (intervals or np.inf) * layout.interval_s
    if late := int((demand.time_s >= ends_s).sum()):
        if late == len(demand) and layout.config.demand.trace is not None:
            raise InputError(
                f"{label}: time.start and time.intervals end the run at {iso(ends_s)}, "
                f"but the trace begins at {iso(demand.time_s[0])}"
            )
        notes.append(f"{late:,} requests come after the last of time.intervals, and are left out")
        demand = demand.first(len(demand) - late)
    if demand.time_s.max(initial=0.0) > MAX_INTERVALS * layout.interval_s:
        raise InputError(
            f"{label}: the requests span over {MAX_INTERVALS:,} intervals, the limit; "
            "select a part with demand.since and demand.until"
        )
    return demand


def beyond_the_hold(demand: Demand, layout: Layout) -> list[str]:
    """A note if the default hold is too short for some requests to reach even their nearest station."""
    if layout.config.scheduler.hold_min is not None:
        return []
    travel = layout.travel
    # Nearly all requests can reach the first station in time, and then no other has to be tried.
    far = np.flatnonzero(travel.trip(demand.xy_km, np.zeros(len(demand), np.int64))[1] >= layout.hold_s)
    routed, nearest = nearest_station(travel, demand.xy_km[far])
    distance_km, drive_s = travel.trip(demand.xy_km[far[routed]], nearest)
    drive_s = drive_s[(drive_s >= layout.hold_s) & (distance_km <= demand.range_km[far[routed]])]
    if not len(drive_s):
        return []
    return [
        f"the default hold of {layout.hold_s / 60:g} minutes is too short for {len(drive_s):,} of the requests "
        f"to reach any station; scheduler.hold_min = {15 * (1 + ceil(drive_s.max() / 900))} gives them time"
    ]


def centres(places: Sequence[Place], projection: Projection, where: str, *, optional: bool = False) -> Floats:
    """The position of each place on the map. If they are `optional`, a place with none gets NaN."""
    centres = np.full((len(places), 2), np.nan)
    for i, place in enumerate(places):
        given = (place.x_km, place.y_km, place.lat, place.lon)
        if place.x_km is not None and place.y_km is not None:
            centres[i] = place.x_km, place.y_km
        elif place.lat is not None and place.lon is not None and projection.geographic:
            centres[i] = projection.project(place.lat, place.lon)
        elif not optional or any(value is not None for value in given):
            raise InputError(f"{where}.{i + 1}: needs x_km and y_km, or lat and lon if the stations have them")
    return centres

"""A scenario with every input read and checked. Nothing here imports a solver."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from online.arrays import Floats, Ints
from online.errors import InputError
from online.ev.travel import StraightLines, nearest_station
from online.utility.balanced.feeder import Feeder
from scenarios.calendar import DEFAULT_START, Calendar, time_zone
from scenarios.demand import Demand, from_trace, generate
from scenarios.projection import Projection, locate
from scenarios.reading.grid import build_feeder, bus_index
from scenarios.reading.inputs.history import read_history
from scenarios.reading.inputs.links import read_links
from scenarios.reading.inputs.profile import Profile, read_profile
from scenarios.reading.inputs.skipped import Skipped
from scenarios.reading.inputs.stations import read_station_rows
from scenarios.reading.inputs.trace import read_trace
from scenarios.reading.schema import MAX_INTERVALS, MAX_REQUESTS, MAX_STATIONS, Config, Place, Station
from scenarios.reading.source import Source
from scenarios.reading.validation import suggestion, validate
from scenarios.scenario import Scenario


def load(
    source: Source,
    *,
    need_time: bool = True,
    recorded: tuple[Calendar, Demand] | None = None,
    with_feeder: bool = True,
) -> Scenario:
    """With `recorded`, those requests take the place of the scenario's own.

    A party that may not know the grid turns `with_feeder` off, and gets an empty feeder and a flat profile.
    """
    config = source.config()
    feeder = build_feeder(source, config) if with_feeder else Feeder("", (), (), (), ())
    notes = list(feeder.notes)
    stations, station_bus = _read_stations(source, config, feeder if with_feeder else None, notes)
    try:
        plane, station_xy_km = locate(stations)
    except InputError as error:
        raise InputError(f"{source.label}: {error}") from error

    time, wanted, interval_s = config.time, config.demand, 60 * config.time.interval_min
    intervals = time.intervals
    if intervals is None and wanted.per_hour is not None and wanted.hours is None:
        intervals = ceil(86_400 / interval_s)
    skipped: tuple[Skipped, ...] = ()
    if recorded is not None:
        calendar, demand = recorded
    elif wanted.trace is not None:
        trace = read_trace(
            source.path("demand.trace", wanted.trace),
            wanted,
            plane=plane,
            station_xy_km=station_xy_km,
            start=time.start,
            zone=time.zone,
            interval_s=interval_s,
            window=(wanted.since, wanted.until),
            max_distance_km=wanted.max_distance_km,
            need_time=need_time,
        )
        calendar, demand, skipped = trace.calendar, from_trace(trace, config), trace.skipped
        notes += trace.notes
        if trace.outside_window:
            notes.append(f"{wanted.trace}: {trace.outside_window:,} rows are outside the time window")
    else:
        calendar = Calendar(time.start or DEFAULT_START, time_zone(time.zone))
        hours = wanted.hours or (intervals or 0) * interval_s / 3600
        if wanted.per_hour and np.mean(wanted.per_hour) * hours > MAX_REQUESTS:
            raise InputError(f"{source.label}: demand.per_hour gives over {MAX_REQUESTS:,} requests, the limit")
        spots = _centres(wanted.hot_spots, plane, f"{source.label}: demand.hot_spots")
        demand = generate(config, calendar, hours, station_xy_km, spots)

    if intervals is not None and need_time and (late := int((demand.time_s >= intervals * interval_s).sum())):
        if late == len(demand) and wanted.trace is not None:
            raise InputError(
                f"{source.label}: time.start and time.intervals end the run at "
                f"{calendar.iso(intervals * interval_s)}, but the trace begins at {calendar.iso(demand.time_s[0])}"
            )
        notes.append(f"{late:,} requests come after the last of time.intervals, and are left out")
        demand = demand.first(len(demand) - late)
    last_s = float(demand.time_s.max(initial=0.0))
    if need_time and last_s > MAX_INTERVALS * interval_s:
        raise InputError(
            f"{source.label}: the requests span over {MAX_INTERVALS:,} intervals, the limit; "
            "select a part with demand.since and demand.until"
        )
    profile, links = Profile.flat(), None
    if with_feeder and (table := config.grid.profile) is not None:
        profile = read_profile(source.path("grid.profile", table.file), table, calendar)
    if (table := config.network.links) is not None:
        links = read_links(source.path("network.links", table.file), table, calendar, last_s + interval_s)
    notes += [*profile.notes, *(links.notes if links else ())]
    history_per_hour = None
    if (table := config.forecast.history) is not None:
        history_per_hour = read_history(
            source.path("forecast.history", table.file),
            table,
            calendar=calendar,
            plane=plane,
            station_xy_km=station_xy_km,
            travel=StraightLines(station_xy_km, config.fleet.detour, config.fleet.speed_kmh),
            trace=source.path("demand.trace", wanted.trace) if wanted.trace else None,
            notes=notes,
        )
    if (config.scheduler.method, config.scheduler.charging) == ("nearest", "planned"):
        notes.append(
            "nearest has no operator to plan for it, so it charges at once whatever scheduler.charging says"
        )
    blackout_xy_km = _centres(config.faults.blackouts, plane, f"{source.label}: faults.blackouts", optional=True)
    scenario = Scenario(
        source=source,
        config=config,
        feeder=replace(feeder, name=config.grid.feeder),
        stations=stations,
        station_bus=station_bus,
        station_xy_km=station_xy_km,
        blackout_xy_km=blackout_xy_km,
        plane=plane,
        calendar=calendar,
        profile=profile,
        links=links,
        demand=demand,
        history_per_hour=history_per_hour,
        intervals=intervals,
        skipped=skipped,
        notes=tuple(notes),
    )
    return replace(scenario, notes=(*notes, *_beyond_the_hold(scenario))) if need_time else scenario


def _beyond_the_hold(scenario: Scenario) -> list[str]:
    """A note if the default hold is too short for some requests to reach even their nearest station."""
    if scenario.config.scheduler.hold_min is not None:
        return []
    demand, travel = scenario.demand, scenario.travel
    # Nearly all requests can reach the first station in time, and then no other has to be tried.
    far = travel.trip(demand.xy_km, np.zeros(len(demand), np.int64))[1] >= scenario.hold_s
    distance_km, drive_s = travel.trip(demand.xy_km[far], nearest_station(travel, demand.xy_km[far]))
    drive_s = drive_s[(drive_s >= scenario.hold_s) & (distance_km <= demand.range_km[far])]
    if not len(drive_s):
        return []
    return [
        f"the default hold of {scenario.hold_s / 60:g} minutes is too short for {len(drive_s):,} of the requests "
        f"to reach any station; scheduler.hold_min = {15 * (1 + ceil(drive_s.max() / 900))} gives them time"
    ]


def _read_stations(
    source: Source, config: Config, feeder: Feeder | None, notes: list[str]
) -> tuple[tuple[Station, ...], Ints]:
    listed = [(f"{source.label}: stations.{n}", station) for n, station in enumerate(config.stations, 1)]
    if (table := config.stations_file) is not None:
        path = source.path("stations", table.file)
        rows = [(f"{path}, line {line}", row) for line, row in read_station_rows(path, table, notes)]
        if len(rows) > MAX_STATIONS:
            raise InputError(f"{path}: {len(rows):,} stations; a scenario takes {MAX_STATIONS:,}")
        listed = [(where, validate(Station, row, where)) for where, row in rows]
    if not listed:
        raise InputError(f"{source.label}: stations is missing; add [[stations]] tables, or name a file")
    ids: set[str] = set()
    for where, station in listed:
        if station.id in ids:
            raise InputError(f"{where}: the id {station.id!r} is used twice")
        ids.add(station.id)
    if vague := sum("batteries" not in station.model_fields_set for _, station in listed):
        notes.append(f"{vague} stations give no `batteries`, and get {Station.model_fields['batteries'].default}")
    for number, outage in enumerate(config.faults.station_outages, 1):
        if outage.station not in ids:
            hint = suggestion(outage.station, sorted(ids)) or "use a station's id"
            raise InputError(
                f"{source.label}: faults.station_outages.{number}: no station {outage.station!r}; {hint}"
            )
    buses = np.array([bus_index(feeder, station.bus, where) if feeder else 0 for where, station in listed])
    return tuple(station for _, station in listed), buses


def _centres(places: Sequence[Place], plane: Projection, where: str, *, optional: bool = False) -> Floats:
    centres = np.full((len(places), 2), np.nan)
    for i, place in enumerate(places):
        given = (place.x_km, place.y_km, place.lat, place.lon)
        if place.x_km is not None and place.y_km is not None:
            centres[i] = place.x_km, place.y_km
        elif place.lat is not None and place.lon is not None and plane.geographic:
            centres[i] = plane.project(place.lat, place.lon)
        elif not optional or any(value is not None for value in given):
            raise InputError(f"{where}.{i + 1}: needs x_km and y_km, or lat and lon if the stations have them")
    return centres

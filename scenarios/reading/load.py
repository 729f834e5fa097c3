"""Read and check the files that a scenario names. Nothing here imports a solver."""

from dataclasses import fields, replace
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from online.arrays import Floats, Ints
from online.errors import InputError
from online.utility.grid import Conditions
from online.utility.unbalanced.feeder import UnbalancedFeeder
from scenarios.calendar import DEFAULT_START, Calendar, time_zone
from scenarios.demand import Demand
from scenarios.projection import locate
from scenarios.reading.feeders import AnyFeeder
from scenarios.reading.grid import NO_FEEDER, build_feeder, bus_index, sun_at_night
from scenarios.reading.inputs.history import read_history
from scenarios.reading.inputs.links import read_links
from scenarios.reading.inputs.profile import Profile, read_profile
from scenarios.reading.inputs.row_filter import Skipped
from scenarios.reading.inputs.scales import Bases
from scenarios.reading.inputs.stations import read_station_rows
from scenarios.reading.requests import beyond_the_hold, centres, generate_demand, read_demand, within_the_run
from scenarios.reading.road_layout import build_roads, stranded_requests
from scenarios.reading.schema import MAX_ROUNDS, MAX_STATIONS, Config, Station
from scenarios.reading.source import Source
from scenarios.reading.tariff import build_tariff, span_of
from scenarios.reading.unbalanced_grid import background_notes
from scenarios.reading.validation import options_under, suggestion, validate
from scenarios.scenario import Layout, OperatorInputs, Scenario, UtilityInputs


def load(
    source: Source,
    *,
    need_time: bool = True,
    recorded: tuple[Calendar, Demand] | None = None,
    with_feeder: bool = True,
) -> Scenario:
    """Read a whole scenario. With `recorded`, those requests take the place of its own.

    A single interval does not `need_time` in its trace. The live fleet may know neither the grid nor the
    tariff, so it turns `with_feeder` off, and gets an empty feeder, a flat profile and no tariff.
    """
    config = source.config()
    feeder = build_feeder(source, config) if with_feeder else NO_FEEDER
    notes = [*feeder.notes, *source.notes]
    tables = (
        config.stations_file,
        config.grid and config.grid.profile,
        config.demand,
        config.network.links,
        config.forecast.history,
    )
    if any(table and table.read_as for table in tables):
        notes.append(
            "tables are read as release 0.1.0 read them, which may mistake units and times; unset `read_as`"
        )
    layout, station_bus = _read_layout(source, config, feeder, notes)
    layout = replace(layout, roads=build_roads(layout, notes))

    intervals, skipped = config.time.intervals, tuple[Skipped, ...]()
    if intervals is None and config.demand.per_hour is not None and config.demand.hours is None:
        intervals = ceil(86_400 / layout.interval_s)
    trace = None
    if recorded is not None:
        calendar, demand = recorded
    elif config.demand.trace is not None:
        trace = source.path("demand.trace", config.demand.trace)
        with options_under("demand"):
            calendar, demand, skipped = read_demand(trace, layout, notes, need_time=need_time)
    else:
        calendar, demand = layout.calendar, generate_demand(layout, intervals)
    layout = replace(layout, calendar=calendar)
    if need_time:
        demand = within_the_run(demand, layout, intervals, notes)

    last_request_s = float(demand.time_s.max(initial=0.0))
    until_s = intervals * layout.interval_s if intervals else last_request_s
    profile, links = _read_profile(layout, feeder), None
    if (table := config.network.links) is not None:
        with options_under("network.links"):
            path = source.path("network.links", table.file)
            links = read_links(path, table, calendar, last_request_s + layout.interval_s)
    notes += [*profile.notes, *(links.notes if links else ())]
    if profile.ends_before(until_s):
        notes.append(
            f"grid.profile ends before the run, so its row of {calendar.iso(profile.times_s[-1])} holds on"
        )
    history_per_hour = _read_history(layout, trace, notes)
    if (config.scheduler.method, config.scheduler.charging) == ("nearest", "planned"):
        notes.append(
            "nearest has no operator to plan for it, so it charges at once whatever scheduler.charging says"
        )
    if config.faults.move or config.faults.random_choice or config.faults.false_margin:
        notes.append("some EVs move or answer falsely, so a gap_bound holds only for the schedule of the others")
    notes += stranded_requests(demand, layout)
    if need_time:
        notes += beyond_the_hold(demand, layout)
        notes += sun_at_night(feeder, profile, config.grid.pv_scale) if config.grid else []
    span = span_of(layout, intervals if need_time else 1, last_request_s)
    tariff = build_tariff(layout, notes, span) if with_feeder else None
    if config.tariff is None and not layout.has_grid:
        notes.append("with neither [grid] nor [tariff], energy costs nothing")
    where = f"{source.label}: faults.blackouts"
    scenario = Scenario(
        **_fields(layout),
        history_per_hour=history_per_hour,
        tariff=tariff,
        feeder=feeder,
        station_bus=station_bus,
        profile=profile,
        demand=demand,
        links=links,
        blackout_xy_km=centres(config.faults.blackouts, layout.projection, where, optional=True),
        intervals=intervals,
        skipped=skipped,
        notes=tuple(notes),
    )
    if isinstance(feeder, UnbalancedFeeder):
        notes += background_notes(feeder, [scenario.scaled(step) for step in profile.steps], source.label)
    return replace(scenario, notes=tuple(notes))


def load_operator(
    source: Source, calendar: Calendar | None = None, notes: list[str] | None = None, *, with_tariff: bool = True
) -> OperatorInputs:
    """Read the operator's part alone, with neither the feeder nor the demand. `calendar` replaces its own."""
    notes = [] if notes is None else notes
    layout, _ = _read_layout(source, source.config(), NO_FEEDER, notes)
    layout = replace(layout, calendar=calendar or layout.calendar, roads=build_roads(layout, notes))
    history_per_hour = _read_history(layout, None, notes)
    tariff = build_tariff(layout, notes) if with_tariff else None
    return OperatorInputs(**_fields(layout), history_per_hour=history_per_hour, tariff=tariff)


def load_utility(source: Source, calendar: Calendar | None = None) -> UtilityInputs:
    """Read the utility's part alone, without the demand. `calendar` replaces its own."""
    config = source.config()
    feeder = build_feeder(source, config)
    layout, station_bus = _read_layout(source, config, feeder, [])
    layout = replace(layout, calendar=calendar or layout.calendar)
    return UtilityInputs(
        **_fields(layout), feeder=feeder, station_bus=station_bus, profile=_read_profile(layout, feeder)
    )


def _fields(layout: Layout) -> dict[str, Any]:
    return {field.name: getattr(layout, field.name) for field in fields(layout)}


def _read_layout(source: Source, config: Config, feeder: AnyFeeder, notes: list[str]) -> tuple[Layout, Ints]:
    """The layout, and the index of each station's bus if there is a feeder."""
    stations, station_bus = _read_stations(source, config, feeder, notes)
    if (rounds := config.scheduler.max_rounds) > MAX_ROUNDS:
        notes.append(f"scheduler.max_rounds is {rounds:,}, but an interval stops at the limit of {MAX_ROUNDS:,}")
    try:
        projection, station_xy_km = locate(stations)
    except InputError as error:
        raise InputError(f"{source.label}: {error}") from error
    calendar = Calendar(config.time.start or DEFAULT_START, time_zone(config.time.zone))
    return Layout(source, config, stations, station_xy_km, projection, calendar, None), station_bus


def _read_profile(layout: Layout, feeder: AnyFeeder) -> Profile:
    grid = layout.config.grid
    if grid is None or feeder is NO_FEEDER or (table := grid.profile) is None:
        return Profile.flat()
    bases = Bases(dict(table.base.items()), feeder, Conditions(grid.load_scale, grid.price_scale, grid.pv_scale))
    with options_under("grid.profile"):
        return read_profile(layout.source.path("grid.profile", table.file), table, layout.calendar, bases)


def _read_history(layout: Layout, trace: Path | None, notes: list[str]) -> Floats | None:
    if (table := layout.config.forecast.history) is None:
        return None
    with options_under("forecast.history"):
        return read_history(layout.source.path("forecast.history", table.file), table, layout, trace, notes)


def _read_stations(
    source: Source, config: Config, feeder: AnyFeeder, notes: list[str]
) -> tuple[tuple[Station, ...], Ints]:
    listed = [(f"{source.label}: stations.{n}", station) for n, station in enumerate(config.stations, 1)]
    if (table := config.stations_file) is not None:
        path = source.path("stations", table.file)
        with options_under("stations"):
            has_grid = config.grid is not None
            lenient = has_grid and config.tariff is None
            read = read_station_rows(path, table, notes, bus=table.bus, need_bus=has_grid, lenient=lenient)
        rows = [(f"{path}, {place}", row) for place, row in read]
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
    buses = np.array([bus_index(feeder, station.bus, where) if feeder.buses else 0 for where, station in listed])
    return tuple(station for _, station in listed), buses

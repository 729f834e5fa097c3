"""Read the tables of a run that release 0.1.0 recorded as it read them, so that the run can still be checked."""

from typing import Any

from online.errors import InputError
from scenarios.calendar import Calendar
from scenarios.demand import Demand
from scenarios.reading.load import load
from scenarios.reading.source import Source


def with_first_tables(source: Source, calendar: Calendar) -> Source:
    """Set `read_as` for every table of the scenario, unless today's reading is the same."""
    tables = (
        key.removesuffix(".file").removesuffix(".trace") for key, _ in source.files() if key != "grid.feeder"
    )
    if (first := source.override({f"{key}.read_as": "0.1.0" for key in tables})) == source:
        return source
    return source if _meaning(source, calendar) == _meaning(first, calendar) else first


def _meaning(source: Source, calendar: Calendar) -> list[Any] | None:
    try:
        read = load(source, recorded=None if source.config().demand.trace else (calendar, Demand.empty()))
    except InputError:
        return None
    demand, links = read.demand, read.links
    arrays = [demand.time_s, demand.xy_km, demand.soc, demand.range_km, read.history_per_hour]
    arrays += [links.instants_s, links.measured_ms] if links else []
    steps = read.profile.times_s, read.profile.conditions
    return [read.calendar.iso(0), read.stations, steps, *(a.tobytes() for a in arrays if a is not None)]

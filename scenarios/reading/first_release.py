"""Read the inputs of a run that release 0.1.0 recorded as it read them, so that the run can still be checked."""

from dataclasses import replace
from typing import Any

from online.errors import InputError
from online.utility.balanced.feeder import Feeder
from scenarios.calendar import Calendar
from scenarios.demand import Demand
from scenarios.reading.grid import build_feeder
from scenarios.reading.load import load
from scenarios.reading.source import Source


def with_first_tables(source: Source, calendar: Calendar) -> Source:
    """Set `read_as` for every table of the scenario, unless today's reading is the same."""
    tables = (
        key.removesuffix(".file").removesuffix(".trace") for key, _ in source.files() if key != "grid.feeder"
    )
    if (first := source.override({f"{key}.read_as": "0.1.0" for key in tables})) == source:
        return source
    return source if _tables_as_read(source, calendar) == _tables_as_read(first, calendar) else first


def with_first_feeder(source: Source) -> Source:
    """Set `read_as` for the scenario's feeder, unless today's reading is the same."""
    first = source.override({"grid.read_as": "0.1.0"})
    then = _feeder_as_read(first)
    try:
        return source if _feeder_as_read(source) == then else first
    except InputError:
        return first


def _feeder_as_read(source: Source) -> Feeder:
    """The feeder without what makes no difference to a schedule."""
    feeder = build_feeder(source, source.config())
    assert isinstance(feeder, Feeder), "that release read no other kind"
    lines = tuple(replace(line, terminal_ratings=line.ratings) for line in feeder.lines)
    return replace(feeder, lines=lines, notes=())


def _tables_as_read(source: Source, calendar: Calendar) -> list[Any] | None:
    source = source.override({"grid.read_as": "0.1.0"})  # A feeder that is refused today must not hide the tables.
    try:
        read = load(source, recorded=None if source.config().demand.trace else (calendar, Demand.empty()))
    except InputError:
        return None
    demand, links = read.demand, read.links
    arrays = [demand.time_s, demand.xy_km, demand.soc, demand.range_km, read.history_per_hour]
    arrays += [links.instants_s, links.measured_ms] if links else []
    steps = read.profile.times_s, read.profile.conditions
    return [read.calendar.iso(0), read.stations, steps, *(a.tobytes() for a in arrays if a is not None)]

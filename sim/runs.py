"""Run a scenario into a folder, or resume a run that was cut short."""

import filecmp
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from online.errors import InputError
from online.operator.decision import Decision
from online.operator.methods import BUILT_IN
from scenarios.reading.load import load
from scenarios.reading.source import Source
from scenarios.scenario import Scenario
from sim.records import events
from sim.records.folder import INPUTS, claim, finish_claim, locked, source_with_recorded_feeder, stored_source
from sim.records.log import Event, EventLog, LogReader, writing
from sim.records.release import recorded_before
from sim.records.replay_check import Divergence, ReplayCheck
from sim.records.tables import write_tables
from sim.simulation import Progress, Simulation
from sim.world.channel import Channel

_RECORDED = "recorded"
"""A folder among a replay's inputs. It logs the requests replayed, which the scenario may no longer give."""
_NOT_REPEATED = ("messages", "named", "approved_mw", "states", "stock_value")
"""What a resume does not work out again, and what rests on the solver's last digits."""


def run(
    scenario: Scenario,
    folder: Path,
    *,
    force: bool = False,
    progress: Progress | None = None,
    channel: Channel | None = None,
    watch: Callable[[Event], None] | None = None,
    keep_requests: bool = False,
    stop_after: int | None = None,
) -> dict[str, Any]:
    """Write the log, the inputs and the tables, and return the summary.

    `keep_requests` saves the requests with the inputs. `stop_after` cuts the run short after so many intervals.
    """
    simulation = Simulation(scenario, channel)
    add_inputs = partial(_save_requests, scenario) if keep_requests else None
    with locked(folder):
        claim(folder, scenario.source, force=force, add_inputs=add_inputs)
        with writing(folder, watch=watch) as log:
            simulation.run(log, progress, stop_after=stop_after)
        return write_tables(folder)


def resume(
    folder: Path, source: Source | None = None, *, progress: Progress | None = None
) -> tuple[dict[str, Any], str | None]:
    """Finish a run, and return its summary with a warning if the log's last line was torn.

    The world is run again from the start on the recorded decisions, which is quick, and then goes on.
    `source`, if given, must be the run's own scenario.
    """
    if folder.is_dir():
        with locked(folder):
            finish_claim(folder)
            if (folder / INPUTS).exists():
                return _resume(folder, source, progress)
    if source is None:
        raise InputError(f"{folder}: it has no {INPUTS}/, so no run has begun there; name the SCENARIO as well")
    return run(load(source), folder, progress=progress), None


def source_as_run(folder: Path) -> Source:
    """A run's stored scenario, with any default that has changed since set to the value that the run had."""
    source, log = source_with_recorded_feeder(folder), LogReader(folder)
    if source.config().scheduler.hold_min is None and recorded_before(next(iter(log), {}), "0.2.0"):
        # Release 0.1.0 sized the default hold from the requests' positions. Any of its decisions shows the result.
        with log.reporting_damage():
            for event in log.whole():
                if event["event"] in ("decision", "idle"):
                    decision = event["states"][0] if event["event"] == "idle" else event
                    hold_min = round((decision["expires_s"] - decision["committed_s"]) / 60)
                    return source.override({"scheduler.hold_min": hold_min})
    return source


def stored_scenario(folder: Path) -> Scenario:
    """The scenario that the run in this folder began with."""
    source = source_as_run(folder)
    if not (folder / INPUTS / _RECORDED).is_dir():
        return load(source)
    return recorded_scenario(source, LogReader(folder / INPUTS / _RECORDED))


def recorded_scenario(source: Source, log: LogReader) -> Scenario:
    """A scenario with the requests of a log in place of its own."""
    start = log.start
    with log.reporting_damage():
        calendar, projection, skipped = (
            events.calendar_of(start),
            events.projection_of(start),
            events.skipped_of(start),
        )
        demand = events.demand_of(log.whole())
    scenario = replace(load(source, recorded=(calendar, demand)), skipped=skipped)
    if projection is None or projection == scenario.projection:
        return scenario
    if projection.geographic != scenario.projection.geographic:
        form = "lat and lon" if projection.geographic else "x_km and y_km"
        raise InputError(f"{source.label}: the recorded requests have {form}, so the stations need these too")
    # The map is centred on the stations, so it moves with them.
    xy_km = scenario.projection.project(*projection.degrees(scenario.demand.xy_km))
    return replace(scenario, demand=replace(scenario.demand, xy_km=xy_km))


def _save_requests(scenario: Scenario, inputs: Path) -> None:
    (inputs / _RECORDED).mkdir()
    count = len(scenario.demand)
    with writing(inputs / _RECORDED) as log:
        log("start", **events.start_event(scenario, 0.0, sees_positions=False))
        for first in range(0, count, 10_000):
            log("requests", **events.requests_event(scenario.demand, np.arange(first, min(first + 10_000, count))))
        log("end")


def _resume(folder: Path, source: Source | None, progress: Progress | None) -> tuple[dict[str, Any], str | None]:
    stored, log = stored_source(folder), LogReader(folder).scan()
    if source is not None and (key := _difference(source, stored)) and _difference(source, source_as_run(folder)):
        raise InputError(f"{folder}: this run has another {key} than {source.label}; resume it with no scenario")
    if log.finished:
        return write_tables(folder), log.torn
    if log.whole_events and "live" in log.start:
        raise InputError(f"{folder}: a live run cannot be resumed in simulation")
    scenario = stored_scenario(folder)
    simulation, method = Simulation(scenario), scenario.config.scheduler.method
    check = ReplayCheck(LogReader(folder).whole(), strict=True, ignoring=_NOT_REPEATED)
    os.truncate(log.path, log.whole_bytes)
    # A user's method may keep state of its own, so it has to see every interval again. `nearest` is quick anyway.
    # So does a coordinator that answers at once, whose prices follow from every request so far.
    stateless = method in BUILT_IN and method != "nearest" and not scenario.answers_at_once
    recorded = _decisions(folder) if stateless else None
    try:
        with log.path.open("a", encoding="utf-8", newline="") as file:
            simulation.run(EventLog(file, written=log.whole_events, check=check.compare), progress, recorded)
    except Divergence as where:
        raise InputError(
            f"{folder}: cannot be resumed, since its inputs no longer give its record ({where}); "
            "run it again with --force"
        ) from None
    return write_tables(folder), log.torn


def _decisions(folder: Path) -> Iterator[Decision]:
    log = LogReader(folder)
    with log.reporting_damage():
        yield from events.decisions_of(log)


def _difference(given: Source, stored: Source) -> str | None:
    """The first key on which two scenarios differ. Files are compared by their contents."""
    files = [dict(source.files()) for source in (given, stored)]
    for key in sorted({*files[0], *files[1]}):
        if key not in files[0] or key not in files[1]:
            return key
        if flattened := given.flattened(key, files[0][key]):
            if flattened != stored.flattened(key, files[1][key]):
                return key
            continue
        ours, theirs = given.contents(key, files[0][key]), stored.contents(key, files[1][key])
        if len(ours) != len(theirs) or not all(map(partial(filecmp.cmp, shallow=False), ours, theirs)):
            return key
    nameless = [source.override(dict.fromkeys(files[0], "?")).config().model_dump() for source in (given, stored)]
    for table, a in nameless[0].items():
        if a != (b := nameless[1][table]):
            both = isinstance(a, dict) and isinstance(b, dict)
            return f"{table}.{next(key for key in a if a[key] != b[key])}" if both else table
    return None

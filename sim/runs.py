"""Run a scenario into a folder, or resume a run that was cut short."""

import filecmp
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from online.decision import Decision
from online.errors import InputError
from online.methods import BUILT_IN
from sim.records.events import decisions_of
from sim.records.folder import INPUTS, claim, stored_source
from sim.records.log import LOG_NAME, Event, EventLog, LogReader
from sim.records.tables import write_tables
from sim.scenario.load import Scenario, load
from sim.scenario.source import Source
from sim.simulation import Progress, Simulation
from sim.world.fates import Fates


def run(
    scenario: Scenario,
    folder: Path,
    *,
    force: bool = False,
    progress: Progress | None = None,
    fates: Fates | None = None,
    watch: Callable[[Event], None] | None = None,
) -> dict[str, Any]:
    """Write the log, the inputs and the tables, and return the summary."""
    simulation = Simulation(scenario, fates)
    claim(folder, scenario.source, force=force)
    with (folder / LOG_NAME).open("a", encoding="utf-8", newline="") as file:
        simulation.run(EventLog(file, watch=watch), progress)
    return write_tables(folder)


def resume(
    folder: Path, source: Source | None = None, *, progress: Progress | None = None
) -> tuple[dict[str, Any], str | None]:
    """The summary, and a warning if the log's last line was torn. `source`, if given, must be the run's own.

    The world is run again from the start on the recorded decisions, which is quick, and then goes on.
    """
    if source is not None and not (folder / INPUTS).exists():
        unborn = (folder / LOG_NAME).is_file() and not (folder / LOG_NAME).stat().st_size
        return run(load(source), folder, force=unborn, progress=progress), None
    stored, log = stored_source(folder), LogReader(folder).scan()
    if source is not None and (key := _difference(source, stored)):
        raise InputError(f"{folder}: this run has another {key} than {source.label}; resume it with no scenario")
    if not log.finished:
        scenario = load(stored)
        simulation, method = Simulation(scenario), scenario.config.scheduler.method
        os.truncate(log.path, log.whole_bytes)
        # A user's method may keep state of its own, so it has to see every interval again.
        stateless = method in BUILT_IN and method != "nearest"
        recorded: Iterator[Decision] | None = decisions_of(LogReader(folder)) if stateless else None
        with log.path.open("a", encoding="utf-8", newline="") as file:
            simulation.run(EventLog(file, written=log.whole_events), progress, recorded)
    return write_tables(folder), log.torn


def _difference(given: Source, stored: Source) -> str | None:
    """The first key on which two scenarios differ. Files are compared by their contents."""
    files = [dict(source.files()) for source in (given, stored)]
    for key in sorted({*files[0], *files[1]}):
        if key not in files[0] or key not in files[1]:
            return key
        ours, theirs = given.path(key, files[0][key]), stored.path(key, files[1][key])
        pairs = [(ours / file.name, file) for file in theirs.iterdir()] if theirs.is_dir() else [(ours, theirs)]
        if not all(a.is_file() and filecmp.cmp(a, b, shallow=False) for a, b in pairs):
            return key
    nameless = [source.override(dict.fromkeys(files[0], "?")).config().model_dump() for source in (given, stored)]
    for table, a in nameless[0].items():
        if a != (b := nameless[1][table]):
            both = isinstance(a, dict) and isinstance(b, dict)
            return f"{table}.{next(key for key in a if a[key] != b[key])}" if both else table
    return None

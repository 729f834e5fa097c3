"""Run a recorded run again from its folder alone, exactly or as a what-if."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.metadata import version
from math import ceil
from pathlib import Path
from typing import Any

from online.errors import InputError
from scenarios.scenario import Scenario
from sim.records.folder import stored_source
from sim.records.log import LogReader
from sim.records.replay_check import ReplayCheck
from sim.records.tape import Player
from sim.runs import recorded_scenario, run, stored_scenario
from sim.simulation import Progress
from sim.world.channel import FaultyChannel

_FIXED_BY_THE_RECORD = ("demand", "time.start", "time.zone")


@dataclass(frozen=True)
class Replayed:
    summary: dict[str, Any]
    what_if: bool
    divergence: str | None
    """Where an exact replay first left the record."""
    warnings: tuple[str, ...]


def replay(
    folder: Path,
    out: Path,
    settings: Mapping[str, Any] | None = None,
    *,
    force: bool = False,
    progress: Progress | None = None,
) -> Replayed:
    """With `settings` it is a what-if: the same requests, and faults drawn afresh from the seed."""
    if out.resolve() == folder.resolve():
        raise InputError(f"{out}: a replay cannot replace the run that it reads; choose another --out")
    log = LogReader(folder).scan()
    start, warnings = log.start, [log.torn] if log.torn else []
    if not log.finished:
        if not log.intervals:
            raise InputError(f"{log.path}: it was stopped in its first interval; finish it with `run --resume`")
        warnings.append(
            f"{folder}: the run was cut short, so only its first {log.intervals} intervals are replayed"
        )
    if settings:
        scenario = _what_if(folder, log, dict(settings))
        if "fleet.full_range_km" in settings:
            warnings.append("each recorded request keeps its own range, whatever fleet.full_range_km is now")
        summary = run(scenario, out, force=force, progress=progress, keep_requests=True)
        return Replayed(summary, True, None, (*warnings, *scenario.notes))

    if "live" in start:
        from sim.live.replay import replay_live

        summary, divergence = replay_live(log, out, force=force, progress=progress)
        return Replayed(summary, False, divergence, tuple(warnings))

    # A log that was cut short lacks the later requests, on which the default hold and idle stretches depend.
    scenario = recorded_scenario(stored_source(folder), log) if log.finished else stored_scenario(folder)
    witness = ReplayCheck(log.whole())
    summary = run(
        replace(scenario, notes=tuple(start.get("notes", ()))),
        out,
        force=force,
        progress=progress,
        channel=Player(log.whole(), FaultyChannel(scenario), witness.diverged),
        watch=witness.compare,
        keep_requests=True,
        stop_after=None if log.finished else log.intervals,
    )
    if witness.divergence and start.get("version") != version("gridswap"):
        warnings.append(f"gridswap {start.get('version')} made the record, and this is {version('gridswap')}")
    return Replayed(summary, False, witness.divergence, tuple(warnings))


def _what_if(folder: Path, log: LogReader, settings: dict[str, Any]) -> Scenario:
    for key in settings:
        if any(f"{key}.".startswith(f"{fixed}.") for fixed in _FIXED_BY_THE_RECORD):
            raise InputError(f"--set {key}: a replay keeps the recorded requests; use `run` to change them")
    stored = stored_source(folder)
    source = stored.override(settings)
    then, now = stored.config().time, source.config().time
    if "time.intervals" not in settings and (then.intervals or not log.finished):
        # It lasts as long as the record, whatever the length of its intervals.
        intervals = ceil(round(log.intervals * then.interval_min / now.interval_min, 9))
        source = source.override({"time.intervals": intervals})
    return recorded_scenario(source, log)

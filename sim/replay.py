"""Run a recorded run again from its folder alone, exactly or as a what-if.

An exact replay runs today's code on the recorded requests and message deliveries, and compares each event with the
record. Within one release a difference is an error. Methods and messages change between releases, so where today's
code parts from an earlier release's record, the replay follows the record instead, audits it, and says so.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path
from typing import Any

from online.errors import InputError
from scenarios.scenario import Scenario
from sim.audit import audit
from sim.records.folder import locked
from sim.records.log import LogReader, writing
from sim.records.release import recorded_before, this_release
from sim.records.replay_check import Divergence, ReplayCheck
from sim.records.tables import write_tables
from sim.records.tape import Player
from sim.runs import recorded_scenario, run, source_as_run, stored_scenario
from sim.simulation import Progress
from sim.world.channel import FaultyChannel

_FIXED_BY_THE_RECORD = ("demand", "time.start", "time.zone")


@dataclass(frozen=True)
class Replayed:
    summary: dict[str, Any]
    warnings: tuple[str, ...]
    what_if: bool = False
    divergence: str | None = None
    """Where an exact replay first left the record, which is an error."""
    followed_from: str | None = None
    """Where today's code would have left an earlier release's record, which was followed from there on."""


def replay(
    folder: Path,
    out: Path,
    settings: Mapping[str, Any] | None = None,
    *,
    force: bool = False,
    progress: Progress | None = None,
) -> Replayed:
    """With `settings` it is a what-if, on the same requests but with faults drawn afresh from the seed."""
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
        return Replayed(summary, (*warnings, *scenario.notes), what_if=True)

    is_older = recorded_before(start, this_release())
    check = ReplayCheck(log.whole(), strict=is_older)
    try:
        if "live" in start:
            from sim.live.replay import replay_live

            summary = replay_live(log, out, check, force=force, progress=progress)
        else:
            summary = _replay_simulation(log, out, check, force=force, progress=progress)
    except Divergence as where:
        return _follow(log, out, str(where), warnings)
    if is_older:  # The check allows for other last digits, which must not show in the recorded figures.
        summary = _copy_record(log, out)
    if check.divergence and start.get("version") != this_release():
        warnings.append(f"gridswap {start.get('version')} made the record, and this is {this_release()}")
    return Replayed(summary, tuple(warnings), divergence=check.divergence)


def _replay_simulation(
    log: LogReader, out: Path, check: ReplayCheck, *, force: bool, progress: Progress | None
) -> dict[str, Any]:
    # A log that was cut short lacks the later requests, on which the idle stretches depend.
    folder = log.path.parent
    scenario = recorded_scenario(source_as_run(folder), log) if log.finished else stored_scenario(folder)
    return run(
        replace(scenario, notes=tuple(log.start.get("notes", ()))),
        out,
        force=force,
        progress=progress,
        channel=Player(log.whole(), FaultyChannel(scenario), check.diverged),
        watch=check.compare,
        keep_requests=True,
        stop_after=None if log.finished else log.intervals,
    )


def _copy_record(log: LogReader, out: Path, **more: str) -> dict[str, Any]:
    """Give `out` the record's own events. They keep the record's version, since that release decided them."""
    with locked(out):
        with writing(out) as copy:
            for event in log.whole():
                name = event.pop("event")
                copy(name, **event | (more if name == "start" else {}))
        return write_tables(out)


def _follow(log: LogReader, out: Path, where: str, warnings: list[str]) -> Replayed:
    summary = _copy_record(log, out, followed_from=where)
    warnings.append(
        f"gridswap {log.start['version']} made this record, and {this_release()} would part from it at {where}; "
        "the replay follows the record from there"
    )
    if violations := audit(out).violations:
        warnings.append(f"the record does not pass today's audit: {violations[0]}")
    return Replayed(summary, tuple(warnings), followed_from=where)


def _what_if(folder: Path, log: LogReader, settings: dict[str, Any]) -> Scenario:
    for key in settings:
        if any(f"{key}.".startswith(f"{fixed}.") for fixed in _FIXED_BY_THE_RECORD):
            raise InputError(f"--set {key}: a replay keeps the recorded requests; use `run` to change them")
    stored = source_as_run(folder)
    source = stored.override(settings)
    then, now = stored.config().time, source.config().time
    if "time.intervals" not in settings and (then.intervals or not log.finished):
        # It lasts as long as the record, whatever the length of its intervals.
        intervals = ceil(round(log.intervals * then.interval_min / now.interval_min, 9))
        source = source.override({"time.intervals": intervals})
    return recorded_scenario(source, log)

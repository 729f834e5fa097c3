"""Run a recorded run again from its folder alone, exactly or as a what-if."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from online.errors import InputError
from sim.records.events import calendar_of, demand_of, skipped_of
from sim.records.folder import stored_source
from sim.records.log import Event, LogReader
from sim.records.tape import Player
from sim.runs import run
from sim.scenario.load import load
from sim.simulation import Progress
from sim.world.fates import FaultModel

_FIXED_BY_THE_RECORD = ("demand", "time.start", "time.zone")
_COMPARED = ("requests", "decision", "outcomes", "interval", "idle", "end")
_NOT_COMPARED = ("notes", "relaxation_residual")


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
    """With `settings` it is a what-if: the same requests, and faults drawn afresh from the same seed."""
    settings = dict(settings or {})
    if out.resolve() == folder.resolve():
        raise InputError(f"{out}: a replay cannot replace the run that it reads; choose another --out")
    for key in settings:
        if any(f"{key}.".startswith(f"{fixed}.") for fixed in _FIXED_BY_THE_RECORD):
            raise InputError(f"--set {key}: a replay keeps the recorded requests; use `run` to change them")
    log = LogReader(folder).scan()
    start, source = log.start, stored_source(folder).override(settings)
    warnings = [log.torn] if log.torn else []
    try:
        scenario = load(source, recorded=(calendar_of(start), demand_of(log.whole())))
        closed = sum(len(e["state"]) if e["event"] == "idle" else e["event"] == "interval" for e in log.whole())
        scenario = replace(scenario, skipped=skipped_of(start), notes=tuple(start["notes"]))
    except (KeyError, TypeError) as error:
        raise InputError(f"{log.path}: damaged; an event lacks {error}") from error
    if not log.finished:
        if not closed:
            raise InputError(
                f"{log.path}: the run was stopped in its first interval; finish it with `run --resume`"
            )
        warnings.append(f"{folder}: the run was cut short, so only its first {closed} intervals are replayed")
        intervals = math.ceil(closed * start["interval_s"] / scenario.interval_s)
        scenario = replace(scenario, intervals=intervals, source=source.override({"time.intervals": intervals}))
    if settings:
        return Replayed(run(scenario, out, force=force, progress=progress), True, None, tuple(warnings))
    witness = Witness(log.whole())
    fates = Player(log.whole(), FaultModel(scenario), witness.diverged)
    summary = run(scenario, out, force=force, progress=progress, fates=fates, watch=witness.compare)
    return Replayed(summary, False, witness.divergence, tuple(warnings))


class Witness:
    """Holds each new event against the recorded one, and keeps the first difference."""

    def __init__(self, recorded: Iterator[Event]) -> None:
        self.divergence: str | None = None
        self._recorded = (event for event in recorded if event["event"] in _COMPARED)
        self._interval = 0

    def diverged(self, where: str) -> None:
        self.divergence = self.divergence or where

    def compare(self, event: Event) -> None:
        if self.divergence or event["event"] not in _COMPARED:
            return
        recorded = next(self._recorded, None)
        if recorded is not None and (found := _first_difference(event, recorded, "")):
            self.diverged(f"interval {self._interval}, {recorded['event']}{found}")
        if event["event"] == "interval":
            self._interval += 1
        elif event["event"] == "idle":
            self._interval += len(event["state"])


def _first_difference(now: Any, then: Any, path: str) -> str | None:
    """Numbers may differ in their last digits, as they can between two kinds of processor."""
    if isinstance(now, dict) and isinstance(then, dict):
        pairs = [(now.get(key), then[key], f"{path}.{key}") for key in then if key not in _NOT_COMPARED]
    elif isinstance(now, list) and isinstance(then, list) and now != then:
        if len(now) != len(then):
            return f"{path}: {len(now)} entries, but the record has {len(then)}"
        pairs = [(a, b, f"{path}[{i}]") for i, (a, b) in enumerate(zip(now, then, strict=True))]
    else:
        close = (
            isinstance(now, float)
            and isinstance(then, float)
            and math.isclose(now, then, rel_tol=1e-7, abs_tol=1e-9)
        )
        return None if close or now == then else f"{path}: {now!r:.80}, but the record has {then!r:.80}"
    return next(filter(None, (_first_difference(*pair) for pair in pairs)), None)

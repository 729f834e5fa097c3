"""Replay a live run: the coordinator is given its tapes, and is restarted wherever it was in the record."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from online.protocol.clock import on_virtual_clock
from online.protocol.codec import unpack
from online.service.clock import Pace
from online.service.clock_bridge import OffTape, Playback
from online.service.journal import Journal, Step
from online.service.loop import Build, RealTimeLoop
from scenarios.deployment import build_operator
from sim.live.log_builder import LogBuilder
from sim.live.observations import Observations
from sim.records.folder import claim, locked, source_with_recorded_feeder
from sim.records.log import LogReader, writing
from sim.records.replay_check import ReplayCheck
from sim.records.tables import write_tables
from sim.runs import recorded_scenario, stored_scenario
from sim.simulation import Progress


def replay_live(
    log: LogReader, out: Path, check: ReplayCheck, *, force: bool = False, progress: Progress | None = None
) -> dict[str, Any]:
    """Return the summary. If the coordinator leaves its tape, `check` is told and the replay ends there."""
    start, source = log.start, source_with_recorded_feeder(log.path.parent)
    # A log that was cut short lacks the later requests, on which the value of the stock depends.
    scenario = recorded_scenario(source, log) if log.finished else stored_scenario(log.path.parent)
    scenario = replace(scenario, notes=tuple(start.get("notes", ())))
    with log.reporting_damage():
        observations = Observations.from_log(log.whole())
        steps = [unpack(Step, step) for seen in observations.by_interval for step in seen.steps]
        speed = float(start["live"]["speed"])
    service, build = build_operator(scenario, speed)

    def tell(interval: int) -> None:
        if progress:
            progress(interval + 1, len(observations.by_interval))

    with locked(out), Journal(None) as journal:
        claim(out, source, force=force)
        off_tape = on_virtual_clock(lambda: play(steps, build, service.pace, journal, tell))
        if off_tape is not None:
            del observations.by_interval[off_tape[0] :]
        with log.reporting_damage(), writing(out, watch=check.compare) as again:
            builder = LogBuilder(scenario, journal.commits(), journal.answers(), observations)
            builder.write(again, start["live"], finished=log.finished and off_tape is None)
        summary = write_tables(out)
    if off_tape is not None:
        check.diverged(f"interval {off_tape[0]}: {off_tape[1]}")
    return summary


async def play(
    steps: list[Step], build: Build, pace: Pace, journal: Journal, tell: Callable[[int], None]
) -> tuple[int, str] | None:
    """Run the coordinator on the recorded steps. If it leaves their tapes, return the interval and the cause."""
    playback = Playback()
    operator = RealTimeLoop(build, pace, playback, journal)
    for step in steps:
        if step.restarted:
            operator = RealTimeLoop(build, pace, playback, journal)
        playback.load(step.tape)
        try:
            await (operator.decide if step.decides else operator.follow_up)(step.interval)
            playback.finish()
        except OffTape as how:
            return step.interval + (not step.decides), str(how)
        tell(step.interval)
    return None

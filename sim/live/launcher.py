"""`gridswap live`: the three parties on loopback, each with a token of its own, and a run folder at the end."""

import random
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import trio

from online.errors import InputError
from online.service.access import issue
from online.service.clock import RunClock
from online.service.journal import Journal
from online.service.party_log import read_party_log
from online.service.process import run_until_stopped
from scenarios.deployment import build_operator, pace_of, timing_keys
from scenarios.parties import build_utility
from scenarios.scenario import Scenario
from sim.live.log_builder import LogBuilder, mark_as_live
from sim.live.observations import Observations
from sim.live.processes import Party
from sim.records.folder import INPUTS, RUN_FILES, claim, in_the_way, locked, remove
from sim.records.log import LOG_NAME, writing
from sim.records.tables import write_tables
from sim.simulation import Progress

WORK = "live"
"""In the run's folder: the journal, the diaries and the parties' logs. Nothing reads them afterwards."""
_LAST_WORDS_S = 5.0
"""How long the fleet has to hear that the run is over."""
_KILL_WITHIN = 1.5
"""Intervals, from when both victims are running."""


@dataclass(frozen=True)
class Launched:
    summary: dict[str, Any]
    kills: dict[str, int]
    """How often each party was killed, by whoever, and started again."""


def launch(
    scenario: Scenario,
    out: Path,
    *,
    speed: float = 1.0,
    connections: int = 8,
    kills: int = 0,
    force: bool = False,
    progress: Progress | None = None,
    warn: Callable[[str], None] = lambda _: None,
) -> Launched:
    """`kills` times, in turn, the coordinator or the utility is killed. After Ctrl-C, the run so far is kept."""
    scenario = _paced(scenario, speed, warn)
    build_operator(scenario, speed)
    build_utility(scenario)
    old_work = in_the_way(out, (*RUN_FILES, WORK), marker=LOG_NAME, force=force)
    with locked(out), tempfile.TemporaryDirectory() as private:
        claim(out, scenario.source, force=force)
        mark_as_live(out, scenario)
        remove([path for path in old_work if path.name == WORK])
        (work := out.absolute() / WORK).mkdir()
        troupe = _Troupe(scenario, work, Path(private) / "tokens", speed, connections)
        run_until_stopped(lambda stop: troupe.run(stop, kills, progress))

        with Journal(work / "journal.sqlite") as journal:
            commits = list(journal.commits())
            if not commits:
                raise InputError(f"{out}: the run was stopped before its first commit")
            intervals = commits[-1].decision.interval + 1
            if troupe.finished and scenario.intervals:
                intervals = scenario.intervals
            diaries = [*read_party_log(work / "fleet.jsonl"), *read_party_log(work / "utility.jsonl")]
            evidence = Observations.gather(journal, diaries, intervals, scenario.interval_s)
        killed = {"coordinator": troupe.serve.deaths, "utility": troupe.utility.deaths}
        live = {"speed": speed, "connections": min(connections, len(scenario.demand)), "kills": killed}
        builder = LogBuilder(scenario, commits, evidence)
        with writing(out) as log:
            builder.write(log, live, finished=troupe.finished)
        summary = write_tables(out)
    if not troupe.finished:
        warn(f"the run was stopped, and its first {intervals} intervals are kept")
    if missed := intervals - len(commits):
        warn(f"no coordinator was running for {missed} of the {intervals} intervals")
    if sum(killed.values()) < kills:
        warn(f"the run ended after {sum(killed.values())} of the {kills} kills")
    return Launched(summary, killed)


def _paced(scenario: Scenario, speed: float, warn: Callable[[str], None]) -> Scenario:
    """The scenario with the timing that it will really have, which is what the folder's inputs must say."""
    asked, pace = pace_of(scenario, 1e-9).policy, pace_of(scenario, speed)
    source = scenario.source.override(timing_keys(pace))
    if (asked.round_s, asked.deadline_s) != (pace.policy.round_s, pace.policy.deadline_s):
        warn(
            f"to leave real time for them at speed {speed:g}, a round lasts {pace.policy.round_s:g} s "
            f"and the deadline is {pace.policy.deadline_s:g} s"
        )
    return replace(scenario, source=source, config=source.config())


class _Troupe:
    def __init__(self, scenario: Scenario, work: Path, tokens: Path, speed: float, connections: int) -> None:
        self.finished = False
        self._scenario, self._speed = scenario, speed
        file = str(work.parent / INPUTS / "scenario.toml")

        def token(role: str) -> dict[str, str]:
            return {f"GRIDSWAP_{role.upper()}_TOKEN": issue(tokens, role, "*")}

        serve = ["serve", file, f"--journal={work / 'journal.sqlite'}", f"--tokens={tokens}", f"--speed={speed}"]
        serve += [
            f"--set=time.start={scenario.calendar.start.isoformat()}",
            f"--max-connections={2 * connections}",
        ]
        serve += [f"--set=time.intervals={scenario.intervals}"] if scenario.intervals else []
        serve += [f"--max-frame-kb={256 + int(scenario.batteries.max()) // 16}"]  # a report lists the batteries
        self.serve = Party([*serve, "--port=0"], work / "serve.log")
        utility = ["utility", file, f"--diary={work / 'utility.jsonl'}"]
        self.utility = Party(utility, work / "utility.log", token("utility"))
        fleet = ["fleet", file, f"--diary={work / 'fleet.jsonl'}", f"--connections={connections}"]
        self._fleet = Party(fleet, work / "fleet.log", token("ev") | token("station"))

    async def run(self, stop: trio.Event, kills: int, progress: Progress | None) -> None:
        async def play(party: Party) -> None:
            await party.run(restart=party is not self._fleet)
            self.finished |= party.last_word == "finished"
            if party is self.serve:
                with trio.move_on_after(_LAST_WORDS_S):
                    await stop.wait()
            if party is not self.utility:
                stop.set()

        async def direct() -> None:
            await self.serve.ready.wait()
            url = self.serve.last_word
            self.serve.arguments[-1] = f"--port={url.rpartition(':')[2]}"
            for party in (self.utility, self._fleet):
                party.arguments.append(f"--url={url}")
                playing.start_soon(play, party)
            await self.utility.ready.wait()
            await self._fleet.ready.wait()
            directing.start_soon(self._show, progress)
            await self._kill(kills)

        async with trio.open_nursery() as playing:
            playing.start_soon(play, self.serve)
            async with trio.open_nursery() as directing:
                directing.start_soon(direct)
                await stop.wait()
                directing.cancel_scope.cancel()
            for party in (self.serve, self.utility, self._fleet):
                party.stop()

    async def _kill(self, kills: int) -> None:
        """The moments are real ones, so no seed could repeat them. A replay does."""
        for victim in islice(cycle((self.serve, self.utility)), kills):
            await trio.sleep(random.uniform(0, _KILL_WITHIN * self._scenario.interval_s / self._speed))
            victim.kill()
            await victim.ready.wait()

    async def _show(self, progress: Progress | None) -> None:
        scenario, clock = self._scenario, RunClock(self._speed)
        expected = scenario.intervals or int(scenario.demand.time_s.max(initial=0) // scenario.interval_s) + 2
        clock.advance_to(0.0)
        while progress:
            progress(min(int(clock.now_s() // scenario.interval_s), expected), expected)
            await trio.sleep(0.5)

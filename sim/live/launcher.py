"""`gridswap live`: the parties on loopback, each with a token of its own, and a run folder at the end."""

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
from sim.live.processes import PartyProcess
from sim.records.folder import INPUTS, RUN_FILES, claim, in_the_way, locked, remove
from sim.records.log import LOG_NAME, writing
from sim.records.tables import write_tables
from sim.simulation import Progress

WORK = "live"
"""The subfolder of a run for the journal, the party logs and standard error. A finished run does not need it."""
_FLEET_EXIT_WAIT_S = 5.0
"""Once the coordinator has exited, the fleet has this long to finish by itself before it is stopped."""
_KILL_WITHIN_INTERVALS = 1.5
"""Each kill comes at a random moment within this many intervals of the last victim's restart."""


@dataclass(frozen=True)
class Launched:
    summary: dict[str, Any]
    kills: dict[str, int]
    """How often each party was killed and restarted, whether by the launcher or from outside."""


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
    """Run the scenario live and write its folder to `out`. After Ctrl-C, the intervals so far are kept.

    `kills` is the number of times to kill a party, the coordinator and any utility in turn.
    """
    scenario = _with_live_timing(scenario, speed, warn)
    # Building the parties here reports a bad scenario before any file or process is made.
    build_operator(scenario, speed)
    if scenario.has_grid:
        build_utility(scenario)
    old_work = in_the_way(out, (*RUN_FILES, WORK), marker=LOG_NAME, force=force)
    with locked(out), tempfile.TemporaryDirectory() as private:
        claim(out, scenario.source, force=force)
        mark_as_live(out, scenario)
        remove([path for path in old_work if path.name == WORK])
        (work := out.absolute() / WORK).mkdir()
        supervisor = _Supervisor(scenario, work, Path(private) / "tokens", speed, connections)
        run_until_stopped(lambda stop: supervisor.run(stop, kills, progress))

        with Journal(work / "journal.sqlite") as journal:
            commits, answers = list(journal.commits()), list(journal.answers())
            if not commits:
                raise InputError(f"{out}: the run was stopped before its first commit")
            intervals = commits[-1].decision.interval + 1
            if supervisor.finished and scenario.intervals:
                intervals = scenario.intervals
            party_logs = read_party_log(work / "fleet.jsonl")
            party_logs += read_party_log(work / "utility.jsonl") if scenario.has_grid else []
            observations = Observations.gather(journal, party_logs, intervals, scenario.interval_s)
        killed = {name: party.restarts for name, party in supervisor.restartable.items()}
        live = {"speed": speed, "connections": min(connections, len(scenario.demand)), "kills": killed}
        builder = LogBuilder(scenario, commits, answers, observations)
        with writing(out) as log:
            builder.write(log, live, finished=supervisor.finished)
        summary = write_tables(out)
    if not supervisor.finished:
        warn(f"the run was stopped, and its first {intervals} intervals are kept")
    if missed := intervals - len(commits):
        warn(f"no coordinator was running for {missed} of the {intervals} intervals")
    if sum(killed.values()) < kills:
        warn(f"the run ended after {sum(killed.values())} of the {kills} kills")
    return Launched(summary, killed)


def _with_live_timing(scenario: Scenario, speed: float, warn: Callable[[str], None]) -> Scenario:
    """Return the scenario with its timing stretched for this speed, so that the run's inputs record it."""
    asked, pace = pace_of(scenario, 1e-9).policy, pace_of(scenario, speed)
    source = scenario.source.override(timing_keys(pace))
    if (asked.round_s, asked.deadline_s) != (pace.policy.round_s, pace.policy.deadline_s):
        warn(
            f"to leave real time for them at speed {speed:g}, a round lasts {pace.policy.round_s:g} s "
            f"and the deadline is {pace.policy.deadline_s:g} s"
        )
    return replace(scenario, source=source, config=source.config())


class _Supervisor:
    """Starts the parties' processes, injects the kills, and stops the processes when the run ends."""

    def __init__(self, scenario: Scenario, work: Path, tokens: Path, speed: float, connections: int) -> None:
        self.finished = False
        self._scenario, self._speed = scenario, speed
        file = str(work.parent / INPUTS / "scenario.toml")

        def token(role: str) -> dict[str, str]:
            return {f"GRIDSWAP_{role.upper()}_TOKEN": issue(tokens, role, "*")}

        serve = ["serve", file, f"--journal={work / 'journal.sqlite'}", f"--tokens={tokens}", f"--speed={speed}"]
        serve += [f"--max-connections={2 * connections}"]
        serve += [f"--set=time.start={scenario.calendar.start.isoformat()}"]
        serve += [f"--set=time.intervals={scenario.intervals}"] if scenario.intervals else []
        # A station's report lists each depleted battery, so a large station needs larger frames.
        serve += [f"--max-frame-kb={256 + int(scenario.batteries.max()) // 16}"]
        self.restartable = {"coordinator": PartyProcess([*serve, "--port=0"], work / "serve.log")}
        if scenario.has_grid:
            utility = ["utility", file, "--faults", f"--diary={work / 'utility.jsonl'}"]
            self.restartable["utility"] = PartyProcess(utility, work / "utility.log", token("utility"))
        fleet = ["fleet", file, f"--diary={work / 'fleet.jsonl'}", f"--connections={connections}"]
        self._fleet = PartyProcess(fleet, work / "fleet.log", token("ev") | token("station"))

    async def run(self, stop: trio.Event, kills: int, progress: Progress | None) -> None:
        coordinator, *clients = *self.restartable.values(), self._fleet

        async def run_party(party: PartyProcess) -> None:
            await party.run(restart=party is not self._fleet)
            self.finished |= party.last_line == "finished"
            if party is coordinator:
                with trio.move_on_after(_FLEET_EXIT_WAIT_S):
                    await stop.wait()
            if party in (coordinator, self._fleet):
                stop.set()

        async def start_clients() -> None:
            await coordinator.ready.wait()
            url = coordinator.last_line
            # A restarted coordinator must listen on the port that the clients already have.
            coordinator.arguments[-1] = f"--port={url.rpartition(':')[2]}"
            for party in clients:
                party.arguments.append(f"--url={url}")
                parties.start_soon(run_party, party)
            for party in clients:
                await party.ready.wait()
            side_tasks.start_soon(self._report_progress, progress)
            await self._inject_kills(kills)

        async with trio.open_nursery() as parties:
            parties.start_soon(run_party, coordinator)
            async with trio.open_nursery() as side_tasks:
                side_tasks.start_soon(start_clients)
                await stop.wait()
                side_tasks.cancel_scope.cancel()
            for party in (coordinator, *clients):
                await party.stop()

    async def _inject_kills(self, kills: int) -> None:
        """Kill the coordinator and any utility in turn. The moments are unseeded, as real time cannot repeat."""
        for victim in islice(cycle(self.restartable.values()), kills):
            await trio.sleep(random.uniform(0, _KILL_WITHIN_INTERVALS * self._scenario.interval_s / self._speed))
            victim.kill()
            await victim.ready.wait()

    async def _report_progress(self, progress: Progress | None) -> None:
        scenario, clock = self._scenario, RunClock(self._speed)
        expected = scenario.intervals or int(scenario.demand.time_s.max(initial=0) // scenario.interval_s) + 2
        clock.advance_to(0.0)
        while progress:
            progress(min(int(clock.now_s() // scenario.interval_s), expected), expected)
            await trio.sleep(0.5)

"""Build a live run's event log, in the simulator's format, by stepping the engine through the journal's commits.

The world runs once more, now with every decision known, which gives each request its outcome. What the stations
reported over the wire goes into the log unchanged, so that an audit can hold the two against each other.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.operator.decision import Decision, Opening
from online.operator.ledger import ROW
from online.protocol.codec import unpack
from online.protocol.messages import Commits, StationReport
from online.service.journal import Commit, Step
from scenarios.parties import build_grid
from scenarios.scenario import Scenario
from sim.engine import Engine
from sim.live.evs import silent_from_s
from sim.live.observations import Observations
from sim.records import events
from sim.records.log import EventLog, writing
from sim.world.world import World

UNJOURNALED = "commits_not_in_journal"
"""The name under which the log counts commits that an EV heard and that the journal does not have."""


def mark_as_live(folder: Path, scenario: Scenario) -> None:
    """Give a log its start event while the run is under way, so that nothing takes it for a simulation's."""
    with writing(folder) as log:
        log("start", **events.start_event(scenario, World(scenario).stored_kwh, sees_positions=False), live={})


class LogBuilder:
    def __init__(
        self, scenario: Scenario, commits: Iterable[Commit], answers: Iterable[Commit], observations: Observations
    ) -> None:
        self._scenario, self._observations = scenario, observations
        grid = build_grid(scenario) if scenario.has_grid else None
        self._engine = Engine(scenario, grid, self._delivered_s, self._was_busy)
        self._request_of: dict[int, int] = {}
        self._received_s: dict[int, float] = {}
        self._heard_by_expiry: dict[float, list[list[Any]]] = defaultdict(list)
        for seen in observations.by_interval:
            for number, request, received_s in seen.received:
                self._request_of[number], self._received_s[request] = request, received_s
            for heard in seen.heard:
                self._heard_by_expiry[heard[2]].append(heard)
        self._commits = {commit.decision.interval: self._renumbered(commit) for commit in commits}
        self._answers: dict[int, list[Commit]] = defaultdict(list)
        for answer in answers:
            self._answers[answer.decision.interval].append(self._renumbered(answer))
        self._reservations = {
            (request, station, decision.expires_s)
            for decision in (commit.decision for commit in chain(self._commits.values(), *self._answers.values()))
            for request, station in zip(decision.request.tolist(), decision.station.tolist(), strict=True)
        }

    def write(self, log: EventLog, live: dict[str, Any], *, finished: bool) -> None:
        """`live` goes into the start event. A run that was stopped before it `finished` gets no end event."""
        engine, silent_s = self._engine, silent_from_s(self._scenario).take
        engine.start(log, self._commit(0).opened_s, sees_positions=False, live=live)
        for k, seen in enumerate(self._observations.by_interval):
            engine.admit(silent_s)
            self._apply(self._commit(k))
            lapses_s = (k + 1) * self._scenario.interval_s
            for answer in self._answers[k]:
                engine.world.run(min(answer.decision.committed_s, lapses_s))
                engine.admit(silent_s, answer.decision.committed_s)
                self._answer(answer)
            unjournaled = sum(tuple(heard[:3]) not in self._reservations for heard in seen.heard)
            counts = seen.counts + Counter({UNJOURNALED: unjournaled})
            for step in seen.steps:
                counts.update({f"ignored_{why}": n for why, n in unpack(Step, step).ignored.items()})
            engine.advance(self._commit(k + 1).opened_s, {"counts": counts, **seen.tape()}, lapses_s)
        if finished:
            engine.finish(silent_s)

    def _apply(self, commit: Commit) -> None:
        decision, k = commit.decision, commit.decision.interval
        seen, missed = self._observations.by_interval[k], k not in self._commits
        observed = self._observed(commit, [] if missed else seen.approved_mw) | {"missed": missed}
        # The load has no effect on a station that never heard it.
        loaded = np.isin(np.arange(len(decision.load_mw)), seen.loaded)
        self._engine.apply(decision, observed, replace(self._present(decision), load_mw=decision.load_mw * loaded))
        self._hear(decision)

    def _answer(self, commit: Commit) -> None:
        self._engine.answer(commit.decision, self._observed(commit, []), self._present(commit.decision))
        self._hear(commit.decision)

    def _observed(self, commit: Commit, approved_mw: list[list[float]]) -> dict[str, Any]:
        decision, k = commit.decision, commit.decision.interval
        # An opening does not interrupt a request that is answered at once, so its earlier replies still hold.
        since = 0 if self._scenario.answers_at_once else k
        named = [self._observations.named(i, since, k) for i in decision.request[decision.station >= 0].tolist()]
        observed = events.observed_fields(commit.opened_s, commit.opening, decision, named, approved_mw)
        return observed | {"silent": np.flatnonzero(~commit.heard)}

    def _present(self, decision: Decision) -> Decision:
        """The decision without the EVs that are already gone."""
        return _rows(decision, np.isin(decision.request, list(self._engine.world.journeys)))

    def _hear(self, decision: Decision) -> None:
        if heard := self._heard_by_expiry.get(decision.expires_s):
            request, station, expires_s, heard_s = map(np.array, zip(*heard, strict=True))
            self._engine.world.hear(Commits(request, station, expires_s), heard_s)

    def _commit(self, k: int) -> Commit:
        """The journal's commit. If no coordinator was running, it is one with no report, no EV and no load."""
        if k in self._commits:
            return self._commits[k]
        time_s, zero = k * self._scenario.interval_s, np.zeros(len(self._scenario.stations), np.int64)
        nobody = zero[:0]
        report = StationReport(zero, zero > 0, nobody, ())
        opening = Opening(k, time_s, time_s, report, zero, nobody, np.zeros(0, ROW), None)
        decision = Decision(k, time_s, time_s, time_s, nobody, nobody, nobody, zero, zero.astype(float))
        return Commit(time_s, 0, zero > 0, opening, decision)

    def _renumbered(self, commit: Commit) -> Commit:
        """The coordinator numbers requests as they reach it, and the log numbers them as they were made."""

        def in_log(numbers: Ints) -> Ints:
            return np.array([self._request_of[number] for number in numbers.tolist()], np.int64)

        opening, decision = commit.opening, replace(commit.decision, request=in_log(commit.decision.request))
        report = replace(opening.report, arrived=in_log(opening.report.arrived))
        opening = replace(opening, report=report, released=in_log(opening.released))
        return replace(commit, opening=opening, decision=_rows(decision, np.argsort(decision.request)))

    def _was_busy(self, request: Ints) -> Bools:
        """A copy of a refused request may have arrived once the other had ended, and been taken."""
        return np.array(
            [i in self._observations.busy and i not in self._received_s for i in request.tolist()], bool
        )

    def _delivered_s(self, request: Ints) -> Floats:
        at_s = np.array([self._received_s.get(i, inf) for i in request.tolist()])
        return np.where(at_s <= self._engine.world.env.now, at_s, inf)


def _rows(decision: Decision, rows: np.ndarray) -> Decision:
    return replace(decision, **{name: getattr(decision, name)[rows] for name in ("request", "station", "reason")})

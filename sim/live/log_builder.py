"""Write a live run's event log, in the simulator's format, from the journal's commits and the others' evidence.

The fleet's `World` is run once more, now knowing every decision, which gives each request its outcome. What the
stations reported over the wire goes into the log unchanged, so an audit holds the two against each other.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from online.arrays import Floats, Ints
from online.operator.decision import Decision
from online.protocol.codec import unpack
from online.protocol.messages import Commits
from online.service.journal import Commit, Step
from scenarios.parties import build_utility
from scenarios.scenario import Scenario
from sim.live.evidence import Evidence
from sim.live.evs import silent_from_s
from sim.live.stations import stop_charging
from sim.records import events
from sim.records.log import LOG_NAME, EventLog, Watch
from sim.records.tables import write_tables
from sim.valuation import stored_value_per_kwh
from sim.world.faults import never_comes
from sim.world.world import Journey, World

UNJOURNALED = "commits_not_in_journal"
"""Among the counts of messages: commits that an EV heard, and that the journal does not have."""


def mark_as_live(folder: Path, scenario: Scenario) -> None:
    """Until the chronicle is written, the log has a start, so that nothing takes it for a simulation's."""
    with (folder / LOG_NAME).open("w", encoding="utf-8", newline="") as file:
        EventLog(file)(
            "start", **events.start_event(scenario, World(scenario).stored_kwh, sees_positions=False), live={}
        )


class Chronicle:
    def __init__(self, scenario: Scenario, commits: Iterable[Commit], evidence: Evidence) -> None:
        self._scenario, self._evidence = scenario, evidence
        self._commits = {commit.decision.interval: commit for commit in commits}
        self._opf, self._world = build_utility(scenario).grid, World(scenario)
        self._silent_s = silent_from_s(scenario)
        self._request_of: dict[int, int] = {}
        self._delivered_s: dict[int, float] = {}
        self._heard: dict[float, list[list[Any]]] = defaultdict(list)
        for episode in evidence.episodes:
            for number, request, received_s in episode.received:
                self._request_of[number], self._delivered_s[request] = request, received_s
            for heard in episode.heard:
                self._heard[heard[2]].append(heard)
        self._admitted = 0
        self._postponed: list[Journey] = []

    def write(
        self, folder: Path, live: dict[str, Any], *, finished: bool, watch: Watch | None = None
    ) -> dict[str, Any]:
        """Into a claimed folder. `live` goes into the start event. Returns the summary."""
        scenario, world, intervals = self._scenario, self._world, len(self._evidence.episodes)
        with (folder / LOG_NAME).open("w", encoding="utf-8", newline="") as file:
            self._log = log = EventLog(file, watch=watch)
            start = events.start_event(scenario, world.stored_kwh, sees_positions=False)
            log("start", **start, stored_value_per_kwh=stored_value_per_kwh(scenario, self._opf), live=live)
            world.run(self._opens_s(0))
            for k in range(intervals):
                self._interval(k)
            if finished:
                world.env.run()
                self._admit()
                if ended := self._postponed + world.outcomes(self._delivered, last=True):
                    log("outcomes", **events.outcomes_event(ended))
                log("end", intervals=intervals, **world.census())
        return write_tables(folder)

    def _opens_s(self, k: int) -> float:
        return self._commits[k].opened_s if k in self._commits else k * self._scenario.interval_s

    def _interval(self, k: int) -> None:
        scenario, world, episode = self._scenario, self._world, self._evidence.episodes[k]
        self._admit()
        decision, seen = self._decided(self._commits[k]) if k in self._commits else self._missed(k)
        self._log("decision", **events.decision_event(decision), **seen)

        open_ = np.isin(decision.request, list(world.journeys))
        columns = {name: getattr(decision, name)[open_] for name in ("request", "station", "reason")}
        loaded = np.isin(np.arange(len(scenario.stations)), episode.loaded)
        world.apply(replace(decision, **columns, load_mw=decision.load_mw * loaded))
        if heard := self._heard.get(decision.expires_s):
            request, station, expires_s, heard_s = map(np.array, zip(*heard, strict=True))
            world.hear(Commits(request, station, expires_s), heard_s)
        drawn_kwh = self._drawn_kwh()
        stop_charging(world, (k + 1) * scenario.interval_s)
        world.run(self._opens_s(k + 1))

        lost = sum(tuple(heard[:3]) not in self._reservations for heard in episode.heard)
        counts = episode.counts + Counter({UNJOURNALED: lost})
        for step in episode.steps:
            counts.update({f"ignored_{why}": n for why, n in unpack(Step, step).ignored.items()})
        self._log("messages", interval=k, counts=counts, **episode.tape())
        self._record_outcomes((k + 1) * scenario.interval_s)
        time_s, energy_kwh = k * scenario.interval_s, self._drawn_kwh() - drawn_kwh
        grid = events.grid_event(self._opf, scenario, time_s, decision.load_mw, energy_kwh)
        self._log("interval", interval=k, **grid, **world.census())

    def _decided(self, commit: Commit) -> tuple[Decision, dict[str, Any]]:
        opening, decision, k = commit.opening, commit.decision, commit.decision.interval
        order = np.argsort(request := self._requests(decision.request))
        decision = replace(
            decision, request=request[order], station=decision.station[order], reason=decision.reason[order]
        )
        approved = self._evidence.episodes[k].approved_mw
        return decision, {
            "opened_s": commit.opened_s,
            "full": opening.report.full,
            "in_service": opening.report.in_service,
            "arrived": self._requests(opening.report.arrived),
            "released": self._requests(opening.released),
            "named": [self._evidence.named(k, i) for i in decision.request[decision.station >= 0].tolist()],
            "approved_mw": min(approved, key=lambda load: np.abs(load - decision.load_mw).max(), default=None),
            "silent": np.flatnonzero(~commit.heard),
            "missed": False,
        }

    def _missed(self, k: int) -> tuple[Decision, dict[str, Any]]:
        """No coordinator was running: nothing is committed, and the stations' loads have lapsed."""
        time_s, none = self._opens_s(k), np.zeros(len(self._scenario.stations), np.int64)
        decision = Decision(
            interval=k,
            committed_s=time_s,
            deadline_s=time_s,
            expires_s=time_s,
            request=none[:0],
            station=none[:0],
            reason=none[:0],
            available=none,
            load_mw=none.astype(float),
            verified=False,
            curtailed_mw=0.0,
            price=None,
            posted=False,
        )
        seen = {"opened_s": time_s, "full": none, "in_service": none > 0, "arrived": [], "released": []}
        return decision, {**seen, "named": [], "approved_mw": None, "silent": np.arange(len(none)), "missed": True}

    @cached_property
    def _reservations(self) -> set[tuple[int, int, float]]:
        return {
            (request, station, decision.expires_s)
            for decision in (commit.decision for commit in self._commits.values())
            for request, station in zip(
                self._requests(decision.request).tolist(), decision.station.tolist(), strict=True
            )
        }

    def _admit(self) -> None:
        new, self._admitted = np.arange(self._admitted, self._world.asked), self._world.asked
        self._world.admit(new, never_comes(self._scenario.config, new), self._silent_s[new])
        if len(new):
            self._log("requests", **events.requests_event(self._scenario.demand, new))

    def _record_outcomes(self, ends_s: float) -> None:
        """The world has run on to the next opening. An EV that gave up in that overtime belongs to the next."""
        scenario, ended, self._postponed = self._scenario, self._postponed, []
        for journey in self._world.outcomes(self._delivered):
            gives_up_s = scenario.demand.time_s[journey.request] + 60 * scenario.config.fleet.patience_min
            overtime = journey.arrived_s is None and ends_s < gives_up_s < self._world.env.now
            (self._postponed if overtime else ended).append(journey)
        if ended:
            self._log("outcomes", **events.outcomes_event(ended))

    def _requests(self, numbers: Ints) -> Ints:
        return np.array([self._request_of[number] for number in numbers.tolist()], np.int64)

    def _delivered(self, request: Ints) -> Floats:
        at_s = np.array([self._delivered_s.get(i, inf) for i in request.tolist()])
        return np.where(at_s <= self._world.env.now, at_s, inf)

    def _drawn_kwh(self) -> Floats:
        return np.array([site.drawn_kwh for site in self._world.sites])

"""The coordinator's intervals in real time, each decision journaled before anyone hears of it.

An interval is a series of steps, and each ends with one write. The first is `decide`. Then comes `follow_up`,
which sends the commits until they are acknowledged or, if requests are answered at once, makes one answer each
time that it is called. A crash loses the step under way and nothing else. No EV has been promised anything by a
step that was not written, and commits that were written are sent again.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain, count
from typing import Protocol

import numpy as np

from online.arrays import Bools
from online.operator.at_once.coordinator import AtOnceCoordinator
from online.operator.coordinator import Coordinator, Snapshot
from online.operator.decision import Decision
from online.operator.policy import cut_off_s
from online.protocol.clock import now_s
from online.protocol.links import Ask, EventTransport, PollStations
from online.protocol.messages import StationReport
from online.service.clock import Pace
from online.service.clock_bridge import ClockBridge, Outside
from online.service.journal import Commit, Journal, Step

Build = Callable[[EventTransport, Ask, PollStations], Coordinator]
Journaled = tuple[Commit, Snapshot]

_MARGIN = 0.25
"""The method is cut off this share of its time before the deadline, since a real machine may wake it late."""
_RECALLED = 2_000
"""A restarted coordinator goes through this many intervals again, at the least."""


class Publish(Protocol):
    def __call__(self, commit: Commit, state: Snapshot, *, is_answer: bool) -> None:
        """Make a journaled commit known. It is an answer to some requests, or else an interval's decision."""


class RealTimeLoop:
    """It starts from whatever the journal holds. Its coroutines need trio's virtual clock: see `clock_bridge`."""

    def __init__(self, build: Build, pace: Pace, outside: Outside, journal: Journal) -> None:
        self._pace, self._outside, self._journal = pace, outside, journal
        self._bridge = ClockBridge(outside, sends_postings=pace.at_once)
        self._coordinator = build(self._bridge, self._bridge, self._poll)
        self._restarted = True
        self._decided = next((commit.decision.interval for commit in journal.commits(1)), None)
        """The last interval that has a commit."""
        if (snapshot := journal.state()) is not None:
            opened = journal.commits(max(_RECALLED, int(pace.recalls_s // pace.interval_s) + 1))
            history = chain(opened, journal.answers(since=self._decided or 0))
            self._coordinator.restore(snapshot, ((commit.opening, commit.decision) for commit in history))

    async def run(self, publish: Publish, intervals: int | None) -> None:
        """Go through the intervals. One with less than half of `deadline_s` left in it is missed."""
        pace = self._pace
        for k in count(0 if self._decided is None else self._decided + 1):
            while self._decided == k - 1 and (answered := await self.follow_up(k - 1)):
                publish(*answered, is_answer=True)
            if intervals is not None and k >= intervals:
                return
            if self._outside.wait(k * pace.interval_s) + pace.policy.deadline_s / 2 <= (k + 1) * pace.interval_s:
                publish(*await self.decide(k), is_answer=False)

    async def decide(self, k: int) -> Journaled:
        pace = self._pace
        opened_s = self._bridge.catch_up(k * pace.interval_s)
        opening = self._coordinator.open(k, k * pace.interval_s, *self._poll())
        deadline_s = max(min(opening.deadline_s, (k + 1) * pace.interval_s), opened_s)
        opening = replace(opening, deadline_s=cut_off_s(opened_s, deadline_s, _MARGIN))
        decision = self._made_now(replace(await self._coordinator.decide(opening), deadline_s=deadline_s))
        self._coordinator.commit(opening, decision)
        self._decided, commit = k, Commit(*self._polled, opening, decision)
        return commit, self._write(k, commit, decides=True)

    async def follow_up(self, k: int) -> Journaled | None:
        """Return the interval's next answer, or None once there is nothing more to do in it."""
        coordinator, ends_s = self._coordinator, (k + 1) * self._pace.interval_s
        self._bridge.catch_up()
        if not isinstance(coordinator, AtOnceCoordinator):
            await coordinator.confirm(ends_s)
        elif answered := await coordinator.answer(ends_s, _MARGIN):
            commit = Commit(*self._polled, answered[0], self._made_now(answered[1]))
            coordinator.commit_answer(commit.opening, commit.decision)
            return commit, self._write(k, commit)
        self._write(k, None)
        return None

    def _made_now(self, decision: Decision) -> Decision:
        """The decision with the real time as that of its commit."""
        committed_s = self._bridge.catch_up()
        expires_s = round(committed_s + self._pace.policy.hold_s, 3)
        return replace(decision, committed_s=committed_s, expires_s=expires_s)

    def _poll(self) -> tuple[StationReport, Bools]:
        polled = self._bridge.poll(self._pace.gather_s)
        self._polled = now_s(), polled.poll, polled.heard
        # A station can close its own reservations, and no others.
        own = self._coordinator.ledger.holds(polled.report.arrived, polled.arrived_at)
        return replace(polled.report, arrived=np.unique(polled.report.arrived[own])), ~polled.heard

    def _write(self, k: int, commit: Commit | None, *, decides: bool = False) -> Snapshot:
        ledger = self._coordinator.ledger
        step = Step(k, decides, self._restarted, self._bridge.cut(), dict(+ledger.ignored))
        snapshot = self._coordinator.snapshot()
        self._journal.add_step(step, snapshot, commit)
        self._restarted = False
        ledger.ignored.clear()
        return snapshot

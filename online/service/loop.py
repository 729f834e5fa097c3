"""The coordinator's intervals in real time, each one journaled before anyone hears of it.

An interval is two steps, `decide` and `confirm`, and each ends with one write. A crash loses the step under way
and nothing else. If that was `decide`, no EV has been promised anything, and the interval is opened again while
there is time. If it was `confirm`, the commits are sent again.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from online.operator.coordinator import Coordinator, Snapshot
from online.operator.decision import Opening
from online.protocol.links import Ask, Transport
from online.service.clock import Pace
from online.service.clock_bridge import ClockBridge, Outside, PollResult
from online.service.journal import Commit, Journal, Step

Build = Callable[[Transport, Ask], Coordinator]

_MARGIN = 0.25
"""The method is cut off this share of its time before the deadline, since a real machine may wake it late."""
_RECALLED = 2_000
"""A restarted coordinator learns its forecast of demand again from this many intervals."""


class RealTimeLoop:
    """It starts from whatever the journal holds. Its coroutines need trio's virtual clock: see `clock_bridge`."""

    def __init__(self, build: Build, pace: Pace, outside: Outside, journal: Journal) -> None:
        self._pace, self._outside, self._journal = pace, outside, journal
        self._bridge = ClockBridge(outside)
        self._coordinator = build(self._bridge, self._bridge)
        self._restarted = True
        history = [(commit.opening, commit.decision) for commit in journal.commits(_RECALLED)]
        self._decided = history[-1][1].interval if history else None
        """The last interval that has a commit."""
        if (snapshot := journal.state()) is not None:
            self._coordinator.restore(snapshot, history)

    async def run(self, publish: Callable[[Commit, Snapshot], None], intervals: int | None) -> None:
        """Decide and confirm each interval. One with less than half of `deadline_s` left in it is missed."""
        pace = self._pace
        for k in count(0 if self._decided is None else self._decided + 1):
            if self._decided == k - 1:
                await self.confirm(k - 1)
            if intervals is not None and k >= intervals:
                return
            if self._outside.wait(k * pace.interval_s) + pace.policy.deadline_s / 2 <= (k + 1) * pace.interval_s:
                publish(*await self.decide(k))

    async def decide(self, k: int) -> tuple[Commit, Snapshot]:
        bridge, pace = self._bridge, self._pace
        opened_s = bridge.wait(k * pace.interval_s)
        polled = bridge.poll(pace.gather_s)
        opening = self._open(k, polled)
        deadline_s = max(min(opening.deadline_s, (k + 1) * pace.interval_s), opened_s)
        opening = replace(opening, deadline_s=round(deadline_s - _MARGIN * (deadline_s - opened_s), 3))
        decision = await self._coordinator.decide(opening)
        committed_s = bridge.wait(0.0)
        expires_s = round(committed_s + pace.policy.hold_s, 3)
        decision = replace(decision, committed_s=committed_s, deadline_s=deadline_s, expires_s=expires_s)
        self._coordinator.commit(opening, decision)
        self._decided, commit = k, Commit(opened_s, polled.poll, polled.heard, opening, decision)
        return commit, self._write(k, commit)

    async def confirm(self, k: int) -> None:
        self._bridge.wait(0.0)
        await self._coordinator.confirm((k + 1) * self._pace.interval_s)
        self._write(k, None)

    def _open(self, k: int, polled: PollResult) -> Opening:
        # A station can close its own reservations, and no others.
        own = self._coordinator.ledger.holds(polled.report.arrived, polled.arrived_at)
        report = replace(polled.report, arrived=np.unique(polled.report.arrived[own]))
        return self._coordinator.open(k, k * self._pace.interval_s, report, silent=~polled.heard)

    def _write(self, k: int, commit: Commit | None) -> Snapshot:
        ledger = self._coordinator.ledger
        step = Step(k, commit is not None, self._restarted, self._bridge.cut(), dict(+ledger.ignored))
        snapshot = self._coordinator.snapshot()
        self._journal.add_step(step, snapshot, commit)
        self._restarted = False
        ledger.ignored.clear()
        return snapshot

"""The coordinator's intervals in real time, each one journaled before anyone hears of it.

An interval is two steps, `decide` and `confirm`, and each ends with one write. A crash loses the step under way
and nothing else. If that was `decide`, no EV has been promised anything, and the interval is opened again while
there is time. If it was `confirm`, the commits are sent again.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from online.arrays import locate
from online.operator.coordinator import Coordinator, Opening
from online.operator.ledger import RESERVED
from online.protocol.clock import now_s
from online.protocol.links import Ask, Transport
from online.service.clock import Pace
from online.service.clock_bridge import ClockBridge, Outside, PollResult
from online.service.journal import Commit, Journal, State, Step

Build = Callable[[Transport, Ask], Coordinator]

_MARGIN = 0.25
"""Of the time to the deadline. The method is cut off this early, since a real machine may wake it late."""
_RECALLED = 2_000
"""Intervals from which a restarted coordinator learns its forecast of demand again."""


class RealTimeLoop:
    """It starts from whatever the journal holds. Its coroutines need trio's virtual clock: see `tether`."""

    def __init__(self, build: Build, pace: Pace, outside: Outside, journal: Journal) -> None:
        self._pace, self._outside, self._journal = pace, outside, journal
        self._tether = ClockBridge(outside)
        self._coordinator = coordinator = build(self._tether, self._tether)
        self._restarted = True
        self.last: Commit | None = None
        for self.last in journal.commits(_RECALLED):
            coordinator.ledger.rows = self.last.opening.rows.copy()
            coordinator.commit(self.last.opening, self.last.decision)
        if (state := journal.state()) is not None:
            coordinator.ledger.rows, coordinator.postings = state.rows, state.postings

    async def run(self, publish: Callable[[Commit, State], None], intervals: int | None) -> None:
        """An interval is missed if less than half of the time to decide it is left."""
        pace = self._pace
        for k in count(0 if self.last is None else self.last.decision.interval + 1):
            if self.last is not None and self.last.decision.interval == k - 1:
                await self.confirm(k - 1)
            if intervals is not None and k >= intervals:
                return
            if self._outside.wait(k * pace.interval_s) + pace.policy.deadline_s / 2 <= (k + 1) * pace.interval_s:
                publish(*await self.decide(k))

    async def decide(self, k: int) -> tuple[Commit, State]:
        tether, pace = self._tether, self._pace
        opened_s = tether.wait(k * pace.interval_s)
        stock = tether.poll(pace.gather_s)
        opening = self._open(k, stock)
        deadline_s = max(min(opening.deadline_s, (k + 1) * pace.interval_s), opened_s)
        opening = replace(opening, deadline_s=round(deadline_s - _MARGIN * (deadline_s - opened_s), 3))
        decision = await self._coordinator.decide(opening)
        committed_s = tether.wait(0.0)
        expires_s = round(committed_s + pace.policy.hold_s, 3)
        decision = replace(decision, committed_s=committed_s, deadline_s=deadline_s, expires_s=expires_s)
        self._coordinator.commit(opening, decision)
        self.last = Commit(opened_s, stock.poll, stock.heard, opening, decision)
        return self.last, self._write(k, self.last)

    async def confirm(self, k: int) -> None:
        self._tether.wait(0.0)
        await self._coordinator.confirm((k + 1) * self._pace.interval_s)
        self._write(k, None)

    def _open(self, k: int, stock: PollResult) -> Opening:
        rows = self._coordinator.ledger.rows
        held = rows["state"] == RESERVED
        # At a silent station an EV may have swapped unseen, so its request must not go back to pending.
        rows["acked"][held & (rows["expires_s"] < now_s()) & ~stock.heard[rows["station"]]] = True
        # A station can close its own reservations, and no others.
        at, own = locate(rows["request"], stock.report.arrived)
        own[own] = held[at[own]] & (rows["station"][at[own]] == stock.arrived_at[own])
        report = replace(stock.report, arrived=np.unique(stock.report.arrived[own]))
        return self._coordinator.open(k, k * self._pace.interval_s, report)

    def _write(self, k: int, commit: Commit | None) -> State:
        ledger = self._coordinator.ledger
        step = Step(k, commit is not None, self._restarted, self._tether.cut(), dict(+ledger.ignored))
        state = State(now_s(), ledger.rows.copy(), dict(self._coordinator.postings))
        self._journal.add_step(step, state, commit)
        self._restarted = False
        ledger.ignored.clear()
        return state

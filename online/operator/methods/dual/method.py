"""The default method: asynchronous, warm-started dual iterations.

There is one price a station, p_j = -r lambda_j + mu_j, and an EV answers argmin_j (alpha d_aj + p_j) over the
stations that it can reach. Each round, with whichever replies have come:

1. Each reply, prompt or late, tightens what is proved about that EV's costs (`prices.evidence`).
2. Guesses that agree with all of it (`prices.belief`) model how demand answers prices, and a Newton step with
   the utility gives the next prices (`prices.response`).
3. When little regret is left, EVs are assigned among the stations that they named, the utility verifies the
   counts (`benders_loop`), and the gap is bounded (`prices.certificate`). A small enough bound ends the interval.

If EVs are left over near the end, the full stations are closed and they are asked again (`prices.closing`).
"""

from math import inf

import numpy as np

from online.arrays import Floats, Ints, count_by_station
from online.operator.assignment.admission import admit
from online.operator.assignment.benders_loop import benders_loop, contested
from online.operator.methods.dual.belief import Belief
from online.operator.methods.dual.certificate import SMALL, Gap, certify, least_regret
from online.operator.methods.dual.closing import next_closing
from online.operator.methods.dual.evidence import Evidence
from online.operator.methods.dual.response import Response, Step, step
from online.operator.session import Schedule, Session
from online.protocol.messages import NONE

_CLOSING_SHARE = 0.25
"""Of the rounds: with this many left, we check whether everyone can be placed."""
_CERTIFICATES = 5
"""After this many that were too wide though regret was small, the rest of the gap is from swaps being whole."""
_NEARLY = 0.005
"""The share of a full feeder's capacity that we stop trying to fill."""
_HOPE = 6
"""In a small batch, a regret this many times the tolerance may still be certified away."""


class Dual:
    async def schedule(self, session: Session) -> Schedule:
        return await _Interval(session, synchronous=False).run()


class SynchronousDual:
    """For comparison: it sends the same prices again until every EV has answered them."""

    async def schedule(self, session: Session) -> Schedule:
        return await _Interval(session, synchronous=True).run()


class _Interval:
    def __init__(self, session: Session, *, synchronous: bool) -> None:
        self._session, self._synchronous = session, synchronous
        batch = self._batch = session.batch
        self._supply, self._stocked = session.supply, batch.stock > 0
        self._rng = np.random.default_rng(batch.seed)
        self._evidence = Evidence(batch)
        self._belief = Belief(self._evidence)
        self._station: Ints = np.full(len(batch.priority), NONE)
        # The feeder provably carries no more than the first. We aim at the second, which may be fewer.
        self._most = self._aim = len(batch.priority)
        self._admit()
        start = np.zeros(len(batch.stock)) if batch.warm_price is None else batch.warm_price
        self._price: Floats = np.append(start, start.mean() + self._belief.scale)
        self._moved, self._round = inf, 0

    async def run(self) -> Schedule:
        session, tolerance = self._session, self._batch.tolerance
        small = len(self._station) * len(self._price) <= SMALL
        closing_from, closed_early = max(2, round(_CLOSING_SHARE * session.rounds_left)), False
        next_try = tries = 0
        while (found := await self._step()) is not None:
            regret = least_regret(self._evidence, self._admission, self._stocked, found.clearing)
            last, time_is_short = not session.rounds_left, session.rounds_left <= closing_from
            due = last or (self._round >= next_try and regret <= tolerance * (_HOPE if small else 1))
            if due or time_is_short:
                await self._assign(found.clearing)
            # Closing costs rounds, so it is tried twice at most: when prices have settled, and when time is short.
            if time_is_short or (due and regret <= tolerance and not closed_early):
                closed_early, closing_from = True, -1 if time_is_short else closing_from
                if await self._close_and_ask():
                    continue
            gap = await self._certify(found) if due else None
            self._note(found, gap)
            if gap is not None:
                tries += regret <= tolerance
                next_try = self._round + 1 + (tries // 3 if small else tries - 1)
                enough = gap.size <= tolerance or (tries >= _CERTIFICATES and tolerance > 0)
                if last or (enough and self._admission.is_met(self._station)):
                    return Schedule(self._station, self._posting(found), gap.bound)
            if due or self._round == 1:
                await self._probe(found)
            await self._ask(self._price[:-1])
        await self._assign(self._price)
        return Schedule(self._station)

    async def _certify(self, found: Step) -> Gap:
        known = self._evidence, self._supply, self._admission
        return await certify(*known, self._station, found.clearing, self._most, self._batch.tolerance)

    def _admit(self) -> None:
        self._shunned, self._room = np.count_nonzero(self._evidence.shunned), self._supply.room
        self._admission = admit(self._batch.priority, self._room, self._evidence.shunned, self._aim)

    async def _readmit(self) -> None:
        """No price moves an EV that reaches one station only, so ask whether the feeder can take all of those."""
        if changed := np.count_nonzero(self._evidence.shunned) != self._shunned:
            reach = ~self._evidence.shunned & self._stocked
            if (confined := reach[reach.sum(axis=1) == 1].sum(axis=0)).any():
                await self._supply.verify(np.minimum(confined, self._batch.stock))
        if changed or (self._supply.room != self._room).any():
            self._admit()

    async def _step(self) -> Step | None:
        """The next prices. None if the feeder can carry nobody."""
        await self._readmit()
        back_off = 1
        while (admission := self._admission).total:
            is_open = np.append(self._stocked, admission.may_wait.any())
            response = Response(self._evidence, self._belief, admission, is_open, self._rng, self._moved)
            if (found := await step(response, self._supply, self._price, admission.total)) is not None:
                self._moved = float(np.std((found.price - self._price)[is_open]))
                self._price = found.price
                return found
            self._most = min(self._most, await self._supply.most())
            self._aim, back_off = max(min(self._most, admission.total - back_off), 0), 2 * back_off
            self._admit()
        return None

    async def _probe(self, found: Step) -> None:
        """Try the counts rounded up. If the feeder refuses, its limit in whole swaps sharpens prices and bound."""
        fractional = np.abs(found.counts - found.counts.round()).max() > 0.05
        if fractional and self._batch.tolerance < self._belief.scale:
            await self._supply.verify(np.ceil(found.counts - 0.01))

    async def _ask(self, price: Floats, to: Ints | None = None) -> None:
        session, evidence, price = self._session, self._evidence, np.where(self._stocked, price, inf)
        may_wait = self._admission.may_wait if to is None and self._admission.may_wait.any() else None
        silent = np.arange(len(self._station)) if to is None else to
        first = self._round + 1
        while session.rounds_left:
            self._round += 1
            evidence.offered(self._round, price, may_wait, self._price[-1])
            answers = await session.broadcast(price, to=silent, may_wait=may_wait, wait_price=self._price[-1])
            evidence.add(answers)
            if not self._synchronous:
                return
            if not len(silent := np.setdiff1d(silent, answers.ev[answers.round >= first])):
                return

    async def _assign(self, price: Floats) -> None:
        options = self._belief.options(self._stocked, self._batch.priority)
        attempts = contested(options, price, self._batch.stock, self._admission)
        settled = await benders_loop(
            self._supply, options, tolerance=self._batch.tolerance / 10, attempts=attempts
        )
        if await self._session.propose(settled.station):
            self._station = settled.station
        # On a full feeder the last few swaps are a hard knapsack problem, and may not fit whole at all.
        served = int((self._station >= 0).sum())
        if (
            self._aim == self._admission.total < len(self._station)
            and 0 < self._aim - served <= _NEARLY * self._aim
        ):
            self._aim = served
            self._admit()

    async def _close_and_ask(self) -> bool:
        """Whether any closing round was needed."""
        evidence, tried, stuck = self._evidence, 0, False
        while self._session.rounds_left:
            closing = next_closing(evidence, self._supply, self._admission, self._station, stuck=stuck)
            if closing is None:
                break
            surcharge = inf if self._session.rounds_left == 1 else closing.surcharge(self._belief.scale, tried)
            rows, tried = evidence.rows, tried + 1
            await self._ask(self._price[:-1] + np.where(closing.is_open, 0, surcharge), closing.ask)
            self._admit()
            stuck = stuck or evidence.rows == rows
            if evidence.rows > rows:
                await self._assign(self._price)
        return tried > 0

    def _posting(self, found: Step) -> Floats:
        """Shifted so that the least crowded station's price is its marginal cost."""
        markup = found.price[:-1] - found.marginal
        price: Floats = found.price[:-1] - markup[found.counts >= min(1e-3, found.counts.max())].min()
        return np.where(self._stocked, price, np.maximum(found.marginal, price[self._stocked].max()))

    def _note(self, found: Step, gap: Gap | None) -> None:
        asked = count_by_station(self._evidence.choice[self._admission.active], len(self._price))[:-1]
        residual = float(np.abs(asked - found.counts).max())
        self._session.note(
            {"price": self._posting(found), "residual": residual, "gap_bound": gap.bound if gap else None}
        )

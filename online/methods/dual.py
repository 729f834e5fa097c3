"""The default method: asynchronous, warm-started dual iterations.

There is one price a station, p_j = -r lambda_j + mu_j, and an EV answers argmin_j (alpha d_aj + p_j) over the
stations that it can reach. Each round, with whichever replies have come:

1. Each reply, prompt or late, tightens what is proved about that EV's costs (`prices.evidence`).
2. Guesses that agree with all of it (`prices.belief`) model how demand answers prices, and a Newton step with
   the utility gives the next prices (`prices.response`).
3. When little regret is left, EVs are assigned among the stations that they named, the utility verifies the
   counts (`settle`), and the gap is bounded (`prices.certificate`). A small enough bound ends the interval.

If EVs are left over near the end, the full stations are closed and they are asked again (`prices.closing`).
"""

from math import inf

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.master import Options
from online.messages import NONE
from online.methods.protocol import Schedule, Session
from online.prices.admission import admit
from online.prices.belief import Belief
from online.prices.certificate import Gap, certify
from online.prices.closing import next_closing
from online.prices.evidence import Evidence
from online.prices.response import Response, Step, step
from online.settle import count, settle

_CLOSING_SHARE = 0.25
"""Of the rounds: with this many left, we check whether everyone can be placed."""
_REGRET_SAMPLE = 1000
_LEAST_WIDTH = 0.3


class Dual:
    async def schedule(self, session: Session) -> Schedule:
        return await _Interval(session, synchronous=False).run()


class SynchronousDual:
    """For comparison: it sends the same prices again until every EV has answered them."""

    async def schedule(self, session: Session) -> Schedule:
        return await _Interval(session, synchronous=True).run()


class _Interval:
    def __init__(self, session: Session, *, synchronous: bool) -> None:
        self._session, self._batch, self._supply = session, session.batch, session.supply
        self._synchronous = synchronous
        self._stocked = self._batch.stock > 0
        self._rng = np.random.default_rng(self._batch.seed)
        self._evidence = Evidence(self._batch)
        self._idle_price = self._supply.planes[0].slope
        self._belief = Belief(self._evidence, self._batch.cost_per_km)
        self._most = len(self._batch.priority)
        self._target = self._most
        self._admit()
        warm = self._batch.warm_price
        start = np.zeros(len(self._stocked)) if warm is None else warm
        self._price: Floats = np.append(start, start.mean() + self._belief.scale)
        self._moved = inf
        self._round = 0
        self._station: Ints = np.full(self._most, NONE)
        self._rows_settled = 0

    async def run(self) -> Schedule:
        session, tolerance = self._session, self._batch.tolerance
        closing_from = max(2, round(_CLOSING_SHARE * session.rounds_left))
        placed, next_try, tries = False, 0, 0
        while True:
            found = await self._step()
            last = not session.rounds_left or found is None
            regret = inf if found is None else self._least_regret(found.clearing)
            gap = None
            due = regret <= tolerance and self._round >= next_try
            if last or due or (session.rounds_left <= closing_from and not placed):
                await self._assign(self._price if found is None else found.clearing)
                asked = self._round
                if not placed and (last or session.rounds_left <= closing_from):
                    placed = True
                    await self._close_and_ask()
                if self._round > asked:
                    continue
                if found is not None and (last or due):
                    gap = await self._certify(found)
                    tries += 1
                    next_try = self._round + 1 + tries // 3
            self._note(found, gap)
            if last or (
                gap is not None
                and gap.total <= tolerance
                and self._admission.is_met(self._batch.priority, self._station)
            ):
                return Schedule(
                    self._station,
                    self._posting(found),
                    gap.total if gap and gap.proven and gap.total < inf else None,
                )
            await self._ask(self._stocked, None)

    def _admit(self) -> None:
        self._known_unreachable = int(self._evidence.shunned.sum())
        self._admission = admit(self._batch.priority, self._batch.stock, self._evidence.shunned, self._target)

    async def _step(self) -> Step | None:
        if self._evidence.shunned.sum() != self._known_unreachable:
            self._admit()
        while self._admission.total:
            admission = self._admission
            is_open = np.append(self._stocked, admission.may_wait.any())
            evs = np.flatnonzero(admission.active)
            least_width = max(_LEAST_WIDTH * self._moved, 1e-6 * self._belief.scale)
            response = Response(
                self._evidence, self._belief, evs, admission.may_wait, is_open, self._rng, least_width
            )
            found = await step(response, self._supply, self._price, admission.total)
            if found is not None:
                self._moved = float(np.std((found.price - self._price)[is_open]))
                self._price = found.price
                return found
            carried = await self._supply.most()
            self._most = min(self._most, carried)
            self._target = min(carried, admission.total - 1)
            self._admit()
        return None

    async def _ask(self, is_open: Bools, to: Ints | None) -> None:
        session, evidence = self._session, self._evidence
        price = np.where(is_open, self._price[:-1], inf)
        may_wait = self._admission.may_wait if to is None and self._admission.may_wait.any() else None
        silent = np.arange(len(self._station)) if to is None else to
        first = self._round + 1
        while session.rounds_left:
            self._round += 1
            evidence.offered(self._round, price, may_wait, self._price[-1])
            answers = await session.broadcast(price, to=silent, may_wait=may_wait, wait_price=self._price[-1])
            evidence.add(answers)
            if not self._synchronous or not len(
                silent := np.setdiff1d(silent, answers.ev[answers.round >= first])
            ):
                return

    def _least_regret(self, price: Floats) -> float:
        """A quick estimate of what the certificate would be at best."""
        evidence, admission = self._evidence, self._admission
        active = np.flatnonzero(admission.active)
        sample = np.zeros(len(self._station), bool)
        sample[active[:: -(-len(active) // _REGRET_SAMPLE)]] = True
        is_open = np.append(self._stocked, True)
        rows = np.flatnonzero(
            sample[evidence.row_ev[: evidence.rows]] & is_open[evidence.row_column[: evidence.rows]]
        )
        ev, ceiling = evidence.row_ev[rows], evidence.ceiling[rows]
        ceiling[~admission.may_wait[ev], -1] = -inf
        ceiling[:, :-1][evidence.refused[ev]] = -inf
        least = np.full(len(sample), inf)
        np.minimum.at(least, ev, (ceiling - price)[:, is_open].max(axis=1) + price[evidence.row_column[rows]])
        return float(np.maximum(least[sample], 0).mean()) * len(active)

    async def _assign(self, price: Floats) -> None:
        options = self._belief.options(self._stocked, self._batch.priority)
        start, movable = self._contested(options, price)
        settled = await settle(
            self._supply, options, tolerance=self._batch.tolerance / 10, start=start, movable=movable
        )
        if await self._session.propose(settled.station):
            self._station = settled.station

    def _contested(self, options: Options, price: Floats) -> tuple[Ints | None, Ints | None]:
        """Each EV's best option, and the EVs that rounding may need to move from it."""
        evs = len(self._station)
        total = options.cost + price[options.station]
        best = np.full(evs, inf)
        np.minimum.at(best, options.ev, total)
        if self._admission.total < evs or np.isinf(best).any():
            return None, None
        margin = total - best[options.ev]
        start = np.empty(evs, np.int64)
        start[options.ev[margin == 0]] = options.station[margin == 0]
        others = np.flatnonzero(options.station != start[options.ev])
        return start, np.unique(options.ev[others])

    async def _close_and_ask(self) -> None:
        while self._session.rounds_left:
            closing = next_closing(
                self._evidence, self._supply, self._admission, self._batch.priority, self._station
            )
            if closing is None:
                return
            rows = self._evidence.rows
            await self._ask(closing.is_open, closing.ask)
            self._admit()
            if self._evidence.rows > rows:
                await self._assign(self._price)

    async def _certify(self, found: Step) -> Gap:
        priority = self._batch.priority
        return await certify(
            self._evidence, self._supply, self._admission, priority, self._station, found.clearing, self._most
        )

    def _posting(self, found: Step | None) -> Floats:
        """Shifted so that the least crowded station's price is its marginal cost."""
        if found is None:
            return self._idle_price
        used = found.counts > 1e-3
        price: Floats = found.clearing[:-1] - (found.clearing[:-1] - found.marginal)[used].min()
        return np.where(self._stocked, price, np.maximum(found.marginal, price[self._stocked].max()))

    def _note(self, found: Step | None, gap: Gap | None) -> None:
        if found is not None:
            evidence = self._evidence
            asked = count(evidence.choice[self._admission.active], evidence.stations + 1)[:-1]
            self._session.note(
                {
                    "price": self._posting(found),
                    "residual": float(np.abs(asked - found.counts).max()),
                    "gap_bound": gap.total if gap and gap.proven else None,
                }
            )

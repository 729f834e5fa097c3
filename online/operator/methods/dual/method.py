"""The default method: asynchronous, warm-started dual iterations.

There is one price a station, p_j = -r lambda_j + mu_j, and an EV answers argmin_j (alpha d_aj + p_j) over the
stations that it can reach. Each reply tightens what is proved about that EV's costs (`evidence`). Guesses that
agree with the evidence (`belief`) model how demand answers prices, and give the next prices (`response`).
This module does the work of each phase, and `phases` says which phase follows which.

Only the EV's rule is the paper's. The prices move by a Newton step in place of its subgradient step, for which
the utility is shown each station's total and stock. No round waits for a missing reply. Admission, closing
rounds (`closing`) and the bound that ends the iterations (`certificate`) are not in the paper.
"""

from math import inf

import numpy as np

from online.arrays import Floats, Ints, count_by_station
from online.operator.assignment.admission import admit
from online.operator.assignment.benders_loop import benders_loop, tie_neighbourhoods
from online.operator.methods.dual.belief import Belief
from online.operator.methods.dual.certificate import SMALL_BATCH, Gap, certify, estimate_regret
from online.operator.methods.dual.closing import next_closing
from online.operator.methods.dual.evidence import Evidence
from online.operator.methods.dual.phases import Phase, PhaseMachine
from online.operator.methods.dual.response import DemandModel, PriceStep, price_step
from online.operator.session import Schedule, Session
from online.protocol.messages import NONE

_UNFILLED_SHARE = 0.005
"""Share of a full feeder's capacity that may stay unused. Raising it saves rounds, and may serve fewer EVs."""
_ASSIGNMENT_PRECISION = 10
"""Assignments are solved to the tolerance over this. Raising it can lower their cost, and takes solver time."""


class Dual:
    only_contests = True

    async def schedule(self, session: Session) -> Schedule:
        return await _Interval(session, synchronous=False).run()


class SynchronousDual:
    """For comparison: it sends the same prices again until every EV has answered them."""

    only_contests = True

    async def schedule(self, session: Session) -> Schedule:
        return await _Interval(session, synchronous=True).run()


class _Interval:
    """The work of `dual` in one interval. Its prices have one entry a station, and a last one for waiting."""

    def __init__(self, session: Session, *, synchronous: bool) -> None:
        self._session, self._synchronous = session, synchronous
        batch = self._batch = session.batch
        self._supply, self._stocked = session.supply, batch.stock > 0
        self._rng = np.random.default_rng(batch.seed)
        self._evidence = Evidence(batch)
        self._belief = Belief(self._evidence)
        self._station: Ints = np.full(len(batch.priority), NONE)
        # The feeder provably carries no more swaps than `_capacity`. The number to serve, `_target`, may be lower.
        self._capacity = self._target = len(batch.priority)
        self._admit()
        start = np.zeros(len(batch.stock)) if batch.warm_price is None else batch.warm_price
        self._price: Floats = np.append(start, start.mean() + self._belief.trip_cost)
        self._last_move, self._round = inf, 0

    async def run(self) -> Schedule:
        session, small_batch = self._session, len(self._station) * len(self._price) <= SMALL_BATCH
        machine = PhaseMachine(session.rounds_left, self._batch.tolerance, small_batch=small_batch)
        gap: Gap | None
        while True:
            match machine.phase:
                case Phase.ITERATE:
                    if (found := await self._iterate()) is None:
                        await self._assign(self._price)
                        return Schedule(self._station)
                    step, gap = found, None
                    regret = estimate_regret(self._evidence, self._admission, self._stocked, step.clearing)
                    machine.stepped(regret, self._round, session.rounds_left)
                case Phase.ASSIGN:
                    await self._assign(step.clearing)
                case Phase.CLOSE:
                    machine.closed(asked_again=await self._close())
                case Phase.CERTIFY:
                    gap = await self._certify(step.clearing)
                    machine.certified(gap, all_placed=self._admission.is_met(self._station))
                case Phase.BROADCAST:
                    self._note(step, gap)
                    if gap or self._round == 1:
                        await self._probe_feeder(step)
                    await self._broadcast(self._price[:-1])
                case Phase.DONE:
                    self._note(step, gap)
                    return Schedule(self._station, self._posting(step), gap.bound if gap else None)
            machine.advance()

    async def _iterate(self) -> PriceStep | None:
        """Move the prices, admitting fewer EVs until the feeder can carry them. None if it can carry nobody."""
        await self._readmit()
        back_off = 1
        while (admission := self._admission).total:
            is_open = np.append(self._stocked, admission.may_wait.any())
            model = DemandModel(self._belief, admission, is_open, self._rng, self._last_move)
            if (step := await price_step(model, self._supply, self._price, admission.total)) is not None:
                self._last_move = float(np.std((step.price - self._price)[is_open]))
                self._price = step.price
                return step
            self._capacity = min(self._capacity, await self._supply.most())
            self._target, back_off = max(min(self._capacity, admission.total - back_off), 0), 2 * back_off
            self._admit()
        return None

    async def _assign(self, price: Floats) -> None:
        options = self._belief.options(self._stocked, self._batch.priority)
        nearby = tie_neighbourhoods(options, price, self._batch.stock, self._admission)
        tolerance = self._batch.tolerance / _ASSIGNMENT_PRECISION
        assignment = await benders_loop(self._supply, options, tolerance=tolerance, neighbourhoods=nearby)
        if await self._session.propose(assignment.station):
            self._station = assignment.station
        # On a full feeder the last few swaps are a hard knapsack problem, and may not fit whole at all.
        served = int((self._station >= 0).sum())
        feeder_is_full = self._target == self._admission.total < len(self._station)
        if feeder_is_full and 0 < self._target - served <= _UNFILLED_SHARE * self._target:
            self._target = served
            self._admit()

    async def _close(self) -> bool:
        """Run closing rounds while they may place another EV, and return whether there was any."""
        evidence, rounds, stuck = self._evidence, 0, False
        while self._session.rounds_left:
            closing = next_closing(evidence, self._supply, self._admission, self._station, stuck=stuck)
            if closing is None:
                break
            last = self._session.rounds_left == 1
            surcharge = inf if last else closing.surcharge(self._belief.trip_cost, rounds)
            named_before, rounds = evidence.rows, rounds + 1
            await self._broadcast(self._price[:-1] + np.where(closing.is_open, 0, surcharge), closing.ask)
            self._admit()
            if evidence.rows > named_before:
                await self._assign(self._price)
            else:
                stuck = True
        return rounds > 0

    async def _certify(self, price: Floats) -> Gap:
        return await certify(self._session, self._evidence, self._admission, self._station, price, self._capacity)

    async def _broadcast(self, price: Floats, to: Ints | None = None) -> None:
        session, evidence, price = self._session, self._evidence, np.where(self._stocked, price, inf)
        may_wait = self._admission.may_wait if to is None and self._admission.may_wait.any() else None
        silent = np.arange(len(self._station)) if to is None else to
        first_round = self._round + 1
        while session.rounds_left:
            self._round += 1
            evidence.add_prices(self._round, price, may_wait, self._price[-1])
            answers = await session.broadcast(price, to=silent, may_wait=may_wait, wait_price=self._price[-1])
            evidence.add_answers(answers)
            if not self._synchronous:
                return
            if not len(silent := np.setdiff1d(silent, answers.ev[answers.round >= first_round])):
                return

    def _admit(self) -> None:
        self._known_unreachable, self._known_room = np.count_nonzero(self._evidence.unreachable), self._supply.room
        self._admission = admit(self._batch.priority, self._known_room, self._evidence.unreachable, self._target)

    async def _readmit(self) -> None:
        """Admit again if more has been learned about the EVs' ranges or the room at the stations."""
        if ranges_changed := np.count_nonzero(self._evidence.unreachable) != self._known_unreachable:
            # No price moves an EV that reaches only one station, so ask whether the feeder can take all such EVs.
            reach = ~self._evidence.unreachable & self._stocked
            if (confined := reach[reach.sum(axis=1) == 1].sum(axis=0)).any():
                await self._supply.verify(np.minimum(confined, self._batch.stock))
        if ranges_changed or (self._supply.room != self._known_room).any():
            self._admit()

    async def _probe_feeder(self, step: PriceStep) -> None:
        """Have fractional counts verified rounded up. A refusal's feasibility cut sharpens prices and bound."""
        fractional = np.abs(step.counts - step.counts.round()).max() > 0.05
        if fractional and self._batch.tolerance < self._belief.trip_cost:
            await self._supply.verify(np.ceil(step.counts - 0.01))

    def _posting(self, step: PriceStep) -> Floats:
        """The prices to post, shifted so that the station in use with the least markup is at its marginal cost."""
        markup = step.price[:-1] - step.marginal
        price: Floats = step.price[:-1] - markup[step.counts >= min(1e-3, step.counts.max())].min()
        return np.where(self._stocked, price, np.maximum(step.marginal, price[self._stocked].max()))

    def _note(self, step: PriceStep, gap: Gap | None) -> None:
        chosen = count_by_station(self._evidence.choice[self._admission.active], len(self._price))[:-1]
        residual, bound = float(np.abs(chosen - step.counts).max()), gap.bound if gap else None
        contradicted = int(self._evidence.contradicted.sum())
        if_any = {"contradicted": contradicted} if contradicted else {}
        self._session.note({"price": self._posting(step), "residual": residual, "gap_bound": bound, **if_any})

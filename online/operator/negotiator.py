"""Run a method on some of an opening's requests, and turn what it achieves by the deadline into a decision."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from online.arrays import Floats, Ints, count_by_station
from online.convex.outcome import SolverFailure
from online.operator.decision import Decision, Opening, Reason
from online.operator.fallback import OldestFirst
from online.operator.negotiation import Negotiation
from online.operator.policy import Policy
from online.operator.queue_cost import WithQueues
from online.operator.queues import QueueModel
from online.operator.retry import RetryingAsk
from online.operator.session import Batch, Method, Schedule
from online.operator.supply import Supply
from online.protocol.clock import cut_off_at, now_s
from online.protocol.links import Transport
from online.protocol.messages import FLAT, NONE, Replies


@dataclass(frozen=True)
class Start:
    """Where a negotiation starts from."""

    postings: dict[int, Floats]
    """The prices that the first choices answered, by their numbers."""
    warm_price: Callable[[Supply], Floats | None]
    """The prices for the method to start at, given the supply that it will be shown."""
    number: int
    """It seeds the method's random draws, so no two batches of a run share it."""
    earlier_rounds: int = 0
    """The rounds that the interval has had already."""


class Negotiator:
    """`collect` returns the replies that have arrived, and `ignored` counts those that are of no use."""

    def __init__(
        self,
        policy: Policy,
        method: Method,
        transport: Transport,
        collect: Callable[[], list[Replies]],
        ignored: Counter[str],
        queues: QueueModel,
    ) -> None:
        self._policy, self._method, self._queues = policy, method, queues
        self._transport, self._collect, self._ignored = transport, collect, ignored

    async def negotiate_with_fallback(
        self, opening: Opening, evs: Ints, supply: Supply, ask: RetryingAsk, unserved: Decision, start: Start
    ) -> Decision:
        """For a slow utility: have a plain schedule verified first, and keep it if the method serves fewer."""
        policy = self._policy
        rounds_fit = int((opening.deadline_s - now_s() - ask.latency_s) / 2 / policy.round_s)
        plain = OldestFirst(max(min(policy.max_rounds // 2, rounds_fit), 0))
        fallback = await self.negotiate(opening, evs, supply, ask, unserved, start, method=plain)
        rest = replace(policy, max_rounds=policy.max_rounds - fallback.rounds)
        start = replace(start, earlier_rounds=start.earlier_rounds + fallback.rounds)
        decision = await self.negotiate(opening, evs, supply, ask, unserved, start, policy=rest)
        fallback = self._as_of_now(opening, fallback)
        if (fallback.station >= 0).sum() > (decision.station >= 0).sum():
            decision = replace(
                decision,
                station=fallback.station,
                reason=fallback.reason,
                load_mw=fallback.load_mw,
                verified=fallback.verified,
                gap_bound=None,
            )
        return replace(decision, rounds=fallback.rounds + decision.rounds, late=fallback.late + decision.late)

    async def negotiate(
        self,
        opening: Opening,
        evs: Ints,
        supply: Supply,
        ask: RetryingAsk,
        unserved: Decision,
        start: Start,
        *,
        method: Method | None = None,
        policy: Policy | None = None,
    ) -> Decision:
        """Run the method on these rows of the opening, and enter what it achieves in the `unserved` decision."""
        policy, rows = policy or self._policy, opening.rows[evs]
        supply = self._with_queues(supply, rows["first_choice"])
        batch = self._batch(opening, evs, supply, start)
        # An EV that may give up before the commit goes to the back, or its battery might end up with nobody.
        ends_s = now_s() + policy.max_rounds * policy.round_s + policy.queries_s(ask.latency_s)
        if (hasty := rows["gives_up_s"] < min(ends_s, opening.deadline_s)).any():
            priority = np.unique(batch.priority - hasty * len(rows), return_inverse=True)[1]
            batch = replace(batch, priority=priority)
        deadline_s = min(opening.deadline_s, float(rows["gives_up_s"].max()))
        session = Negotiation(
            batch,
            rows["request"],
            supply,
            policy=policy,
            deadline_s=deadline_s,
            transport=self._transport,
            collect=self._collect,
            ask=ask,
            ignored=self._ignored,
            queues=self._queues,
            earlier_rounds=start.earlier_rounds,
        )
        outcome: Schedule | str = Schedule(session.accepted)
        with cut_off_at(deadline_s) as scope, supply.noting_failure():
            outcome = await self._run_method(method or self._method, session)
        schedule, refusal = (Schedule(session.accepted), outcome) if isinstance(outcome, str) else (outcome, None)

        counts = count_by_station(session.accepted, len(supply.stock))
        verdict = await supply.verify(counts)  # These counts were verified before, so this does not wait.
        grid_full = (supply.stock < opening.available) | supply.at_limit(counts)
        why = session.explain(opening.available - counts, grid_full)
        if scope.cancelled_caught or refusal:
            why[why == Reason.deferred] = Reason.utility_unreachable if scope.cancelled_caught else Reason.refused
        station, reason = unserved.station.copy(), unserved.reason.copy()
        station[evs], reason[evs] = session.accepted, why
        price = np.array(schedule.price, float)
        can_post = price.shape == counts.shape and bool(np.isfinite(price).all())
        decision = replace(
            unserved,
            station=station,
            reason=reason,
            load_mw=supply.cost.load_mw(counts),
            verified=verdict.feasible,
            price=price if can_post else verdict.marginal,
            posted=can_post and policy.warm_start,
            rounds=session.rounds,
            # A bound is against the best schedule that serves the oldest first, which a reordered line may not.
            gap_bound=None if hasty.any() and (session.accepted < 0).any() else schedule.gap_bound,
            timed_out=scope.cancelled_caught,
            refusal=refusal,
            late=session.late,
            notes=session.notes,
        )
        return self._as_of_now(opening, decision).after_failure(supply.failure)

    def _as_of_now(self, opening: Opening, decision: Decision) -> Decision:
        """The decision to be committed now, without the EVs that have given up meanwhile. Its load stays."""
        if (gone := (decision.station >= 0) & (opening.rows["gives_up_s"] < now_s())).any():
            reason = np.where(gone, Reason.deferred, decision.reason)
            station = np.where(gone, NONE, decision.station)
            decision = replace(decision, station=station, reason=reason, gap_bound=None)
        return replace(decision, committed_s=now_s(), expires_s=round(now_s() + self._policy.hold_s, 3))

    async def _run_method(self, method: Method, session: Negotiation) -> Schedule | str:
        """The method's schedule, or why it was refused. A proposal that was refused on the way does not count."""
        try:
            offered = await method.schedule(session)
            if refusal := await session.submit(offered.station):
                return refusal
            gap_bound = None if offered.gap_bound is None else float(offered.gap_bound)
            return replace(offered, price=np.array(offered.price, float), gap_bound=gap_bound)
        except SolverFailure:
            raise
        except Exception as error:
            if not self._policy.outlives_method:
                raise
            return f"the method raised {type(error).__name__}: {error!s:.200}"

    def _batch(self, opening: Opening, evs: Ints, supply: Supply, start: Start) -> Batch:
        policy, rows = self._policy, opening.rows[evs]
        heard, posting = np.unique(rows["posting"], return_inverse=True)
        known = {FLAT: np.zeros(len(supply.stock)), **start.postings}
        unknown = np.full(len(supply.stock), np.nan)
        warm_price = start.warm_price(supply)
        return Batch(
            interval=opening.interval,
            stock=supply.stock.copy(),
            priority=np.unique(-rows["asked_s"], return_inverse=True)[1],
            first_choice=rows["first_choice"].copy(),
            posting=posting,
            postings=np.array([known.get(k, unknown) for k in heard.tolist()]),
            margin=rows["margin"].copy(),
            warm_price=None if warm_price is None else warm_price.copy(),
            cost_per_km=policy.cost_per_km,
            spacing=policy.spacing,
            travel_cost=None if opening.disclosed is None else opening.disclosed[evs, 0],
            tolerance=policy.cost_per_km * policy.gap_km * min(len(rows), int(supply.stock.sum())),
            rounding=policy.rounding,
            seed=(policy.seed, start.number),
            time_s=now_s(),
            drive_s=None if opening.disclosed is None else opening.disclosed[evs, 1],
            extra_cost_bound=policy.extra_cost_bound,
        )

    def _with_queues(self, supply: Supply, first_choice: Ints) -> Supply:
        """The supply for a batch with these first choices, with the drivers' time at the stations in its cost."""
        if not (per_s := self._policy.time_cost_per_s):
            return supply
        # Queues spread a batch out, so each station is taken to get at least its share by the speed of its bays.
        speed = (supply.stock > 0) * self._queues.bays.count / np.maximum(self._queues.bays.swap_s, 1e-9)
        counts = np.maximum(count_by_station(first_choice, len(speed)), len(first_choice) * speed / speed.sum())
        each, crowding = (
            self._queues.usual_time_s(now_s()),
            self._queues.crowding_s(np.minimum(counts, supply.stock)),
        )
        return supply.with_cost(WithQueues(supply.cost, per_s * each, per_s * crowding), per_s * each)

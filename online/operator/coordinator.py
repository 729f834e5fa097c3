"""The station operator's loop, on trio. Each interval is four calls:

    opening = coordinator.open(...)                # take stock, release expired reservations
    decision = await coordinator.decide(opening)   # negotiate until done, or until the deadline
    coordinator.commit(decision)                   # reserve, and tell the EVs
    await coordinator.confirm(until_s)             # tell them again, until they acknowledge

It is one task, and it never waits for an EV: a round lasts `round_s`, and then it works with what has come.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import trio

from online.arrays import Floats, Ints, count_by_station
from online.operator.charging.immediate import Immediate
from online.operator.charging.rule import Charging
from online.operator.decision import FINAL, Decision, Reason
from online.operator.ledger import Ledger
from online.operator.methods.nearest import Nearest
from online.operator.negotiation import Negotiation
from online.operator.posting import RECENT, latest
from online.operator.retry import RetryingAsk
from online.operator.session import Batch, Method, Schedule
from online.operator.supply import Supply
from online.protocol.clock import now_s, sleep
from online.protocol.links import Ask, Transport
from online.protocol.messages import FLAT, NONE, Acks, Replies, Requests, StationReport

_QUICK_RESENDS = 8
_SLOWEST_RESEND_S = 30.0


@dataclass(frozen=True)
class Policy:
    spacing_km: Floats
    """Station by station."""
    cost_per_km: float
    max_rounds: int = 30
    round_s: float = 0.5
    deadline_s: float = 60.0
    """From the opening."""
    hold_s: float = 1800.0
    warm_start: bool = True
    gap_km: float = 0.0
    """A schedule is good enough once its gap is worth less than this much driving for each EV."""
    rounding: Literal["largest", "random"] = "largest"
    seed: int = 0


@dataclass(frozen=True)
class Opening:
    interval: int
    time_s: float
    """The interval's start. It opens a little later, once requests made at that time have had time to come."""
    deadline_s: float
    report: StationReport
    available: Ints
    released: Ints
    rows: np.ndarray
    """The ledger's rows for the pending requests."""
    travel_cost: Floats | None


class Coordinator:
    def __init__(self, policy: Policy, method: Method, charging: Charging, transport: Transport, ask: Ask) -> None:
        self.ledger = Ledger(len(policy.spacing_km))
        self.postings: dict[int, Floats] = {}
        self.load_mw: Floats = np.zeros(len(policy.spacing_km))
        self._policy, self._method, self._charging = policy, method, charging
        self._transport, self._ask = transport, ask
        self._opened_s = -np.inf

    def open(self, interval: int, time_s: float, report: StationReport) -> Opening:
        policy, ledger, now = self._policy, self.ledger, now_s()
        self._discard(self._collect())
        released = ledger.reconcile(report.arrived, now)
        available = np.maximum(report.full - ledger.reserved(), 0) * report.in_service
        # An EV takes part if its patience lasts through the rounds, and the deadline comes before it runs out.
        at = ledger.pending(now + min(policy.deadline_s, policy.max_rounds * policy.round_s + 2))
        deadline_s = float(ledger.rows["gives_up_s"][at].min(initial=now + policy.deadline_s))
        travel_cost = None if ledger.travel_cost is None else ledger.travel_cost[at]
        return Opening(interval, time_s, deadline_s, report, available, released, ledger.rows[at], travel_cost)

    async def prepare(self, opening: Opening, ask: Ask | None = None) -> Supply | None:
        """This interval's supply, or None if the utility has not answered by the deadline."""
        with trio.move_on_at(opening.deadline_s - 2e-4):
            ask = ask or RetryingAsk(self._ask)
            return await self._charging.prepare(ask, opening.time_s, opening.report, opening.available)
        return None

    async def decide(self, opening: Opening) -> Decision:
        if isinstance(self._method, Nearest):
            return self._first_come(opening)
        ask = RetryingAsk(self._ask)
        supply = await self.prepare(opening, ask)
        if supply is None:
            # Charging goes on within what the utility last verified, and nothing is added to it.
            held = self._nobody(opening, Reason.utility_unreachable, self.load_mw * opening.report.in_service)
            return replace(held, timed_out=True, queries=ask.queries)

        idle = await supply.verify(0 * supply.stock)
        reaching = np.flatnonzero(opening.rows["first_choice"] != NONE)
        reason = Reason.grid_limit if opening.available.any() else Reason.no_stock
        decision = self._nobody(opening, reason, supply.cost.load_mw(0 * supply.stock))
        decision = replace(decision, verified=idle.feasible, curtailed_mw=supply.curtailed_mw, price=idle.marginal)
        decision = replace(decision, idle_price=idle.marginal)
        if len(reaching) and supply.stock.any():
            decision = await self._negotiate(opening, reaching, supply, ask, decision)
        elif idle.feasible and not (len(reaching) and opening.available.any()):
            decision = replace(decision, gap_bound=0.0)
        return replace(decision, queries=ask.queries)

    def commit(self, opening: Opening, decision: Decision) -> None:
        sent = decision.station >= 0
        self.ledger.reserve(decision.request[sent], decision.station[sent], decision.expires_s)
        self.ledger.close(decision.request[np.isin(decision.reason, FINAL)])
        self.load_mw = decision.load_mw
        new = opening.rows[opening.rows["asked_s"] > self._opened_s]
        stations = len(decision.available)
        self._charging.observe(
            opening.time_s,
            count_by_station(new["first_choice"], stations),
            count_by_station(decision.station, stations),
        )
        self._opened_s = float(opening.rows["asked_s"].max(initial=self._opened_s))
        if decision.posted and decision.price is not None:
            self.postings[decision.interval] = decision.price
            needed = {
                *sorted(self.postings)[-RECENT:],
                *np.unique(self.ledger.rows["posting"]).tolist(),
            }
            self.postings = {k: price for k, price in self.postings.items() if k in needed}
            self._transport.send(latest(self.postings))

    async def confirm(self, until_s: float) -> None:
        """Send each commit until it is acknowledged: every round at first, then ever more seldom."""
        pause_s, sent = self._policy.round_s, 0
        while len((commits := self.ledger.unacknowledged(now_s())).request):
            self._transport.send(commits)
            sent += 1
            pause_s = min(pause_s * (1 if sent <= _QUICK_RESENDS else 2), _SLOWEST_RESEND_S)
            if now_s() + pause_s >= until_s:
                return
            await sleep(pause_s)
            self._discard(self._collect())

    async def _negotiate(
        self, opening: Opening, reaching: Ints, supply: Supply, ask: RetryingAsk, nobody: Decision
    ) -> Decision:
        policy = self._policy
        session = Negotiation(
            self._batch(opening, reaching, supply),
            opening.rows["request"][reaching],
            supply,
            transport=self._transport,
            collect=self._collect,
            ask=ask,
            ignored=self.ledger.ignored,
            max_rounds=policy.max_rounds,
            round_s=policy.round_s,
            deadline_s=opening.deadline_s,
        )
        schedule = Schedule(session.accepted)
        with trio.move_on_at(opening.deadline_s - 2e-4) as scope:
            offered = await self._method.schedule(session)
            if await session.propose(offered.station):
                schedule = offered

        counts = count_by_station(session.accepted, len(supply.stock))
        verdict = await supply.verify(counts)  # it was asked before, so this does not wait
        grid_full = (supply.stock < opening.available) | supply.at_limit(counts)
        why = session.explain(opening.available - counts, grid_full)
        if scope.cancelled_caught or session.refusal:
            why[why == Reason.deferred] = Reason.utility_unreachable if scope.cancelled_caught else Reason.refused
        station, reason = nobody.station.copy(), nobody.reason.copy()
        station[reaching], reason[reaching] = session.accepted, why
        price = np.array(schedule.price, float)
        posted = price.shape == counts.shape and bool(np.isfinite(price).all())
        return replace(
            nobody,
            committed_s=now_s(),
            expires_s=round(now_s() + policy.hold_s, 3),
            station=station,
            reason=reason,
            load_mw=supply.cost.load_mw(counts),
            verified=verdict.feasible,
            price=price if posted else verdict.marginal,
            posted=posted and policy.warm_start,
            rounds=session.rounds,
            gap_bound=schedule.gap_bound,
            timed_out=scope.cancelled_caught,
            refusal=session.refusal,
            late=session.late,
            notes=session.notes,
        )

    def _batch(self, opening: Opening, reaching: Ints, supply: Supply) -> Batch:
        policy, rows = self._policy, opening.rows[reaching]
        heard, posting = np.unique(rows["posting"], return_inverse=True)
        known = {FLAT: np.zeros(len(supply.stock)), **self.postings}
        unknown = np.full(len(supply.stock), np.nan)
        return Batch(
            interval=opening.interval,
            stock=supply.stock.copy(),
            priority=np.unique(-rows["asked_s"], return_inverse=True)[1],
            first_choice=rows["first_choice"].copy(),
            posting=posting,
            postings=np.array([known.get(k, unknown) for k in heard.tolist()]),
            margin=rows["margin"].copy(),
            warm_price=self.postings[max(self.postings)].copy() if self.postings else None,
            cost_per_km=policy.cost_per_km,
            spacing=policy.cost_per_km * policy.spacing_km,
            travel_cost=None if opening.travel_cost is None else opening.travel_cost[reaching],
            tolerance=policy.cost_per_km * policy.gap_km * min(len(rows), int(supply.stock.sum())),
            rounding=policy.rounding,
            seed=(policy.seed, opening.interval),
        )

    def _nobody(self, opening: Opening, reason: Reason, load_mw: Floats) -> Decision:
        rows = opening.rows
        return Decision(
            interval=opening.interval,
            committed_s=now_s(),
            deadline_s=opening.deadline_s,
            expires_s=round(now_s() + self._policy.hold_s, 3),
            request=rows["request"],
            station=np.full(len(rows), NONE),
            reason=np.where(rows["first_choice"] == NONE, Reason.out_of_range, reason),
            available=opening.available,
            load_mw=load_mw,
            verified=False,
            curtailed_mw=0.0,
            price=None,
            posted=False,
        )

    def _first_come(self, opening: Opening) -> Decision:
        assert isinstance(self._charging, Immediate)
        decision = self._nobody(opening, Reason.turned_away, self.load_mw)
        in_order = np.argsort(opening.rows["asked_s"], kind="stable")
        for j, stock in enumerate(opening.available):
            lucky = in_order[opening.rows["first_choice"][in_order] == j][:stock]
            decision.station[lucky], decision.reason[lucky] = j, Reason.committed
        swaps_mw = self._charging.charge_mw * count_by_station(decision.station, len(opening.available))
        return replace(decision, load_mw=self._charging.wanted_mw(opening.report, opening.available) + swaps_mw)

    def _collect(self) -> list[Replies]:
        """Enter requests and acknowledgements in the ledger, and hand back the replies."""
        replies = []
        for message in self._transport.drain():
            if isinstance(message, Requests):
                self.ledger.receive(message)
            elif isinstance(message, Acks):
                self.ledger.acknowledge(message)
            else:
                replies.append(message)
        return replies

    def _discard(self, replies: list[Replies]) -> None:
        self.ledger.ignored["stale"] += sum(len(batch.request) for batch in replies)

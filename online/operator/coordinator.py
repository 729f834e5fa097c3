"""The station operator's coordinator, on trio. Each interval is four calls:

    opening = coordinator.open(...)                # take stock, and release expired reservations
    decision = await coordinator.decide(opening)   # negotiate until done, or until the deadline
    coordinator.commit(opening, decision)          # reserve batteries, and post the prices
    await coordinator.confirm(until_s)             # send the commits until the EVs acknowledge them

It is one task, and it never waits for any one EV: a round lasts its time, and then it works with what has come.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from online.arrays import Bools, Floats, Ints, count_by_station
from online.convex.outcome import SolverFailure
from online.operator.charging.generation import GenerationCost
from online.operator.charging.rule import Charging
from online.operator.decision import FINAL, Decision, Opening, Reason
from online.operator.intake import in_order_of_arrival, within_posted_margins
from online.operator.ledger import Ledger, Rows
from online.operator.negotiator import Negotiator, Start
from online.operator.policy import Policy
from online.operator.posting import RECENT, latest, posted_margin
from online.operator.queues import Bays, QueueModel
from online.operator.retry import RetryingAsk
from online.operator.session import Method, Needs
from online.operator.supply import Supply
from online.protocol.clock import cut_off_at, now_s, sleep
from online.protocol.links import Ask, Transport, resend_pause_s
from online.protocol.messages import NONE, Acks, Replies, Requests, StationReport


@dataclass(frozen=True)
class Snapshot:
    """The requests, reservations and posted prices that a coordinator must have back after a restart."""

    time_s: float
    rows: Rows
    postings: dict[int, Floats]


class Coordinator:
    def __init__(self, policy: Policy, method: Method, charging: Charging, transport: Transport, ask: Ask) -> None:
        self.ledger = Ledger(len(policy.spacing_km))
        self._policy, self.charging = policy, charging
        self._transport, self._ask = transport, ask
        self._needs, stations = Needs.of(method), len(policy.spacing_km)
        self._queues = QueueModel(policy.bays or Bays(np.ones(stations, np.int64), *np.zeros((2, stations))))
        self._negotiator = Negotiator(policy, method, transport, self._collect, self.ledger.ignored, self._queues)
        self._postings: dict[int, Floats] = {}
        self._load_mw: Floats = np.zeros(len(policy.spacing_km))
        self._newest_asked_s = -np.inf

    def open(self, interval: int, time_s: float, report: StationReport, silent: Bools | None = None) -> Opening:
        """Take stock for the interval that starts at `time_s`. The `silent` stations did not report."""
        now = now_s()  # In a live run collecting takes time, and the report says nothing of that time.
        self._discard(self._collect())
        released = self.ledger.reconcile(report.arrived, now, silent)
        # An EV takes part if its patience lasts through the rounds.
        at = self.ledger.pending(now + self._policy.rounds_s)
        return self._opening(interval, time_s, report, released, at, now)

    async def prepare(self, opening: Opening, ask: Ask | None = None) -> Supply | SolverFailure | None:
        """This interval's supply, or the failure that left it unknown. None if the deadline came first."""
        with cut_off_at(opening.deadline_s):
            ask = ask or self._line_to_utility()
            try:
                return await self.charging.prepare(ask, opening)
            except SolverFailure as failure:
                return failure
        return None

    async def decide(self, opening: Opening) -> Decision:
        """Choose who is served where. Nothing is reserved or promised until `commit`."""
        ask = self._line_to_utility()
        supply = await self.prepare(opening, ask)
        if not isinstance(supply, Supply):
            # Charging goes on within the load that the utility last verified, and nothing is added to it.
            held_mw = self._load_mw * opening.report.in_service
            unserved = self._serving_nobody(opening, Reason.utility_unreachable, held_mw)
            unserved = replace(unserved, timed_out=supply is None, queries=ask.queries)
            return unserved.after_failure(ask.failure if supply is None else str(supply))

        in_range = np.flatnonzero(opening.rows["first_choice"] != NONE)
        idle = await supply.verify(0 * supply.stock)
        reason = Reason.grid_limit if opening.available.any() else Reason.no_stock
        decision = replace(
            self._serving_nobody(opening, reason, supply.cost.load_mw(0 * supply.stock)),
            verified=idle.feasible,
            curtailed_mw=supply.curtailed_mw,
            price=idle.marginal,
            idle_price=idle.marginal,
        )
        if len(in_range) and supply.stock.any():
            decision = await self._negotiate(opening, in_range, supply, ask, decision)
        elif idle.feasible and not (len(in_range) and opening.available.any()):
            decision = replace(decision, gap_bound=0.0)
        if not self._needs.coordination:
            decision.reason[in_range[decision.station[in_range] < 0]] = Reason.turned_away
            decision = replace(decision, verified=False, gap_bound=None)
        failure = supply.failure or ask.failure or decision.failure
        return replace(decision, queries=ask.queries).after_failure(failure)

    def commit(self, opening: Opening, decision: Decision) -> None:
        """Enter the decision in the ledger, and post its prices for the requests to come."""
        self._enter(opening, decision)
        self._remember(opening, decision)
        if decision.posted and decision.price is not None:
            self._postings[decision.interval] = decision.price
            # A request may answer any recent posting, whose margin is worked out again from those before it.
            needed = {*sorted(self._postings)[-2 * RECENT :], *np.unique(self.ledger.rows["posting"]).tolist()}
            self._postings = {k: price for k, price in self._postings.items() if k in needed}
            self._transport.send(latest(self._postings))

    async def confirm(self, until_s: float) -> None:
        """Send each commit until it is acknowledged: once a round at first, and then ever less often."""
        tries = 0
        while len((commits := self.ledger.unacknowledged(now_s())).request):
            self._transport.send(commits)
            pause_s, tries = float(resend_pause_s(self._policy.round_s, tries)), tries + 1
            if now_s() + pause_s >= until_s:
                return
            await sleep(pause_s)
            self._discard(self._collect())

    def snapshot(self) -> Snapshot:
        return Snapshot(now_s(), self.ledger.rows.copy(), dict(self._postings))

    def restore(self, snapshot: Snapshot, history: Iterable[tuple[Opening, Decision]]) -> None:
        """Go on from a snapshot. The intervals before it, oldest first, give back the forecast of demand."""
        self.ledger.rows, self._postings = snapshot.rows.copy(), dict(snapshot.postings)
        for opening, decision in history:
            self._expect(opening, decision)
            self._remember(opening, decision)

    def _line_to_utility(self) -> RetryingAsk:
        """Serving anyone takes two answers, so a utility that is any use answers within half of the deadline."""
        return RetryingAsk(self._ask, self._policy.deadline_s / 2)

    async def _negotiate(
        self, opening: Opening, evs: Ints, supply: Supply, ask: RetryingAsk, unserved: Decision
    ) -> Decision:
        # Under a plan the load is settled by now, so a slow utility has no bearing on the negotiation.
        ask = ask if isinstance(supply.cost, GenerationCost) else self._line_to_utility()
        last_posted = self._postings[max(self._postings)] if self._postings else None
        start = Start(self._postings, lambda _: last_posted, opening.interval)
        if self._needs.coordination and now_s() + self._policy.queries_s(ask.latency_s) > opening.deadline_s:
            return await self._negotiator.negotiate_with_fallback(opening, evs, supply, ask, unserved, start)
        return await self._negotiator.negotiate(opening, evs, supply, ask, unserved, start)

    def _opening(
        self, interval: int, time_s: float, report: StationReport, released: Ints, at: Ints, now: float
    ) -> Opening:
        """An opening for these rows of the ledger. Nothing that an EV says has a bearing on its deadline."""
        ledger = self.ledger
        available = ledger.available(report)
        deadline_s = now + self._policy.deadline_s
        disclosed = None if ledger.disclosed is None else ledger.disclosed[at]
        return Opening(interval, time_s, deadline_s, report, available, released, ledger.rows[at], disclosed)

    def _enter(self, opening: Opening, decision: Decision) -> None:
        """Reserve the batteries, close the requests that have ended, and expect the EVs at the bays."""
        sent = decision.station >= 0
        self.ledger.reserve(decision.request[sent], decision.station[sent], decision.expires_s)
        self.ledger.close(decision.request[np.isin(decision.reason, FINAL)])
        self._expect(opening, decision)

    def _expect(self, opening: Opening, decision: Decision) -> None:
        if self._policy.bays is not None:
            sent = np.flatnonzero(decision.station >= 0)
            request, station = decision.request[sent], decision.station[sent]
            drive_s = None if opening.disclosed is None else opening.disclosed[sent, 1, station]
            self._queues.book(request, station, decision.committed_s, drive_s)

    def _remember(self, opening: Opening, decision: Decision) -> None:
        """Keep the committed load, and show the charging rule the requests that it has not seen before."""
        self._load_mw, stations = decision.load_mw, len(decision.load_mw)
        new = opening.rows[opening.rows["asked_s"] > self._newest_asked_s]
        self._newest_asked_s = float(new["asked_s"].max(initial=self._newest_asked_s))
        self.charging.record(opening, decision)
        first_choices = count_by_station(new["first_choice"], stations)
        self.charging.observe(opening.time_s, first_choices, count_by_station(decision.station, stations))

    def _serving_nobody(self, opening: Opening, reason: Reason, load_mw: Floats) -> Decision:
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
        )

    def _collect(self) -> list[Replies]:
        """Enter the requests and acknowledgements that have arrived in the ledger, and return the replies."""
        replies, requests = [], []
        for message in self._transport.drain():
            if isinstance(message, Requests):
                requests.append(message)
            elif isinstance(message, Acks):
                self.ledger.acknowledge(message)
                if message.arrives_s is not None:
                    self._queues.state(message.request, message.arrives_s, message.expires_s)
            else:
                replies.append(message)
        if requests:
            new = in_order_of_arrival(requests)
            self.ledger.receive(within_posted_margins(new, self._posted_margin, self.ledger.ignored))
        return replies

    def _posted_margin(self, number: int) -> float:
        return posted_margin(self._postings, number)

    def _discard(self, replies: list[Replies]) -> None:
        self.ledger.ignored["stale"] += sum(len(batch.request) for batch in replies)

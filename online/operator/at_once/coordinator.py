"""The coordinator that answers each request as it comes. It runs on two clocks.

The grid's clock is the interval. `open`, `decide` and `commit` take in no request: they have the utility verify a
power ceiling for each station. The driver's clock is the request. Until the next opening, the caller repeats

    answered = await coordinator.answer(until_s)   # returns as soon as there is something to commit
    coordinator.commit_answer(*answered)

A swap adds no load beyond the ceiling, so an answer never asks the utility. It goes like this:

1. The oldest requests that the free batteries can serve are considered, and the others wait for a battery.
2. A request whose choice still stands at the current quote is committed. The others are sent that quote.
3. Where standing choices want more than a station has, the method negotiates among those requests, as it would
   for an interval. A burst is first given time to arrive in full.

A method that does not declare `only_contests` is given all the requests of step 1 instead.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import trio

from online.arrays import Bools, Floats, Ints, count_by_station
from online.operator.at_once.commits import CommitSender
from online.operator.at_once.contests import Contests
from online.operator.at_once.line import WaitingLine
from online.operator.at_once.lookahead import Chargers, Lookahead, neighbour_km
from online.operator.at_once.quotes import Quote, QuoteBook
from online.operator.at_once.stock import StockView
from online.operator.charging.rule import Charging
from online.operator.charging.value import fixed_load_supply
from online.operator.coordinator import Coordinator, Snapshot
from online.operator.decision import Decision, Opening, Reason
from online.operator.negotiator import Start
from online.operator.policy import Policy, cut_off_s
from online.operator.retry import RetryingAsk
from online.operator.session import Method
from online.operator.supply import Supply
from online.protocol.clock import now_s
from online.protocol.links import Ask, EventTransport, PollStations
from online.protocol.messages import FLAT, NONE, Replies, StationReport

Answered = tuple[Opening, Decision]

_GATHER_ROUNDS = 0.4
"""After one message, others are awaited for this long. More saves work, and delays every answer."""
_LONG_QUEUE = 4
"""A batch that brings more than this many EVs for each bay is negotiated, since posted queues would herd it."""
_MOST_ROUNDS = 12
"""The rounds of one negotiation. More brings it nearer the optimum, and keeps newer requests waiting."""


class AtOnceCoordinator(Coordinator):
    def __init__(
        self,
        policy: Policy,
        method: Method,
        charging: Charging,
        transport: EventTransport,
        ask: Ask,
        poll: PollStations,
        chargers: Chargers,
    ) -> None:
        policy = replace(policy, max_rounds=min(policy.max_rounds, _MOST_ROUNDS))
        super().__init__(policy, method, charging, transport, ask)
        stations, round_s = len(policy.spacing_km), policy.round_s
        neighbour_cost = policy.cost_per_km * neighbour_km(policy.spacing_km)
        self._wait, self._lookahead = transport.wait, Lookahead(chargers, neighbour_cost)
        self._stock = StockView(self.ledger, poll, self._lookahead, round_s)
        self._quotes = QuoteBook(
            policy, float(self._queues.bays.usual_drive_s.mean()), float(np.median(neighbour_cost))
        )
        self._line = WaitingLine(
            stations, round_s, first_choice_only=not (policy.max_rounds or self._needs.positions)
        )
        self._contests, self._sender = Contests(round_s), CommitSender(transport, round_s)
        self._value: Floats = np.zeros(stations)
        """What the charging rule says that a battery is worth in this interval."""
        self._tally = np.zeros((2, stations))
        """The first choices and the commits since the last opening."""
        self._time_s = 0.0
        self._no_battery = Reason.no_stock
        """Why a request waits for a battery. While a failure keeps the ceilings from rising, that is the cause."""

    def open(self, interval: int, time_s: float, report: StationReport, silent: Bools | None = None) -> Opening:
        self._time_s, polled_s = time_s, now_s()
        self._quotes.begin(interval)
        self._hear(self._collect())
        tally, self._tally = self._tally, 0 * self._tally
        self.charging.observe(time_s, *tally)
        self._stock.update(report, silent, polled_s)
        opening = self._opening_for(np.zeros(0, np.int64))
        report = replace(opening.report, returned_kwh=self._stock.take_returns_kwh())
        return replace(opening, deadline_s=polled_s + self._policy.deadline_s, report=report, tally=tally)

    def commit(self, opening: Opening, decision: Decision) -> None:
        """Take the interval's ceilings and battery values. If the utility gave no values, the last ones stay."""
        self._take_ceilings(decision)
        self.charging.record(opening, decision)
        self._no_battery = Reason.solver_failed if decision.failure and not decision.verified else Reason.no_stock
        self._stock.forecast(self._load_mw)

    async def answer(self, until_s: float, spare: float = 0.0) -> Answered | None:
        """The next decision on some requests, or None at `until_s`. It also posts prices and sends commits.

        A negotiation is cut off with the `spare` share of the time to its deadline left.
        """
        while now_s() < until_s:
            replies = self._collect()
            due_s = self._sender.send(self.ledger.unacknowledged(now_s()))
            if not self._stock.has_report:  # The coordinator was restarted within this interval.
                self._quotes.skip_to(now_s() - self._time_s)
            self._stock.refresh(self._load_mw)
            at = self._follow_ledger()
            self._hear(replies)
            quote = self._quote()
            if len(at):
                answered, next_s = await self._serve(at, quote, until_s, spare)
                if answered is not None:
                    return answered
                due_s = min(due_s, next_s, self._line.next_due_s, self._stock.next_poll_s())
            if self._posts and (posting := self._quotes.posting(quote)):
                self._transport.send(posting)
            due_s = min(due_s, until_s, max(self.ledger.next_expiry_s(), now_s()) + 1e-3)
            await self._wait(due_s := round(due_s, 3))
            if now_s() < due_s:
                await trio.sleep_until(min(round(now_s() + _GATHER_ROUNDS * self._policy.round_s, 3), until_s))
        return None

    def commit_answer(self, opening: Opening, decision: Decision) -> None:
        """Enter an answer in the ledger. Its commits go out in the next call of `answer`."""
        self._enter(opening, decision)
        self._tally[1] += count_by_station(decision.station, len(self._value))

    def restore(self, snapshot: Snapshot, history: Iterable[Answered]) -> None:
        """The history has the openings, and the answers since the last, whose commits stand for first choices."""
        self.ledger.rows = snapshot.rows.copy()
        for opening, decision in history:
            if opening.interval != self._quotes.interval:
                self._tally[:] = 0
            if opening.tally is not None:
                self.charging.observe(opening.time_s, *opening.tally)
                self.charging.record(opening, decision)
            self._time_s = opening.time_s
            self._quotes.begin(opening.interval)
            self._take_ceilings(decision)
            self._expect(opening, decision)
            self._tally[1] += (counts := count_by_station(decision.station, len(self._value)))
            self._count_requests(counts, decision.committed_s)

    @property
    def _posts(self) -> bool:
        return self._policy.warm_start and self._needs.coordination and not self._needs.positions

    def _posted_margin(self, number: int) -> float:
        return 0.0 if number == FLAT else self._quotes.margin

    def _take_ceilings(self, decision: Decision) -> None:
        self._load_mw = decision.load_mw
        self._value = self._value if decision.idle_price is None else decision.idle_price

    def _count_requests(self, first_choices: Ints | Floats, time_s: float) -> None:
        self._tally[0] += first_choices
        self._lookahead.count(first_choices, time_s)

    def _follow_ledger(self) -> Ints:
        """Bring the line up to date, and return its rows in the ledger."""
        line, at = self._line, self.ledger.pending(now_s() + self._policy.round_s)
        if (new := line.follow(self.ledger.rows[at])).any():
            chosen = count_by_station(line.state["choice"][new], len(self._value))
            self._count_requests(self._lookahead.demand_behind(chosen, self._quotes.last_free), now_s())
            self._contests.newest_s = now_s()
            if self.ledger.disclosed is not None:
                line.out_of_reach[new] = np.isinf(self.ledger.disclosed[at[new], 0])
        return at

    def _hear(self, batches: list[Replies]) -> None:
        for replies in batches:
            numbers, used = QuoteBook.number(replies.interval, replies.round), 0
            for number in np.unique(numbers).tolist():
                if quote := self._quotes.get(number):
                    these = numbers == number
                    used += self._line.hear(replies.request[these], replies.station[these], number, quote.free)
            self.ledger.ignored["stale"] += len(numbers) - used

    def _battery_price(self, available: Ints) -> Floats:
        premium = self._lookahead.premium(available, now_s()) + self.charging.premium(self._time_s, available)
        return self._value + premium

    def _quote(self) -> Quote:
        available, per_s = self._stock.available, self._policy.time_cost_per_s
        price = self._battery_price(available)
        if per_s and self._needs.only_contests:
            return Quote(price + per_s * self._queues.bays.swap_s, available > 0, self._queues.forecast(now_s()))
        # Other methods are shown the prices that a first choice answered, so those must be the same for every EV.
        return Quote(price + per_s * self._queues.usual_time_s(now_s()) if per_s else price, available > 0)

    async def _serve(self, at: Ints, quote: Quote, until_s: float, spare: float) -> tuple[Answered | None, float]:
        """Decide on some of the line if that is possible now. If it is not, return when a contest is due."""
        line, state, available = self._line, self._line.state, self._stock.available
        front = line.front(available) if self._needs.coordination else np.flatnonzero(state["choice"] != NONE)
        reason = np.where(state["choice"] == NONE, Reason.out_of_range, self._no_battery)
        asked = np.union1d(front, line.roll_call(available))
        reason[asked] = np.where(line.silent[asked], Reason.no_reply, state["reason"][asked])
        station, contested, contest_s = np.full(len(at), NONE), front[line.due[front]], now_s()
        if self._needs.only_contests:
            ready, contested, contest_s = self._settle_at_quote(front, quote, available, until_s)
            station[ready], reason[ready] = state["choice"][ready], Reason.committed

        if len(changed := np.flatnonzero((station >= 0) | (reason != state["reason"]))):
            state["reason"][changed], opening = reason[changed], self._opening_for(at[changed])
            decision = self._serving_nobody(opening, Reason.no_stock, self._load_mw)
            return (opening, replace(decision, station=station[changed], reason=reason[changed])), np.inf
        if len(contested) and contest_s <= now_s():
            return await self._hand_to_method(at, np.sort(contested), until_s, spare), np.inf
        return None, contest_s if len(contested) else np.inf

    def _settle_at_quote(
        self, front: Ints, quote: Quote, available: Ints, until_s: float
    ) -> tuple[Ints, Ints, float]:
        """The rows to commit now, the contested ones, and when to negotiate those. The rest are sent the quote."""
        line, state, policy = self._line, self._line.state[front], self._policy
        no_choice = quote.free.sum() == 1 or not policy.max_rounds
        stands = (
            no_choice
            | line.settled[front]
            | self._quotes.stands(quote, state["quote"], state["choice"], state["margin"])
        )
        stands &= quote.free[state["choice"]]
        stays = ~line.gives_way(front, stands, available)
        front, state, stands = front[stays], state[stays], stands[stays]

        # Where queues are priced, only one EV a bay is committed at a time. The rest then meet a new quote.
        bays = self._queues.bays.count if policy.time_cost_per_s else available
        contested, contest_s = self._contests.find(
            state["choice"], stands, state["asked_s"], np.minimum(available, _LONG_QUEUE * bays)
        )
        contested &= (state["left_out"] == 0) & (not no_choice)
        if Contests.is_burst(contested.sum()) and until_s - now_s() < min(
            policy.rounds_s, (until_s - self._time_s) / 2
        ):
            contest_s = until_s  # The next opening would cut the negotiation short.
        # An EV that was left out of one contest joins no other, but must not pass older EVs that are in one.
        first = _first_at_each_station(front[stands], state["choice"][stands], np.minimum(available, bays))
        ready = first[~np.isin(first, front[contested])]

        to_ask = np.union1d(front[~stands], line.roll_call(available))
        if not len(ready) and policy.max_rounds and len(rows := to_ask[line.due[to_ask]]):
            self._transport.send(self._quotes.prices(quote, line.request[rows]))
            line.asked(rows)
        return ready, front[contested], contest_s

    async def _hand_to_method(self, at: Ints, rows: Ints, until_s: float, spare: float) -> Answered:
        line, quotes, opening = self._line, self._quotes, self._opening_for(at[rows])
        opening.rows[["first_choice", "posting", "margin"]] = line.state[["choice", "quote", "margin"]][rows]
        available, decision = opening.available, self._serving_nobody(opening, Reason.no_stock, self._load_mw)
        opening = replace(opening, deadline_s=min(cut_off_s(now_s(), opening.deadline_s, spare), until_s))
        if available.any():
            supply = fixed_load_supply(available, self._load_mw, self._battery_price(available), verified=True)
            await supply.verify(0 * available)
            everyone, ask = np.arange(len(rows)), RetryingAsk(self._ask)
            number = int(quotes.number(quotes.interval, quotes.round))
            start = Start(quotes.plain_prices(), self._warm_price, number, quotes.round)
            decision = await self._negotiator.negotiate(opening, everyone, supply, ask, decision, start)
            quotes.round += decision.rounds
        if not self._needs.coordination:
            decision.reason[decision.station < 0] = Reason.turned_away

        has_no_stock = decision.reason == Reason.no_stock
        line.out_of_reach[rows[has_no_stock]] |= available > count_by_station(decision.station, len(available))
        line.leave_out(rows[(decision.station < 0) & ~has_no_stock])
        line.state["reason"][rows] = decision.reason
        return opening, decision

    def _warm_price(self, supply: Supply) -> Floats | None:
        return supply.optimality_cuts[0].slope if self._policy.warm_start else None

    def _opening_for(self, at: Ints) -> Opening:
        """An opening for these rows of the ledger, with every arrival and release since the last one."""
        return self._opening(self._quotes.interval, self._time_s, *self._stock.take_news(), at, now_s())


def _first_at_each_station(rows: Ints, choice: Ints, most: Ints) -> Ints:
    """Of the rows that chose each station, the first `most`."""
    order = np.argsort(choice, kind="stable")
    place = np.arange(len(rows)) - np.searchsorted(choice[order], choice[order])
    first: Ints = rows[order[place < most[choice[order]]]]
    return first

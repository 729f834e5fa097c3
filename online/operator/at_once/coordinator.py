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
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import trio

from online.arrays import Bools, Floats, Ints, count_by_station
from online.operator.at_once.line import WaitingLine
from online.operator.at_once.lookahead import Chargers, Lookahead
from online.operator.at_once.quotes import Quote
from online.operator.charging.rule import Charging
from online.operator.charging.value import fixed_load_supply
from online.operator.coordinator import Coordinator, Snapshot
from online.operator.decision import Decision, Opening, Reason
from online.operator.ledger import RESERVED
from online.operator.policy import Policy
from online.operator.retry import RetryingAsk
from online.operator.session import Batch, Method
from online.operator.supply import Supply
from online.protocol.clock import now_s
from online.protocol.links import Ask, EventTransport, PollStations, resend_pause_s
from online.protocol.messages import FLAT, NONE, Commits, Posting, Prices, Replies, StationReport

Answered = tuple[Opening, Decision]

_GATHER = 0.4
"""After a message, others are awaited for this share of a round. More saves work, and delays every answer."""
_FRESH_ROUNDS, _STALE_ROUNDS = 4, 60
"""An answer uses a report at most this many rounds old. While EVs wait, the stations are polled this seldom."""
_MARGIN, _TOLERANCE = 0.15, 0.01
"""The posted margin, and the drift that is ignored, in drives to the next station. Raising either saves messages.
A wider margin leaves fewer EVs firm, and a wider tolerance lets an EV go to a station that is a little worse."""
_MOST_REPLIES, _MOST_UNANSWERED = 2, 4
"""After this many replies, or this many quotes with no reply, an EV's last choice stands whatever the prices."""
_BURST, _BURST_GROWTH, _LONGEST_GATHER_ROUNDS = 16, 8, 10
"""So many requests together are a burst. One that is still growing is expected to grow this many times over, and
is awaited for at most this many rounds. Waiting lets it be assigned as a whole, and delays its first EVs."""
_LONG_QUEUE = 4
"""A batch that brings this many EVs for each bay is negotiated, since posted queues would herd it."""
_MOST_ROUNDS = 12
"""The rounds of one negotiation. More brings it nearer the optimum, and keeps newer requests waiting."""
_QUOTES_KEPT, _QUOTES_AN_INTERVAL = 64, 2**24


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
        stations = len(policy.spacing_km)
        apart_km = np.where(policy.spacing_km > 0, policy.spacing_km, np.inf).min(axis=1)
        neighbour_cost = policy.cost_per_km * np.where(np.isfinite(apart_km), apart_km, 0)
        self._events, self._poll = transport, poll
        self._line, self._lookahead = WaitingLine(stations), Lookahead(chargers, neighbour_cost)
        self._trip_cost = float(np.median(neighbour_cost))
        self._value: Floats = np.zeros(stations)
        self._quotes: dict[int, Quote] = {}
        self._posted: Quote | None = None
        self._resends: dict[int, tuple[int, float]] = {}
        """For each unacknowledged commit, how often it has been sent and when it is due again."""
        self._first_choices, self._committed = np.zeros((2, stations), np.int64)
        self._arrived: list[Ints] = []
        self._released: list[Ints] = []
        self._returned_kwh: list[Floats] = []
        self._newest_s = -np.inf
        """When a request last came in."""
        self._gathering_since_s: float | None = None

    def open(self, interval: int, time_s: float, report: StationReport, silent: Bools | None = None) -> Opening:
        self._interval, self._time_s, self._round, self._posted = interval, time_s, 0, None
        self._discard(self._collect())
        self._observe(time_s)
        self._take_report(report, silent)
        opening = self._opening_for(np.zeros(0, np.int64))
        self._arrived, self._released = [], []
        returned_kwh, self._returned_kwh = np.concatenate(self._returned_kwh), []
        return replace(opening, report=replace(opening.report, returned_kwh=returned_kwh))

    def commit(self, opening: Opening, decision: Decision) -> None:
        self._load_mw = decision.load_mw
        self._value = self._value if decision.idle_price is None else decision.idle_price
        self._lookahead.take_report(opening.report, self._load_mw, self._reported_s)

    async def answer(self, until_s: float) -> Answered | None:
        """The next decision on some requests, or None at `until_s`. Meanwhile it posts prices and sends commits."""
        while now_s() < until_s:
            replies = self._collect()
            at = self._follow_ledger()
            self._hear(replies)
            due_s = min(until_s, self._send_commits())
            if len(at):
                answered, next_s = await self._serve(at, until_s)
                if answered is not None:
                    return answered
                due_s = min(due_s, next_s)
            self._post()
            await self._events.wait(due_s)
            if now_s() < due_s:
                await trio.sleep_until(min(round(now_s() + _GATHER * self._policy.round_s, 3), until_s))
        return None

    def commit_answer(self, opening: Opening, decision: Decision) -> None:
        """Enter an answer in the ledger. Its commits go out in the next call of `answer`."""
        self._enter(opening, decision)
        self._committed += count_by_station(decision.station, len(self._committed))
        self._arrived, self._released = [], []

    def restore(self, snapshot: Snapshot, history: Iterable[Answered]) -> None:
        """The history has the openings and the answers. Commits stand in for the first choices, which it lacks."""
        self.ledger.rows = snapshot.rows.copy()
        for opening, decision in history:
            if len(decision.request):
                self._committed += (counts := count_by_station(decision.station, len(self._committed)))
                self._first_choices += counts
                self._lookahead.count(counts, decision.committed_s)
            else:
                self._observe(opening.time_s)
                self._load_mw = decision.load_mw

    # The stations

    def _take_report(self, report: StationReport, silent: Bools | None) -> None:
        self._report, self._reported_s = report, now_s()
        self._arrived.append(report.arrived)
        self._returned_kwh.append(report.returned_kwh)
        self._released.append(self.ledger.reconcile(report.arrived, now_s(), silent))

    def _refresh(self) -> None:
        """Poll the stations if their last report is old, or if a battery has filled since."""
        if now_s() >= min(self._reported_s + _FRESH_ROUNDS * self._policy.round_s, self._next_full_s()):
            self._take_report(*self._poll())
            self._lookahead.take_report(self._report, self._load_mw, self._reported_s)

    def _next_full_s(self) -> float:
        full_s = self._lookahead.next_full_s(np.flatnonzero(self._report.in_service))
        return round(max(full_s, self._reported_s + _GATHER * self._policy.round_s) + 1e-3, 3)

    def _observe(self, time_s: float) -> None:
        self.charging.observe(time_s, self._first_choices, self._committed)
        self._first_choices, self._committed = np.zeros((2, len(self._committed)), np.int64)

    def _opening_for(self, at: Ints) -> Opening:
        """An opening for these rows of the ledger, with every arrival and release since the last one."""
        nobody = np.zeros(0, np.int64)
        report = replace(self._report, arrived=np.concatenate([nobody, *self._arrived]))
        return self._opening(self._interval, self._time_s, report, np.concatenate([nobody, *self._released]), at)

    # The EVs

    def _follow_ledger(self) -> Ints:
        """Bring the line up to date, and return its rows in the ledger."""
        at = self.ledger.pending(now_s() + self._policy.round_s)
        if (new := self._line.follow(self.ledger.rows[at])).any():
            counts = count_by_station(self._line.state["choice"][new], len(self._committed))
            self._first_choices += counts
            self._lookahead.count(counts, now_s())
            self._newest_s = now_s()
        return at

    def _hear(self, batches: list[Replies]) -> None:
        for replies in batches:
            numbers, used = replies.interval * _QUOTES_AN_INTERVAL + replies.round, 0
            for number in np.unique(numbers).tolist():
                if (quote := self._quotes.get(number)) is not None:
                    these = numbers == number
                    used += self._line.hear(replies.request[these], replies.station[these], number, quote.free)
            self.ledger.ignored["stale"] += len(numbers) - used

    def _send_commits(self) -> float:
        """Send the commits that are new or due again, and return when the next is due."""
        commits, now = self.ledger.unacknowledged(now_s()), now_s()
        self._resends = {i: self._resends.get(i, (0, now)) for i in commits.request.tolist()}
        if (due := np.array([due_s <= now for _, due_s in self._resends.values()], bool)).any():
            self._transport.send(Commits(commits.request[due], commits.station[due], commits.expires_s[due]))
            for i in commits.request[due].tolist():
                tries = self._resends[i][0]
                self._resends[i] = tries + 1, round(now + float(resend_pause_s(self._policy.round_s, tries)), 3)
        return min((due_s for _, due_s in self._resends.values()), default=np.inf)

    # Prices

    def _quote(self) -> Quote:
        available, per_s = self._available(), self._policy.time_cost_per_s
        price = self._value + self._lookahead.premium(available, now_s())
        if not per_s:
            return Quote(price, available > 0, None)
        if self._needs.only_contests:
            return Quote(price + per_s * self._queues.bays.swap_s, available > 0, self._queues.forecast(now_s()))
        # Other methods are shown the prices that a first choice answered, so those must be the same for every EV.
        return Quote(price + per_s * self._queues.usual_time_s(now_s()), available > 0, None)

    def _available(self) -> Ints:
        return np.maximum(self._report.full - self.ledger.reserved(), 0) * self._report.in_service

    def _drift(self, quote: Quote, earlier: Quote) -> Floats:
        usual_drive_s = float(self._queues.bays.usual_drive_s[0])
        return quote.drift(earlier, now_s(), usual_drive_s, self._policy.time_cost_per_s)

    def _number(self, quote: Quote) -> int:
        """Keep a quote under the next number, which is also that of a round of this interval."""
        self._round += 1
        self._quotes[number := self._interval * _QUOTES_AN_INTERVAL + self._round] = quote
        if len(self._quotes) > _QUOTES_KEPT:
            del self._quotes[next(iter(self._quotes))]
        return number

    def _post(self) -> None:
        """Post the current quote, unless every choice that was made under the last posting would still stand."""
        if not (self._policy.warm_start and self._needs.coordination) or self._needs.positions:
            return
        quote, last = self._quote(), self._posted
        same = last is not None and (last.free == quote.free).all()
        if last is None or not same or (self._drift(quote, last)[quote.free] > _TOLERANCE * self._trip_cost).any():
            self._posted = quote
            posting = Posting(
                self._number(quote), self._posted_price(quote), _MARGIN * self._trip_cost, quote.queues
            )
            self._transport.send(posting)

    def _posted_price(self, quote: Quote) -> Floats:
        """A station with no free battery is so dear that only an EV that reaches no other chooses it."""
        longest_s = 0.0 if quote.queues is None else float(quote.queues.until_s.max(initial=0) - now_s())
        detour = self._policy.cost_per_km * self._policy.spacing_km.max() + self._policy.time_cost_per_s * max(
            longest_s, 0
        )
        return np.where(quote.free, quote.price, quote.price.max() + 2 * detour + 1e-6)

    # Deciding

    async def _serve(self, at: Ints, until_s: float) -> tuple[Answered | None, float]:
        """Decide on some of these pending rows if that is possible now. If not, say when to look again."""
        self._refresh()
        if not np.array_equal(at, at := self._follow_ledger()) and not len(at):
            return None, np.inf
        state, now, round_s = self._line.state, now_s(), self._policy.round_s
        available, reason = self._available(), np.full(len(at), int(Reason.no_stock))
        considered = self._considered(at, available)
        reason[considered] = np.where(
            state["unanswered"][considered] >= _MOST_UNANSWERED, Reason.no_reply, state["reason"][considered]
        )
        reason[state["choice"] == NONE] = Reason.out_of_range
        if not self._needs.coordination:
            considered, reason[state["choice"] != NONE] = np.flatnonzero(state["choice"] != NONE), Reason.committed

        station, next_s = np.full(len(at), NONE), np.inf
        if self._needs.only_contests and len(considered):
            quote = self._quote()
            standing = self._standing(considered, quote)
            contested, next_s = self._contested(at, considered[standing], available, until_s)
            ready = self._one_for_each_bay(
                np.setdiff1d(considered[standing], contested, assume_unique=True), available
            )
            station[ready], reason[ready] = state["choice"][ready], Reason.committed
            if not len(ready):
                self._ask_again(considered[~standing], quote)
            considered = contested if next_s <= now else considered[:0]
        else:
            considered = considered[state["not_before_s"][considered] <= now]

        if (changed := np.flatnonzero((station >= 0) | (reason != state["reason"]))).size:
            state["reason"][changed] = reason[changed]
            opening = self._opening_for(at[changed])
            decision = self._serving_nobody(opening, Reason.no_stock, self._load_mw)
            return (opening, replace(decision, station=station[changed], reason=reason[changed])), now
        if len(considered):
            return await self._hand_to_method(at, np.sort(considered), until_s), now
        holds = self.ledger.rows["expires_s"][self.ledger.rows["state"] == RESERVED]
        timers = (*state["not_before_s"], next_s, self._next_full_s(), round(holds.min(initial=np.inf) + 1e-3, 3))
        return None, min(
            self._reported_s + _STALE_ROUNDS * round_s
            if self._reported_s + _STALE_ROUNDS * round_s > now
            else now + round_s,
            *(time_s for time_s in timers if time_s > now),
            np.inf,
        )

    def _considered(self, at: Ints, available: Ints) -> Ints:
        """The oldest rows of the line that the free batteries may serve, oldest first."""
        line, free = self._line, available > 0
        out_of_reach = (
            line.out_of_reach if self.ledger.disclosed is None else np.isinf(self.ledger.disclosed[at, 0])
        )
        hopeful = np.flatnonzero((free & ~out_of_reach).any(axis=1) & (line.state["choice"] != NONE))
        hopeful = hopeful[np.argsort(self.ledger.rows["asked_s"][at[hopeful]], kind="stable")]
        # No battery is kept for an EV that has fallen silent, or that the method has left out.
        state = line.state[hopeful]
        counts = (state["unanswered"] < _MOST_UNANSWERED) & (
            (state["set_aside"] == 0) | (state["not_before_s"] <= now_s())
        )
        ahead = np.cumsum(counts) - counts
        # Those who asked at the same moment are equals, so they are considered together.
        asked_s = self.ledger.rows["asked_s"][at[hopeful]]
        return hopeful[ahead[np.searchsorted(asked_s, asked_s)] < available.sum()]

    def _standing(self, rows: Ints, quote: Quote) -> Bools:
        """Whether the choice of each of these rows stands at this quote."""
        state = self._line.state[rows]
        drift = np.full(len(rows), np.inf)
        for number in np.unique(state["quote"]).tolist():
            if earlier := Quote.flat(len(quote.price)) if number == FLAT else self._quotes.get(number):
                these = state["quote"] == number
                drift[these] = self._drift(quote, earlier)[state["choice"][these]]
        settled = (state["replies"] >= _MOST_REPLIES) | (state["unanswered"] >= _MOST_UNANSWERED)
        settled |= (quote.free.sum() == 1) | (self._policy.max_rounds == 0)
        standing: Bools = quote.free[state["choice"]] & (
            settled | (drift <= state["margin"] + _TOLERANCE * self._trip_cost)
        )
        return standing

    def _contested(self, at: Ints, rows: Ints, available: Ints, until_s: float) -> tuple[Ints, float]:
        """Those of these standing rows that cannot simply be committed, and when to negotiate them."""
        choice, now, round_s = self._line.state["choice"][rows], now_s(), self._policy.round_s
        wanted, room = count_by_station(choice, len(available)), available
        if self._policy.time_cost_per_s:
            room = np.minimum(available, _LONG_QUEUE * self._queues.bays.count)
        over, none = wanted > room, (rows[:0], np.inf)
        if (available > 0).sum() == 1:
            return none
        if len(rows) < _BURST:
            self._gathering_since_s = None
            return (rows[over[choice]], now) if over.any() else none

        asked_s = self.ledger.rows["asked_s"][at[rows]]
        growing = len(np.unique(asked_s[asked_s > now - 4 * round_s])) >= _BURST / 2
        pressed = wanted * (_BURST_GROWTH if growing else 2 if over.any() else 1) > room
        since_s = self._gathering_since_s = self._gathering_since_s or now
        # A request that was lost is sent again within a round, so a longer silence means that all are in.
        complete_s = round(min(self._newest_s + 1.2 * round_s, since_s + _LONGEST_GATHER_ROUNDS * round_s), 3)
        if pressed.any() and now < complete_s:
            return rows[pressed[choice]], complete_s
        self._gathering_since_s = None
        if not over.any():
            return none
        # A negotiation that the next opening would cut short starts after it.
        return rows[pressed[choice]], now if until_s - now >= min(
            self._policy.rounds_s, (until_s - self._time_s) / 2
        ) else until_s

    def _one_for_each_bay(self, rows: Ints, available: Ints) -> Ints:
        """The oldest of these rows that fit the stock. Where queues are priced, the rest meet a new quote first."""
        rows = rows[
            np.argsort(
                self.ledger.rows["asked_s"][
                    np.searchsorted(self.ledger.rows["request"], self._line.request[rows])
                ],
                kind="stable",
            )
        ]
        choice = self._line.state["choice"][rows]
        most = np.minimum(available, self._queues.bays.count) if self._policy.time_cost_per_s else available
        order = np.argsort(choice, kind="stable")
        place = np.arange(len(rows)) - np.searchsorted(choice[order], choice[order])
        return rows[order[place < most[choice[order]]]]

    def _ask_again(self, rows: Ints, quote: Quote) -> None:
        state, now = self._line.state, now_s()
        if len(rows := np.sort(rows[state["not_before_s"][rows] <= now])):
            self._number(quote)
            price, nobody_waits = np.where(quote.free, quote.price, np.inf), np.zeros(len(rows), bool)
            self._transport.send(
                Prices(
                    self._interval, self._round, price, 0.0, self._line.request[rows], nobody_waits, quote.queues
                )
            )
            state["not_before_s"][rows] = (
                now + resend_pause_s(self._policy.round_s, state["unanswered"][rows])
            ).round(3)
            state["unanswered"][rows] += 1

    async def _hand_to_method(self, at: Ints, rows: Ints, until_s: float) -> Answered:
        line, opening = self._line, self._opening_for(at[rows])
        for ours, theirs in (("choice", "first_choice"), ("quote", "posting"), ("margin", "margin")):
            opening.rows[theirs] = line.state[ours][rows]
        opening = replace(opening, deadline_s=min(opening.deadline_s, until_s))
        decision = self._serving_nobody(opening, Reason.no_stock, self._load_mw)
        if opening.available.any():
            value = self._value + self._lookahead.premium(opening.available, now_s())
            supply = fixed_load_supply(opening.available, self._load_mw, value, verified=True)
            await supply.verify(0 * supply.stock)
            decision = await self._negotiate(
                opening, np.arange(len(rows)), supply, RetryingAsk(self._ask), decision, self._round
            )
            self._round += decision.rounds
        left = decision.station < 0
        if not self._needs.coordination:
            decision.reason[left] = Reason.turned_away

        # An EV that is left out although a battery is free is tried again, ever less often.
        spare = opening.available > count_by_station(decision.station, len(opening.available))
        line.out_of_reach[rows[decision.reason == Reason.no_stock]] |= spare
        again = rows[left & (decision.reason != Reason.no_stock)]
        line.state["not_before_s"][again] = (
            now_s() + resend_pause_s(self._policy.round_s, 8 + line.state["set_aside"][again])
        ).round(3)
        line.state["set_aside"][again] += 1
        line.state["reason"][rows] = decision.reason
        return opening, decision

    def _batch(self, opening: Opening, evs: Ints, supply: Supply) -> Batch:
        # A choice that was made with the queues in view proves nothing about travel costs alone.
        self._postings = {
            number: self._posted_price(quote)
            for number in np.unique(opening.rows["posting"]).tolist()
            if (quote := self._quotes.get(number)) is not None
            and not (quote.queues and len(quote.queues.station))
            and quote.free.all()
        }
        batch = super()._batch(opening, evs, supply)
        warm_price = supply.optimality_cuts[0].slope.copy() if self._policy.warm_start else None
        return replace(
            batch,
            warm_price=warm_price,
            seed=(self._policy.seed, self._interval * _QUOTES_AN_INTERVAL + self._round),
        )

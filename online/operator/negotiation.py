"""The `Session` of one interval: it carries a method's messages, and holds its proposals to the invariants."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from online.arrays import Bools, Floats, Ints, count_by_station, locate
from online.operator.decision import Reason
from online.operator.policy import Policy
from online.operator.queues import QueueModel
from online.operator.reach import out_of_range
from online.operator.retry import RetryingAsk
from online.operator.session import Answers, Batch
from online.operator.supply import Supply
from online.protocol.clock import now_s, sleep
from online.protocol.links import Transport
from online.protocol.messages import NONE, WAIT, Prices, Replies

_ROUNDING_QUERIES = 6
"""Time for this many queries is kept back from the deadline, so that a slow utility can verify an assignment."""
_LATE_REPLIES = 3
"""Once this many replies have come, all of them late, a round lasts as long as the quickest of them took."""


class Negotiation:
    """`request` has the id of each EV of the batch. `collect` returns the replies that have arrived.

    On the wire, its rounds are numbered on from the `earlier_rounds` of the same interval.
    """

    def __init__(
        self,
        batch: Batch,
        request: Ints,
        supply: Supply,
        *,
        policy: Policy,
        deadline_s: float,
        transport: Transport,
        collect: Callable[[], list[Replies]],
        ask: RetryingAsk,
        ignored: Counter[str],
        queues: QueueModel,
        earlier_rounds: int = 0,
    ) -> None:
        self.batch, self.supply = batch, supply
        self.rounds = 0
        self.accepted = np.full(len(request), NONE)
        """The last assignment that passed every check."""
        self.notes: list[dict[str, Any]] = []
        self.late = 0
        # An EV may be sent only to a station that it is known to reach.
        if batch.travel_cost is None:
            self._allowed = np.zeros((len(request), len(batch.stock)), bool)
            self._allowed[np.arange(len(request)), batch.first_choice] = True
        else:
            self._allowed = np.isfinite(batch.travel_cost)
        self._request, self._transport, self._collect, self._ask = request, transport, collect, ask
        self._ignored, self._everyone = ignored, np.arange(len(request))
        self._queues, self._earlier_rounds = queues, earlier_rounds
        self._max_rounds, self._round_s, self._deadline_s = policy.max_rounds, policy.round_s, deadline_s
        self._outstanding: dict[int, Bools] = {}
        self._prices: dict[int, Floats] = {}
        self._asked: dict[int, Ints] = {}
        self._answers: list[Answers] = []
        self._sent_s: dict[int, float] = {}
        self._quickest_s = np.inf

    @property
    def rounds_left(self) -> int:
        latency = self._ask.latency_s
        seconds = self._deadline_s - now_s() - _ROUNDING_QUERIES * latency - 0.01
        return max(0, min(self._max_rounds - self.rounds, int(seconds / (self._round_s + 2 * latency))))

    def count_round(self) -> None:
        self.rounds += 1

    async def broadcast(
        self, price: Floats, *, to: Ints | None = None, may_wait: Bools | None = None, wait_price: float = 0.0
    ) -> Answers:
        if self.rounds >= self._max_rounds:
            raise RuntimeError("broadcast beyond max_rounds: check session.rounds_left first")
        price = np.array(price, float)
        if price.shape != self.batch.stock.shape or not (price > -np.inf).all():
            raise ValueError("broadcast needs one price a station, each a number or +inf")
        self.rounds += 1
        evs = self._everyone if to is None else np.array(to, np.int64)
        waits = np.zeros(len(evs), bool) if may_wait is None else may_wait[evs]
        self._outstanding[self.rounds] = np.zeros(len(self._request), bool)
        self._outstanding[self.rounds][evs] = True
        self._prices[self.rounds], self._asked[self.rounds] = price, evs
        self._sent_s[self.rounds], number = now_s(), self._earlier_rounds + self.rounds
        self._transport.send(Prices(self.batch.interval, number, price, wait_price, self._request[evs], waits))
        await sleep(self._round_s)
        answers = self._sift(self._collect())
        if len(answers.round):
            self._quickest_s = min(self._quickest_s, round(now_s() - self._sent_s[int(answers.round[-1])], 3))
            if self.late == sum(len(earlier.ev) for earlier in self._answers) >= _LATE_REPLIES:
                self._round_s = self._quickest_s
        return answers

    def _sift(self, batches: list[Replies]) -> Answers:
        """Keep each EV's first reply to each round, in the order (round, EV) whatever the order of arrival."""
        request, interval, round_, station = (
            np.concatenate([np.zeros(0, np.int64), *(getattr(batch, name) for batch in batches)])
            for name in ("request", "interval", "round", "station")
        )
        ev, known = locate(self._request, request)
        current = (interval == self.batch.interval) & ~((round_ >= 1) & (round_ <= self._earlier_rounds))
        round_ = round_ - self._earlier_rounds
        formed = (round_ >= 1) & (round_ <= self.rounds) & (station >= WAIT) & (station < len(self.batch.stock))
        valid = current & known & formed
        self._ignored["stale"] += int((~current).sum())
        self._ignored["unknown"] += int((current & ~known).sum())
        self._ignored["malformed"] += int((current & known & ~formed).sum())

        kept = [np.zeros(0, np.int64)]
        for number in np.flatnonzero(np.bincount(round_[valid])).tolist():
            if (outstanding := self._outstanding.get(number)) is None:
                continue
            candidates = np.flatnonzero(valid & (round_ == number) & outstanding[ev])[::-1]
            first = np.full(len(outstanding), -1)
            first[ev[candidates]] = candidates
            outstanding[ev[candidates]] = False
            kept.append(first[first >= 0])
        keep = np.concatenate(kept)
        self._ignored["duplicate"] += int(valid.sum()) - len(keep)

        answers = Answers(ev[keep], round_[keep], station[keep])
        self.late += int((answers.round < self.rounds).sum())
        self._answers.append(answers)
        named = answers.station >= 0
        self._allowed[answers.ev[named], answers.station[named]] = True
        return answers

    def swapped_s(self, station: int, arrives_s: float, also_coming_s: Sequence[float] = ()) -> float:
        return self._queues.swapped_s(station, arrives_s, also_coming_s)

    async def propose(self, station: Ints) -> bool:
        return await self.submit(station) is None

    async def submit(self, station: Ints) -> str | None:
        """Accept this assignment, or return why it is refused."""
        station = np.array(station)
        if (refusal := await self._objection(station)) is None:
            self.accepted = np.maximum(station, NONE).astype(np.int64)
        return refusal

    async def _objection(self, station: Ints) -> str | None:
        """Why this assignment may not be committed, or None if it may."""
        stations = len(self.batch.stock)
        if station.shape != self.accepted.shape or station.dtype.kind != "i" or (station >= stations).any():
            return "it is not one station number for each EV"
        sent = np.flatnonzero(station >= 0)
        if not self._allowed[sent, station[sent]].all():
            return "it sends an EV out of its range, or to a station that it never named"
        counts = count_by_station(station, stations)
        if (counts > self.batch.stock).any():
            return "it overbooks a station"
        if counts.any() and not (await self.supply.verify(counts)).feasible:
            return "the feeder cannot carry it"
        return None

    def explain(self, spare: Ints, grid_full: Bools) -> Ints:
        """A `Reason` for each EV under the accepted assignment.

        `spare` batteries are left at each station, and the feeder can take no more at the `grid_full` ones.
        """
        left = np.flatnonzero(self.accepted < 0)
        silent = np.zeros(len(self.accepted), bool)
        for number, outstanding in self._outstanding.items():
            silent[self._asked[number]] = outstanding[self._asked[number]]
        reaches, may_reach = self._allowed[left], self._may_reach(left)
        stocked, has_room = spare > 0, (spare > 0) & ~grid_full
        cases = (
            (reaches & has_room, Reason.deferred),
            (reaches & stocked, Reason.grid_limit),
            (may_reach & has_room & silent[left, None], Reason.no_reply),
            (may_reach & has_room, Reason.deferred),
            (may_reach & stocked, Reason.grid_limit),
        )
        why = np.full(len(self.accepted), int(Reason.committed))
        why[left] = np.select(
            [at.any(axis=1) for at, _ in cases], [reason for _, reason in cases], Reason.no_stock
        )
        return why

    def _may_reach(self, evs: Ints) -> Bools:
        """EV by station: the stations that these EVs' answers have not shown to be out of range."""
        batch = self.batch
        if batch.travel_cost is not None or not len(evs):
            return self._allowed[evs]
        may_reach = np.ones(self._allowed.shape, bool)

        def learn(ev: Ints, station: Ints, price: Floats) -> None:
            beyond = out_of_range(price, batch.extra_cost_bound)[station]
            may_reach[ev] &= ~np.where(station[:, None] == NONE, np.isfinite(price), beyond)

        for posting, price in enumerate(batch.postings):
            ev = evs[batch.posting[evs] == posting]
            learn(ev, batch.first_choice[ev], price)
        for answers in self._answers:
            telling = (self.accepted[answers.ev] < 0) & (answers.station != WAIT)
            for number in np.unique(answers.round[telling]).tolist():
                rows = telling & (answers.round == number)
                learn(answers.ev[rows], answers.station[rows], self._prices[number])
        return (may_reach | self._allowed)[evs]

    def note(self, values: Mapping[str, float | Floats | None]) -> None:
        plain = {name: np.asarray(value).tolist() for name, value in values.items()}
        self.notes.append({"round": self.rounds, **plain})

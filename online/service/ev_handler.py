"""The EVs' desk: between named requests on many connections and the coordinator's numbered batches."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import trio

from online.operator.decision import FINAL, Decision, Reason
from online.operator.ledger import CLOSED, RESERVED
from online.operator.posting import latest
from online.protocol import wire
from online.protocol.messages import FLAT, NONE, WAIT, Acks, Commits, Prices, Replies, Requests, Uplink
from online.protocol.wire import Message, Refusal
from online.service.clock import RunClock
from online.service.journal import Entry, Journal, State
from online.service.metrics import Metrics
from online.service.peer import Limits, Peer
from online.service.settings import ServiceSettings

_LEAST_OPEN_S = 60.0
"""However far back an EV dates its request, it cannot make the next one sooner than this."""


@dataclass
class _Ticket:
    entry: Entry
    peer: Peer | None = None
    journaled: bool = False
    held: tuple[int, float] | None = None
    """The station and the expiry of its reservation."""
    closed: bool = False

    @property
    def names(self) -> Message:
        return {"ev": self.entry.ev, "request": self.entry.name}

    def is_open(self, now_s: float) -> bool:
        ends_s = max(self.entry.gives_up_s, self.entry.received_s + _LEAST_OPEN_S)
        return not self.closed and now_s <= max(ends_s, self.held[1] if self.held else 0.0)

    def send(self, kind: str, **values: object) -> None:
        if self.peer is not None:
            self.peer.send({"type": kind, **self.names, **values})


class EvHandler:
    """`drain` is for the coordinator's thread, and all else that is public for the sockets'."""

    def __init__(
        self,
        service: ServiceSettings,
        clock: RunClock,
        journal: Journal,
        versions: Iterator[int],
        limits: Limits,
        metrics: Metrics,
    ) -> None:
        self._service, self._clock, self._journal, self._versions = service, clock, journal, versions
        self._limits, self._metrics = limits, metrics
        self._tickets: dict[int, _Ticket] = {}
        self._by_name: dict[tuple[str, str], _Ticket] = {}
        self._latest: dict[str, _Ticket] = {}
        self._next_number = journal.next_number()
        self._unjournaled: list[_Ticket] = []
        self._entered = trio.Event()
        self._rounds: dict[int, tuple[Prices, dict[int, bool]]] = {}
        """By version: the prices, and for each request that has yet to answer them, whether it may wait."""
        self.posting: Message | None = None

        self._lock = threading.Lock()
        self._requests: list[Entry] = []
        self._replies: list[tuple[int, int, int, int]] = []
        self._acks: dict[int, float] = {}

        state = journal.state()
        known = set() if state is None else set(state.rows["request"].tolist())
        since_s = 0.0 if state is None else float(state.rows["gives_up_s"].min(initial=state.time_s))
        for entry in journal.requests(since_s):
            self._file(_Ticket(entry, journaled=True))
            if entry.number not in known and (state is None or entry.gives_up_s >= state.time_s):
                self._requests.append(entry)

    def take(self, peer: Peer, message: wire.Request | wire.Reply | wire.Ack) -> None:
        names = {"ev": message.ev, "request": message.request}
        if not peer.grant.covers(message.ev):
            raise Refusal("forbidden", "this token does not speak for that EV", **names)
        ticket = self._by_name.get((message.ev, message.request))
        if isinstance(message, wire.Request):
            self._attach(ticket or self._enter(message), peer)
        elif ticket is None:
            raise Refusal("unknown_request", "no such request is open; send it first", **names)
        elif isinstance(message, wire.Reply):
            self._reply(ticket, message)
        elif ticket.held is not None and ticket.held[1] == message.expires_s:
            with self._lock:
                self._acks[ticket.entry.number] = message.expires_s
        else:
            self._metrics.ignored.labels("stale").inc()

    def number_of(self, names: wire.OfRequest) -> int | None:
        ticket = self._by_name.get((names.ev, names.request))
        return None if ticket is None else ticket.entry.number

    async def keep_journal(self) -> None:
        """Write new requests, all that have come in one transaction, and only then give their receipts."""
        while True:
            await self._entered.wait()
            tickets, self._unjournaled, self._entered = self._unjournaled, [], trio.Event()
            await trio.to_thread.run_sync(self._hand_over, [ticket.entry for ticket in tickets])
            for ticket in tickets:
                ticket.journaled = True
                self._tell_standing(ticket)

    def _hand_over(self, entries: list[Entry]) -> None:
        self._journal.add_requests(entries)
        with self._lock:
            self._requests += entries

    def drain(self, asked_by_s: float) -> list[Uplink]:
        with self._lock:
            entries = [entry for entry in self._requests if entry.asked_s <= asked_by_s]
            self._requests = [entry for entry in self._requests if entry.asked_s > asked_by_s]
            replies, acks, self._replies, self._acks = self._replies, self._acks, [], {}
        messages: list[Uplink] = []
        if entries:
            columns = ("number", "asked_s", "gives_up_s", "posting", "station", "margin")
            messages.append(Requests(*(np.array([getattr(e, name) for e in entries]) for name in columns)))
        if replies:
            messages.append(Replies(*np.array(sorted(replies), np.int64).T))
        if acks:
            messages.append(Acks(np.array(list(acks)), np.array(list(acks.values()))))
        return messages

    def send(self, message: Prices | Commits) -> None:
        if isinstance(message, Commits):
            for number in message.request.tolist():
                self._tell_commit(self._tickets[number])
            return
        version, asked = next(self._versions), defaultdict[Peer, list[Message]](list)
        may_wait = dict(zip(message.request.tolist(), message.may_wait.tolist(), strict=True))
        self._rounds[version] = message, may_wait
        for number, may in may_wait.items():
            if (ticket := self._tickets[number]).peer is not None:
                asked[ticket.peer].append({**ticket.names, "may_wait": may})
        price = self._service.by_station(message.price)
        prices = {"type": "prices", "interval": message.interval, "version": version, "price": price}
        for peer, requests in asked.items():
            peer.send({**prices, "wait_price": float(message.wait_price), "requests": requests})

    def publish(self, decision: Decision, state: State) -> None:
        """Take in what has been journaled. From here on, an EV that asks again is told of it."""
        self._rounds.clear()
        rows = state.rows[["request", "state", "station", "expires_s"]].tolist()
        for number, standing, station, expires_s in rows:
            ticket = self._tickets[number]
            ticket.held = (station, expires_s) if standing == RESERVED else None
            ticket.closed = standing == CLOSED
        for number, reason in zip(decision.request.tolist(), decision.reason.tolist(), strict=True):
            if reason != Reason.committed and number in self._tickets:
                self._tickets[number].send("closed" if reason in FINAL else "waiting", reason=Reason(reason).name)
        if state.postings:
            posting = latest(state.postings)
            price = self._service.by_station(posting.price)
            self.posting = {
                "type": "posting",
                "posting": posting.interval,
                "price": price,
                "margin": posting.margin,
            }
        self._forget({row[0] for row in rows}, state.time_s - self._service.pace.interval_s)

    def _enter(self, request: wire.Request) -> _Ticket:
        now_s, names = self._clock.now_s(), {"ev": request.ev, "request": request.request}
        station = NONE if request.station is None else self._service.number_of(request.station)
        asked_s = now_s if request.asked_s is None else min(request.asked_s, now_s)
        if (gives_up_s := asked_s + self._service.patience_s) < now_s:
            raise Refusal("expired", "it was asked longer ago than a request may wait", **names)
        if (other := self._latest.get(request.ev)) is not None and other.is_open(now_s):
            raise Refusal("busy", "this EV has another request open", **names, open=other.entry.name)
        if len(self._tickets) >= self._limits.requests:
            raise Refusal("full", f"{self._limits.requests:,} requests are open, the limit; try later", **names)
        posting = FLAT if request.posting is None else request.posting
        times = (now_s, asked_s, gives_up_s)
        ticket = _Ticket(
            Entry(self._next_number, request.ev, request.request, *times, posting, station, request.margin)
        )
        self._next_number += 1
        self._file(ticket)
        self._unjournaled.append(ticket)
        self._entered.set()
        return ticket

    def _file(self, ticket: _Ticket) -> None:
        entry = ticket.entry
        self._tickets[entry.number] = self._by_name[entry.ev, entry.name] = self._latest[entry.ev] = ticket

    def _attach(self, ticket: _Ticket, peer: Peer) -> None:
        if ticket.peer is not None:
            ticket.peer.carried -= 1
        ticket.peer = peer
        peer.carried += 1
        if ticket.journaled:
            self._tell_standing(ticket)

    def _tell_standing(self, ticket: _Ticket) -> None:
        ticket.send("receipt", gives_up_s=ticket.entry.gives_up_s)
        if ticket.closed:
            ticket.send("closed", reason="ended")
        self._tell_commit(ticket)

    def _tell_commit(self, ticket: _Ticket) -> None:
        if ticket.held is not None and ticket.held[1] > (now_s := self._clock.now_s()):
            station = self._service.stations[ticket.held[0]]
            ticket.send("commit", station=station, expires_s=ticket.held[1], time_s=now_s)

    def _reply(self, ticket: _Ticket, reply: wire.Reply) -> None:
        """Only an answer that the prices allow reaches the method, and only the first to each version."""
        number, (prices, may_wait) = ticket.entry.number, self._rounds.get(reply.version, (None, {}))
        if prices is None or number not in may_wait:
            self._metrics.ignored.labels("stale" if prices is None else "duplicate").inc()
            return
        station = NONE if reply.station is None else self._service.number_of(reply.station)
        if reply.wait and (station != NONE or not may_wait[number]):
            raise Refusal("not_offered", "`wait` needs `may_wait`, and a null station", **ticket.names)
        if station != NONE and np.isinf(prices.price[station]):
            raise Refusal("not_offered", "that station is closed in these prices", **ticket.names)
        del may_wait[number]
        with self._lock:
            self._replies.append((number, prices.interval, prices.round, WAIT if reply.wait else station))

    def _forget(self, in_ledger: set[int], before_s: float) -> None:
        for number in self._tickets.keys() - in_ledger:
            ticket = self._tickets[number]
            entry, ticket.held = ticket.entry, None
            if entry.gives_up_s < before_s:
                del self._tickets[number]
                if self._by_name.get((entry.ev, entry.name)) is ticket:
                    del self._by_name[entry.ev, entry.name]
                if self._latest.get(entry.ev) is ticket:
                    del self._latest[entry.ev]
                if ticket.peer is not None:
                    ticket.peer.carried -= 1

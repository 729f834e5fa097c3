"""The handler for EVs. It turns their named messages into the coordinator's numbered batches, and back."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, takewhile

import numpy as np
import trio

from online.operator.coordinator import Snapshot
from online.operator.decision import FINAL, Decision, Reason
from online.operator.ledger import CLOSED, RESERVED
from online.protocol import wire
from online.protocol.messages import FLAT, NONE, WAIT, Acks, Commits, Prices, Replies, Requests, Uplink
from online.protocol.wire import Message, Refusal
from online.service.clock import RunClock
from online.service.journal import Entry, Journal
from online.service.metrics import Metrics
from online.service.peer import Limits, Peer
from online.service.settings import ServiceSettings

_MIN_OPEN_S = 60.0
"""Unless it is closed, a request blocks its EV's next one for at least this long, however far it is backdated."""
_OPEN_ROUNDS = 256
"""If requests are answered at once, replies to this many of the latest rounds are taken."""


@dataclass
class _TrackedRequest:
    """A request's journal entry, its present status, and the connection that its messages go to."""

    entry: Entry
    peer: Peer | None = None
    journaled: bool = False
    held: tuple[int, float] | None = None
    """The station's index and the expiry time of the request's reservation, if it has one."""
    closed: bool = False

    @property
    def names(self) -> Message:
        return {"ev": self.entry.ev, "request": self.entry.name}

    def is_open(self, now_s: float) -> bool:
        ends_s = max(self.entry.gives_up_s, self.entry.received_s + _MIN_OPEN_S)
        return not self.closed and now_s <= max(ends_s, self.held[1] if self.held else 0.0)

    def send(self, kind: str, **values: object) -> None:
        if self.peer is not None:
            self.peer.send({"type": kind, **self.names, **values})


class EvHandler:
    """The coordinator thread calls `drain` and `has_news`, and is told of news by `wake`.

    Every other public method belongs to the socket thread.
    """

    def __init__(
        self,
        settings: ServiceSettings,
        clock: RunClock,
        journal: Journal,
        versions: Iterator[int],
        limits: Limits,
        metrics: Metrics,
        wake: Callable[[], None],
    ) -> None:
        self._settings, self._clock, self._journal, self._versions = settings, clock, journal, versions
        self._limits, self._metrics, self._wake = limits, metrics, wake
        self._by_number: dict[int, _TrackedRequest] = {}
        self._by_name: dict[tuple[str, str], _TrackedRequest] = {}
        self._latest_by_ev: dict[str, _TrackedRequest] = {}
        self._numbers = count(journal.next_number())
        self._unjournaled: list[_TrackedRequest] = []
        self._admitted = trio.Event()
        self._rounds: dict[int, tuple[Prices, dict[int, bool]]] = {}
        """By version: the round's prices, and whether each request that has yet to reply may wait."""

        # The lock guards these three queues, which the coordinator thread drains.
        self._lock = threading.Lock()
        self._new_requests: list[Entry] = []
        self._replies: list[tuple[int, int, int, int]] = []
        self._acks: dict[int, tuple[float, float]] = {}

        # After a restart, requests that were journaled but never reached the ledger are queued again.
        state = journal.state()
        in_ledger = set() if state is None else set(state.rows["request"].tolist())
        since_s = 0.0 if state is None else float(state.rows["gives_up_s"].min(initial=state.time_s))
        for entry in journal.requests(since_s):
            self._track(entry, journaled=True)
            if entry.number not in in_ledger and (state is None or entry.gives_up_s >= state.time_s):
                self._new_requests.append(entry)

    def handle(self, peer: Peer, message: wire.Request | wire.Reply | wire.Ack) -> None:
        names = {"ev": message.ev, "request": message.request}
        if not peer.grant.covers(message.ev):
            raise Refusal("forbidden", "this token does not speak for that EV", **names)
        tracked = self._by_name.get((message.ev, message.request))
        if isinstance(message, wire.Request):
            self._attach(tracked or self._admit(message, names), peer)
        elif tracked is None:
            raise Refusal("unknown_request", "no such request is open; send it first", **names)
        elif isinstance(message, wire.Reply):
            self._queue_reply(tracked, message)
        elif tracked.held is not None and tracked.held[1] == message.expires_s:
            with self._lock:
                arrives_s = np.nan if message.arrives_s is None else message.arrives_s
                self._acks[tracked.entry.number] = message.expires_s, arrives_s
        else:
            self._metrics.ignored.labels("stale").inc()

    def request_number(self, names: wire.RequestKey) -> int | None:
        tracked = self._by_name.get((names.ev, names.request))
        return None if tracked is None else tracked.entry.number

    async def journal_requests(self) -> None:
        """Keep writing new requests to the journal, a batch at a time. Receipts are sent only after the write."""
        while True:
            await self._admitted.wait()
            batch, self._unjournaled, self._admitted = self._unjournaled, [], trio.Event()
            await trio.to_thread.run_sync(self._journal_and_queue, [tracked.entry for tracked in batch])
            for tracked in batch:
                tracked.journaled = True
                self._send_status(tracked)

    def _journal_and_queue(self, entries: list[Entry]) -> None:
        self._journal.add_requests(entries)
        with self._lock:
            self._new_requests += entries
        self._wake()

    def has_news(self) -> bool:
        return bool(self._new_requests or self._replies)

    def drain(self, asked_by_s: float) -> list[Uplink]:
        """Take the queued replies and acknowledgements, and the new requests made by `asked_by_s`."""
        with self._lock:
            # Requests are taken in order of arrival, so that a backdated one cannot pass those that came before.
            entries = list(takewhile(lambda entry: entry.asked_s <= asked_by_s, self._new_requests))
            del self._new_requests[: len(entries)]
            replies, acks, self._replies, self._acks = self._replies, self._acks, [], {}
        messages: list[Uplink] = []
        if entries:
            columns = ("number", "asked_s", "gives_up_s", "posting", "station", "margin")
            requests = Requests(*(np.array([getattr(e, name) for e in entries]) for name in columns))
            messages.append(replace(requests, received_s=np.array([entry.received_s for entry in entries])))
        if replies:
            messages.append(Replies(*np.array(sorted(replies), np.int64).T))
        if acks:
            messages.append(Acks(np.array(list(acks)), *np.array(list(acks.values())).T))
        return messages

    def send(self, message: Prices | Commits) -> None:
        """Send each connection the part of the coordinator's batch that concerns its requests."""
        if isinstance(message, Commits):
            for number in message.request.tolist():
                self._send_commit(self._by_number[number])
            return
        version, asked = next(self._versions), defaultdict[Peer, list[Message]](list)
        may_wait = dict(zip(message.request.tolist(), message.may_wait.tolist(), strict=True))
        self._rounds[version] = message, may_wait
        if self._settings.pace.at_once and len(self._rounds) > _OPEN_ROUNDS:
            del self._rounds[next(iter(self._rounds))]
        for number, may in may_wait.items():
            if (tracked := self._by_number[number]).peer is not None:
                asked[tracked.peer].append({**tracked.names, "may_wait": may})
        prices = {"type": "prices", "interval": message.interval, "version": version}
        prices |= self._settings.price_fields(message.price, message.queues, wait_price=message.wait_price)
        for peer, requests in asked.items():
            peer.send({**prices, "requests": requests})

    def publish(self, decision: Decision, state: Snapshot) -> None:
        """Update the requests from a journaled decision, and tell the EVs that were not served why."""
        if not self._settings.pace.at_once:
            self._rounds.clear()
        rows = state.rows[["request", "state", "station", "expires_s"]].tolist()
        for number, status, station, expires_s in rows:
            tracked = self._by_number[number]
            tracked.held = (station, expires_s) if status == RESERVED else None
            tracked.closed = status == CLOSED
        for number, reason in zip(decision.request.tolist(), decision.reason.tolist(), strict=True):
            if reason != Reason.committed and number in self._by_number:
                kind = "closed" if reason in FINAL else "waiting"
                self._by_number[number].send(kind, reason=Reason(reason).name)
        self._forget({row[0] for row in rows}, state.time_s - self._settings.pace.interval_s)

    def _admit(self, request: wire.Request, names: Message) -> _TrackedRequest:
        """Check a new request, give it a number, and queue it for the journal."""
        now_s = self._clock.now_s()
        station = NONE if request.station is None else self._settings.station_index(request.station, **names)
        asked_s = now_s if request.asked_s is None else min(request.asked_s, now_s)
        if (gives_up_s := asked_s + self._settings.patience_s) < now_s:
            raise Refusal("expired", "it was asked longer ago than a request may wait", **names)
        if (other := self._latest_by_ev.get(request.ev)) is not None and other.is_open(now_s):
            raise Refusal("busy", "this EV has another request open", **names, open=other.entry.name)
        if len(self._by_number) >= self._limits.requests:
            raise Refusal("full", f"{self._limits.requests:,} requests are open, the limit; try later", **names)
        posting = FLAT if request.posting is None else request.posting
        times = (now_s, asked_s, gives_up_s)
        entry = Entry(next(self._numbers), request.ev, request.request, *times, posting, station, request.margin)
        tracked = self._track(entry, journaled=False)
        self._unjournaled.append(tracked)
        self._admitted.set()
        return tracked

    def _track(self, entry: Entry, *, journaled: bool) -> _TrackedRequest:
        tracked = self._by_number[entry.number] = _TrackedRequest(entry, journaled=journaled)
        self._by_name[entry.ev, entry.name] = self._latest_by_ev[entry.ev] = tracked
        return tracked

    def _attach(self, tracked: _TrackedRequest, peer: Peer) -> None:
        """Direct the request's messages to this connection, and repeat what the EV may have missed."""
        if tracked.peer is not None:
            tracked.peer.represented -= 1
        tracked.peer = peer
        peer.represented += 1
        if tracked.journaled:
            self._send_status(tracked)

    def _send_status(self, tracked: _TrackedRequest) -> None:
        tracked.send("receipt", gives_up_s=tracked.entry.gives_up_s)
        if tracked.closed:
            tracked.send("closed", reason="ended")
        self._send_commit(tracked)

    def _send_commit(self, tracked: _TrackedRequest) -> None:
        if tracked.held is not None and tracked.held[1] > (now_s := self._clock.now_s()):
            station = self._settings.stations[tracked.held[0]]
            tracked.send("commit", station=station, expires_s=tracked.held[1], time_s=now_s)

    def _queue_reply(self, tracked: _TrackedRequest, reply: wire.Reply) -> None:
        """Queue a reply for the coordinator, if it is the request's first in the round and the prices allow it."""
        number, (prices, may_wait) = tracked.entry.number, self._rounds.get(reply.version, (None, {}))
        if prices is None or number not in may_wait:
            self._metrics.ignored.labels("stale" if prices is None else "duplicate").inc()
            return
        station = NONE if reply.station is None else self._settings.station_index(reply.station, **tracked.names)
        if reply.wait and (station != NONE or not may_wait[number]):
            raise Refusal("not_offered", "`wait` needs `may_wait`, and a null station", **tracked.names)
        if station != NONE and np.isinf(prices.price[station]):
            raise Refusal("not_offered", "that station is closed in these prices", **tracked.names)
        del may_wait[number]
        with self._lock:
            self._replies.append((number, prices.interval, prices.round, WAIT if reply.wait else station))
        self._wake()

    def _forget(self, in_ledger: set[int], before_s: float) -> None:
        """Clear the holds of requests outside the ledger, and drop those that gave up before `before_s`."""
        for number in self._by_number.keys() - in_ledger:
            tracked = self._by_number[number]
            entry, tracked.held = tracked.entry, None
            if entry.gives_up_s < before_s:
                del self._by_number[number]
                if self._by_name.get((entry.ev, entry.name)) is tracked:
                    del self._by_name[entry.ev, entry.name]
                if self._latest_by_ev.get(entry.ev) is tracked:
                    del self._latest_by_ev[entry.ev]
                if tracked.peer is not None:
                    tracked.peer.represented -= 1

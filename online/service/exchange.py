"""The hand-over between the socket thread and the coordinator thread."""

import threading
from collections.abc import Callable
from itertools import count
from typing import Any

import trio

from online.operator.coordinator import Snapshot
from online.operator.posting import latest
from online.protocol.messages import Answer, Downlink, Posting, Query, Uplink
from online.service.clock import RunClock
from online.service.clock_bridge import PollResult
from online.service.ev_handler import EvHandler
from online.service.journal import Commit, Journal
from online.service.logs import log_event
from online.service.metrics import Metrics
from online.service.peer import Limits, Peer
from online.service.postings import Postings
from online.service.settings import ServiceSettings
from online.service.station_handler import Poll, StationHandler
from online.service.utility_handler import PendingQuery, UtilityHandler

_NUMBERS_PER_START = 2**32
_WARN_EVERY_S = 3600


class Stopped(BaseException):
    """The server is stopping. This is raised in the coordinator thread the next time that it waits or sends.

    Like a cancellation it is no `Exception`, so that it is never taken for a fault of the method.
    """


class Exchange:
    """Routes each client to its role's handler, and serves as the `Outside` of the coordinator's clock bridge."""

    def __init__(self, settings: ServiceSettings, journal: Journal, limits: Limits) -> None:
        starts = (journal.fact("starts") or 0) + 1
        journal.set_fact("starts", starts)
        # Prices, polls and queries are numbered from a new range at each start, so that an answer meant for a
        # coordinator that has since crashed matches nothing.
        self._numbers = count(starts * _NUMBERS_PER_START)
        self.clock = RunClock(settings.pace.speed)
        self.metrics = Metrics(settings.stations)
        self.metrics.starts.set(starts)
        self.evs = EvHandler(settings, self.clock, journal, self._numbers, limits, self.metrics, self._wake)
        self.stations = StationHandler(settings, self.clock, self.evs.request_number, self._wake)
        self.utility = UtilityHandler(len(settings.stations), self._wake)
        self.peers: set[Peer] = set()
        self.postings = Postings(self.peers)
        self.last_commit: Commit | None = None
        self._settings, self._socket_thread = settings, trio.lowlevel.current_trio_token()
        self._wakeup, self._stopped = threading.Condition(), False
        self._pending: PendingQuery | None = None
        self._warn_from_s = settings.prices_end_s
        if (state := journal.state()) is not None:
            self._announce(next(journal.commits(1)), state)

    # The socket thread calls these methods.

    @property
    def misses_utility(self) -> bool:
        return self._settings.has_utility and self.utility.peer is None

    async def serve(self, peer: Peer) -> None:
        """Greet a client, and pass its messages to its role's handler until it disconnects."""
        role = peer.grant.role
        peer.send(self._settings.welcome)
        if self.clock.running:
            peer.send({"type": "clock", "time_s": self.clock.now_s()})
        if role == "ev" and self.postings.latest:
            peer.send(self.postings.latest)
        if role == "utility":
            self.utility.join(peer)
        handlers: dict[str, Any] = {"ev": self.evs, "station": self.stations, "utility": self.utility}
        self.peers.add(peer)
        try:
            with self.metrics.connections.labels(role).track_inprogress():
                await peer.serve(handlers[role].handle)
        finally:
            self.peers.remove(peer)
            self.utility.leave(peer)
            if role == "station":
                self.stations.leave(peer)

    def start_clock(self, time_s: float) -> None:
        self.clock.advance_to(time_s)
        for peer in self.peers:
            peer.send({"type": "clock", "time_s": time_s})

    def _announce(self, commit: Commit, state: Snapshot, is_answer: bool = False) -> None:
        """Tell the clients and the metrics of a commit that is in the journal."""
        self.evs.publish(commit.decision, state)
        self.metrics.set_gauges(commit, state)
        if not is_answer:
            self.last_commit = commit
            self.stations.publish(commit)
        if state.postings:
            self.postings.post(self._settings.posting_message(latest(state.postings)))

    def stop(self) -> None:
        self._stopped = True
        self._wake()

    def _wake(self) -> None:
        with self._wakeup:
            self._wakeup.notify()

    # The coordinator thread calls these methods. `Outside` specifies all but `publish`.

    def publish(self, commit: Commit, state: Snapshot, *, is_answer: bool) -> None:
        decision = commit.decision
        self.metrics.count_requests(commit)
        if not is_answer:
            self.metrics.count_interval(commit)
        self._socket_thread.run_sync_soon(self._announce, commit, state, is_answer)
        log_event(
            "answered" if is_answer else "committed",
            interval=decision.interval,
            pending=len(decision.request),
            committed=int((decision.station >= 0).sum()),
            rounds=decision.rounds,
            failure=decision.failure,
            spare_s=round(decision.deadline_s - decision.committed_s, 3),
        )
        if decision.refusal is not None:
            log_event("the method's schedule was not used", interval=decision.interval, cause=decision.refusal)
        if (ends_s := (decision.interval + 1) * self._settings.pace.interval_s) > self._warn_from_s:
            self._warn_from_s = ends_s + _WARN_EVERY_S
            log_event(
                "the prices have run out, so their last day is repeated; add rows to tariff.energy and restart",
                interval=decision.interval,
                ended_s=self._settings.prices_end_s,
            )

    def wait(self, until_s: float) -> float:
        return self._block(until_s, lambda: False)

    def listen(self, until_s: float) -> float:
        return self._block(until_s, self.evs.has_news)

    def poll(self, opened_s: float, until_s: float) -> PollResult:
        """In the interval mode a poll lasts its full time, in which the interval's requests arrive too."""
        poll = Poll(next(self._numbers), opened_s, until_s)
        self._socket_thread.run_sync_soon(self.stations.open_poll, poll)
        self._block(until_s, lambda: self._settings.pace.at_once and poll.complete)
        self._socket_thread.run_sync_soon(self.stations.close_poll, poll)
        return poll.result(len(self._settings.stations))

    def send(self, message: Downlink) -> float:
        if isinstance(message, Posting):
            self._socket_thread.run_sync_soon(self.postings.post, self._settings.posting_message(message))
        else:
            self._socket_thread.run_sync_soon(self.evs.send, message)
        return self.wait(0.0)

    def drain(self, at_s: float) -> tuple[float, list[Uplink]]:
        return self.wait(at_s), self.evs.drain(at_s)

    def ask(self, query: Query[Answer], until_s: float) -> tuple[float, Answer] | None:
        # A query that is retried after a timeout keeps its number, so a late answer to the first try still counts.
        if (pending := self._pending) is None or pending.query is not query:
            pending = self._pending = PendingQuery(next(self._numbers), query)
            self._socket_thread.run_sync_soon(self.utility.ask, pending)
        now_s = self._block(until_s, lambda: pending.answer is not None)
        return (now_s, pending.answer) if now_s < until_s else None

    def _block(self, until_s: float, done: Callable[[], bool]) -> float:
        """Block until `done()` holds or the run's clock reaches `until_s`, and return the time."""
        with self._wakeup:
            while not self._stopped:
                if (now_s := self.clock.now_s()) >= until_s or done():
                    return now_s
                self._wakeup.wait(self.clock.real_s_until(until_s))
        raise Stopped

"""Where the two threads meet. To the coordinator's this is the `Outside`; the sockets' hands it the clients."""

import threading
from collections.abc import Callable
from itertools import count
from typing import Any

import trio

from online.protocol.messages import Answer, Commits, Prices, Query, Uplink
from online.service.clock import RunClock
from online.service.clock_bridge import PollResult
from online.service.ev_handler import EvHandler
from online.service.journal import Commit, Journal, State
from online.service.metrics import Metrics
from online.service.peer import Limits, Peer
from online.service.settings import ServiceSettings
from online.service.station_handler import Poll, StationHandler
from online.service.utility_handler import Question, UtilityHandler

_VERSIONS_A_START = 2**32


class Stopped(Exception):
    """Raised in the coordinator's thread, at its next touch of the outside, when the server is to stop."""


class Exchange:
    def __init__(self, service: ServiceSettings, journal: Journal, limits: Limits) -> None:
        starts = (journal.fact("starts") or 0) + 1
        journal.set_fact("starts", starts)
        # No number is used twice, so an answer to a coordinator that has since crashed matches nothing.
        self._versions = count(starts * _VERSIONS_A_START)
        self.clock = RunClock(service.pace.speed)
        self.metrics = Metrics(service.stations)
        self.metrics.starts.set(starts)
        self.evs = EvHandler(service, self.clock, journal, self._versions, limits, self.metrics)
        self.stations = StationHandler(service, self.evs.number_of)
        self.utility = UtilityHandler(len(service.stations), self._wake)
        self.peers: set[Peer] = set()
        self.last: Commit | None = None
        self._service, self._sockets = service, trio.lowlevel.current_trio_token()
        self._news, self._stopped = threading.Condition(), False
        self._question: Question | None = None
        if (state := journal.state()) is not None:
            self.show(next(journal.commits(1)), state)

    # The sockets' thread

    async def attend(self, peer: Peer) -> None:
        role = peer.grant.role
        peer.send(self._service.welcome)
        if self.clock.running:
            peer.send({"type": "clock", "time_s": self.clock.now_s()})
        if role == "ev" and self.evs.posting:
            peer.send(self.evs.posting)
        if role == "utility":
            self.utility.join(peer)
        desks: dict[str, Any] = {"ev": self.evs, "station": self.stations, "utility": self.utility}
        self.peers.add(peer)
        try:
            with self.metrics.connections.labels(role).track_inprogress():
                await peer.attend(desks[role].take)
        finally:
            self.peers.remove(peer)
            self.utility.leave(peer)
            if role == "station":
                self.stations.leave(peer)

    def start_clock(self, time_s: float) -> None:
        self.clock.advance_to(time_s)
        for peer in self.peers:
            peer.send({"type": "clock", "time_s": time_s})

    def show(self, commit: Commit, state: State) -> None:
        """Tell everyone of a commit that is in the journal."""
        self.last, posted = commit, self.evs.posting
        self.evs.publish(commit.decision, state)
        self.stations.publish(commit)
        self.metrics.show(commit, state)
        if self.evs.posting and self.evs.posting != posted:
            for peer in self.peers:
                if peer.grant.role == "ev":
                    peer.send(self.evs.posting)

    def stop(self) -> None:
        self._stopped = True
        self._wake()

    def _wake(self) -> None:
        with self._news:
            self._news.notify()

    # The coordinator's thread

    def publish(self, commit: Commit, state: State) -> None:
        self.metrics.count(commit)
        self._sockets.run_sync_soon(self.show, commit, state)

    def wait(self, until_s: float) -> float:
        return self._block(until_s, lambda: False)

    def poll(self, opened_s: float, until_s: float) -> PollResult:
        poll = Poll(next(self._versions), opened_s)
        self._sockets.run_sync_soon(self.stations.open, poll)
        self.wait(until_s)
        return poll.stock(len(self._service.stations))

    def send(self, message: Prices | Commits) -> float:
        self._sockets.run_sync_soon(self.evs.send, message)
        return self.wait(0.0)

    def drain(self, at_s: float) -> tuple[float, list[Uplink]]:
        return self.wait(at_s), self.evs.drain(at_s)

    def ask(self, query: Query[Answer], until_s: float) -> tuple[float, Answer] | None:
        # When the coordinator runs out of patience and asks again, the first asking's answer still counts.
        if (question := self._question) is None or question.query is not query:
            question = self._question = Question(next(self._versions), query)
            self._sockets.run_sync_soon(self.utility.ask, question)
        now_s = self._block(until_s, lambda: question.answer is not None)
        return (now_s, question.answer) if now_s < until_s else None

    def _block(self, until_s: float, done: Callable[[], bool]) -> float:
        with self._news:
            while not self._stopped:
                if (now_s := self.clock.now_s()) >= until_s or done():
                    return now_s
                self._news.wait(self.clock.real_s_until(until_s))
        raise Stopped

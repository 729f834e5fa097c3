"""The simulated EVs, at the far end of the radio. This is the coordinator's `Transport` in a simulation.

An EV's position at any time is known in advance, so its reply to a price can be worked out when the price is sent.
"""

from collections import deque
from collections.abc import Callable
from itertools import count

import numpy as np
import trio

from online.arrays import Bools, Floats, Ints
from online.protocol.clock import now_s
from online.protocol.messages import Commits, Downlink, Posting, Prices, Replies, Requests, Uplink
from scenarios.scenario import Scenario
from sim.world.channel import POSTINGS_HEARD, Kind
from sim.world.clients import FaultyClients
from sim.world.links import Radio

Admit = Callable[[float], tuple[Ints, Floats]]
OnCommit = Callable[[Commits, Floats], None]
"""It is called with the commits that EVs hear, and the times at which they hear them."""


class SimulatedEvs:
    def __init__(self, scenario: Scenario, radio: Radio, on_commit: OnCommit, *, disclose: bool) -> None:
        self.clients = FaultyClients(scenario, disclose=disclose)
        self._demand, self._radio, self._on_commit = scenario.demand, radio, on_commit
        self._postings: deque[tuple[int, Posting]] = deque(maxlen=POSTINGS_HEARD)
        self._commits_sent = 0
        # These have a row for each of the clients' rows.
        self._silent_ms: Floats = np.zeros(0)
        self._delivered_ms: Floats = np.zeros(0)
        self._named: Bools = np.zeros((0, len(scenario.stations)), bool)

    def begin(self, interval: int, gone: Ints) -> None:
        """Start an interval, without the requests that are `gone`."""
        stay = ~np.isin(self.clients.request, gone)
        self._radio.interval, self._commits_sent = interval, 0
        self.clients.keep(stay)
        self._silent_ms, self._delivered_ms = self._silent_ms[stay], self._delivered_ms[stay]
        self._named = self._named[stay]
        self._forget_names()

    def add(self, new: Ints, asked_s: Floats, silent_s: Floats) -> None:
        """Add the EVs of these requests, which vanish at `silent_s`."""
        clients = self.clients
        rows = clients.add(new, asked_s, self._demand.xy_km[new], self._demand.range_km[new])
        self._silent_ms = np.concatenate([self._silent_ms, 1000 * silent_s])
        self._delivered_ms = np.concatenate([self._delivered_ms, np.full(len(new), np.inf)])
        self._named = np.concatenate([self._named, np.zeros((len(new), self._named.shape[1]), bool)])

        # Each new EV answers the newest posting that gets through to it.
        asked_ms, has_heard = (1000 * asked_s).round().astype(np.int64), np.zeros(len(new), bool)
        for age, (posted_ms, posting) in enumerate(reversed(self._postings)):
            listening = np.flatnonzero(~has_heard & (asked_ms >= posted_ms))
            heard = listening[self._radio.hear("posting", age, new[listening], asked_ms[listening])[0]]
            clients.hear_posting(rows[heard], posting)
            has_heard[heard] = True
            if has_heard.all():
                break
        self._name(rows, clients.first_choice[rows])

    def ask(self, until_s: float) -> None:
        """Play out every try to send a request, and its receipt, up to this time."""
        clients, until_ms = self.clients, round(1000 * until_s)
        for number in count():
            rows, sent_ms = clients.due(until_ms)
            present = sent_ms < self._silent_ms[rows]
            if not present.any():
                return
            rows, sent_ms = rows[present], sent_ms[present]
            which, arrives_ms = self._radio.upload("request", number, clients.requests(rows), sent_ms)
            np.minimum.at(self._delivered_ms, rows[which], arrives_ms)
            which, first = np.unique(which, return_index=True)
            heard, heard_ms = self._radio.hear("receipt", number, clients.request[rows[which]], arrives_ms[first])
            clients.hear_receipt(rows[which[heard]], heard_ms)

    def delivered_s(self, request: Ints) -> Floats:
        """When each of these requests first reached the operator. It is infinite for one that has not."""
        rows, known = self.clients.rows_of(request)
        delivered_s = np.full(len(request), np.inf)
        delivered_s[known] = self._delivered_ms[rows[known]] / 1000
        return delivered_s

    def named(self, request: Ints) -> list[list[int]]:
        """The stations that each of these EVs has named, in its request or in this interval."""
        return [np.flatnonzero(row).tolist() for row in self._named[self.clients.rows_of(request)[0]]]

    def send(self, message: Downlink) -> None:
        if isinstance(message, Posting):
            self._postings.append((round(1000 * now_s()), message))
        elif isinstance(message, Prices):
            self._send_prices(message)
        else:
            self._send_commits(message)

    def drain(self) -> list[Uplink]:
        return self._radio.drain()

    def _send_prices(self, prices: Prices) -> None:
        which, rows, heard_ms = self._deliver("prices", prices.round, prices.request)
        station = self.clients.hear_prices(rows, prices, prices.may_wait[which], heard_ms / 1000)
        self._name(rows, station)
        tags = np.full(len(rows), prices.interval), np.full(len(rows), prices.round)
        self._radio.upload("reply", prices.round, Replies(prices.request[which], *tags, station), heard_ms)

    def _send_commits(self, commits: Commits) -> None:
        self._commits_sent += 1
        which, rows, heard_ms = self._deliver("commit", self._commits_sent, commits.request)
        heard = Commits(commits.request[which], commits.station[which], commits.expires_s[which])
        self._on_commit(heard, heard_ms / 1000)
        accepted, acks = self.clients.hear_commits(rows, heard, heard_ms / 1000)
        self._radio.upload("ack", self._commits_sent, acks, heard_ms[accepted])

    def _deliver(self, kind: Kind, number: int, request: Ints) -> tuple[Ints, Ints, Ints]:
        """Send a message to each request. For those that reach an EV, give their index, its row and the time."""
        which, heard_ms = self._radio.hear(kind, number, request, np.full(len(request), round(1000 * now_s())))
        rows, present = self.clients.rows_of(request[which])
        present[present] = heard_ms[present] < self._silent_ms[rows[present]]
        return which[present], rows[present], heard_ms[present]

    def _forget_names(self) -> None:
        """Only its request, and its replies in the new interval, allow an EV to be sent to a station."""
        self._named[:] = False
        self._name(np.arange(len(self._named)), self.clients.first_choice)

    def _name(self, rows: Ints, station: Ints) -> None:
        self._named[rows[station >= 0], station[station >= 0]] = True


class ArrivingEvs(SimulatedEvs):
    """The coordinator's `EventTransport`: each EV is added when the clock reaches its request.

    `admit` takes in the requests made by a time, and returns those to be sent, with when their EVs vanish.
    """

    def __init__(
        self, scenario: Scenario, radio: Radio, on_commit: OnCommit, admit: Admit, *, disclose: bool
    ) -> None:
        super().__init__(scenario, radio, on_commit, disclose=disclose)
        self._admit, self._asked = admit, 0
        self.closes_s = 0.0
        """When the present interval ends. Tries to ask are played out that far in advance."""

    def begin(self, interval: int, gone: Ints) -> None:
        super().begin(interval, gone)
        self._postings.clear()  # Each interval posts afresh, so skipping an idle one changes nothing.
        self.ask(self.closes_s)

    def send(self, message: Downlink) -> None:
        self._catch_up()
        super().send(message)

    def drain(self) -> list[Uplink]:
        self._catch_up()
        return super().drain()

    async def wait(self, until_s: float) -> None:
        while True:
            self._catch_up()
            arrives_s = self._radio.next_arrival_s((Requests, Replies))
            if min(arrives_s, until_s) <= now_s():
                return
            await trio.sleep_until(min(arrives_s, until_s, self._next_request_s))

    @property
    def _next_request_s(self) -> float:
        return float(self._demand.time_s[self._asked]) if self._asked < len(self._demand) else np.inf

    def _catch_up(self) -> None:
        if self._next_request_s <= now_s():
            new, silent_s = self._admit(now_s())
            self._asked = int(np.searchsorted(self._demand.time_s, now_s(), "right"))
            self.add(new, self._demand.time_s[new], silent_s)
            self.ask(self.closes_s)

    def _forget_names(self) -> None:
        """A reply holds across an opening, which does not interrupt a request here."""

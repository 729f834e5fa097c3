"""A scenario's EVs as clients of the live protocol, behind the scenario's lossy network. No socket is here.

This turns wire messages into calls on `EvClients`, and back. On the way, the simulator's channel model loses,
delays or duplicates each message. Messages that arrive together are handled as one array.
"""

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from functools import partial
from itertools import count
from math import inf

import numpy as np

from online.arrays import Floats, Ints
from online.ev.client import RESEND_S
from online.protocol.messages import FLAT, WAIT, Commits, Posting, Prices, Queues
from online.protocol.wire import Message
from online.service.clock import LEAST_ROUND_S
from online.service.party_log import Write
from scenarios.demand import Demand
from scenarios.scenario import Scenario
from sim.world.channel import LOST, POSTINGS_HEARD, Delivery, FaultyChannel, Kind
from sim.world.clients import FaultyClients
from sim.world.faults import falls_silent_s

_GRAIN_MS = 10
"""Delays are rounded to this, so that messages which arrive together are handled together."""

Say = Callable[[int, Message], None]
"""It sends a message on the connection of the given request."""
Drive = Callable[[int, int, float, float], None]
"""It is called once for each commit, with the request, the station, the expiry and the time it was heard."""


def names(demand: Demand, request: int) -> Message:
    """The names of a request and of its vehicle on the wire."""
    return {"ev": f"ev-{demand.vehicle[request]}", "request": str(request)}


def silent_from_s(scenario: Scenario) -> Floats:
    """When each EV of a live run vanishes. It is infinite for those that stay."""
    everyone = np.arange(len(scenario.demand))
    if scenario.answers_at_once:
        return falls_silent_s(scenario.config, everyone, scenario.demand.time_s)
    first_opening_s = np.ceil(scenario.demand.time_s / scenario.interval_s) * scenario.interval_s
    after_s = falls_silent_s(scenario.config, everyone, scenario.gather_s)
    silent_s: Floats = first_opening_s + after_s
    return silent_s


class LiveEvs:
    """Every request of the scenario has a row in `clients` from the start, so its row is its number."""

    def __init__(self, scenario: Scenario, say: Say, drive: Drive, write: Write) -> None:
        demand = scenario.demand
        self._names = partial(names, demand)
        self.clients = FaultyClients(scenario)
        self.clients.add(np.arange(len(demand)), demand.time_s, demand.xy_km, demand.range_km)
        self._scenario, self._say, self._drive, self._write = scenario, say, drive, write
        self._ids = [station.id for station in scenario.stations]
        self._channel, self._silent_s = FaultyChannel(scenario), silent_from_s(scenario)
        self._postings: deque[Posting] = deque(maxlen=POSTINGS_HEARD)
        self._named: set[tuple[int, int, int]] = set()
        self._commits: set[tuple[int, int, float]] = set()
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._now_s, self._asked, self._serial, self._counts = 0.0, 0, count(), Counter[str]()

    def step(self, now_s: float, heard: list[Message], rejoined: Ints) -> float:
        """Do all that is due, and return when more will be. The EVs that have `rejoined` have a new connection."""
        if now_s // self._scenario.interval_s != self._interval:
            self.close_interval()
        self._now_s = now_s
        self._receive(heard)
        self._run_agenda()
        self.clients.reconnect(rejoined, self._now_ms)
        made = np.searchsorted(self._scenario.demand.time_s, self._now_ms / 1000, "right")
        self._choose_first(np.arange(self._asked, made))
        while len(request := self.clients.due(self._now_ms)[0]):
            self._ask(request)
        self._run_agenda()
        return min(self._agenda[0][0] if self._agenda else inf, self.clients.next_try_s)

    def close_interval(self) -> None:
        self._write("counts", interval=self._interval, counts=self._counts)
        self._counts.clear()
        self._named.clear()

    @property
    def _interval(self) -> int:
        return int(self._now_s // self._scenario.interval_s)

    @property
    def _now_ms(self) -> int:
        return round(1000 * self._now_s)

    def _receive(self, heard: list[Message]) -> None:
        rounds: dict[int, tuple[Message, list[Message]]] = {}
        of_kind: dict[str, list[Message]] = defaultdict(list)
        for message in heard:
            match message["type"]:
                case "welcome":
                    # A faster clock does not make sockets faster, so tries are stretched as rounds are.
                    self.clients.resend_s = max(RESEND_S, LEAST_ROUND_S * message["speed"])
                case "posting" if not self._postings or message["posting"] > self._postings[-1].number:
                    terms, price, queues = self._terms(message)
                    self._postings.append(Posting(message["posting"], price, terms["margin"], queues))
                case "prices":
                    rounds.setdefault(message["version"], (message, []))[1].extend(message["requests"])
                case "receipt" | "commit" | "closed":
                    of_kind[message["type"]].append(message)
                case "error" if message["code"] == "busy":
                    self._write("busy", request=int(message["request"]))
                    of_kind["closed"].append(message)
        for prices, requests in rounds.values():
            self._carry("prices", requests, partial(self._reply, prices))
        self._carry(
            "receipt", of_kind["receipt"], lambda got: self.clients.hear_receipt(_numbers(got), self._now_ms)
        )
        self._carry("commit", of_kind["commit"], self._acknowledge)
        self.clients.hear_closed(_numbers(of_kind["closed"]), self._now_ms)

    def _choose_first(self, new: Ints) -> None:
        """Each new EV answers the newest posting that gets through to it."""
        if len(new):
            for posting in self._postings:
                self.clients.hear_posting(new[self._delivery("posting", new).delay_ms != LOST], posting)
            self._write("named", interval=None, request=new, station=self.clients.first_choice[new])
            self.clients.start_late(new, self._now_ms)
            self._asked += len(new)

    def _ask(self, request: Ints) -> None:
        batch = self.clients.requests(request)
        columns = (request, batch.asked_s, batch.posting, batch.station, batch.margin)
        messages = [
            {"type": "request", **self._names(i), "asked_s": asked_s, "station": self._id_of(j), "margin": margin}
            | {"posting": None if posting == FLAT else posting}
            for i, asked_s, posting, j, margin in zip(*(column.tolist() for column in columns), strict=True)
        ]
        self._carry("request", messages, self._transmit)

    def _reply(self, prices: Message, requests: list[Message]) -> None:
        request, may_wait = _numbers(requests), np.array([asked["may_wait"] for asked in requests])
        terms, price, queues = self._terms(prices)
        heard = Prices(prices["interval"], 0, price, terms["wait_price"], request, may_wait, queues)
        station = self.clients.hear_prices(request, heard, may_wait, self._now_s)
        k, pairs = prices["interval"], list(zip(request.tolist(), station.tolist(), strict=True))
        if new := [(i, j) for i, j in pairs if (k, i, j) not in self._named]:
            self._named.update((k, i, j) for i, j in new)
            self._write("named", interval=k, request=[i for i, _ in new], station=[j for _, j in new])
        reply = {"type": "reply", "version": prices["version"]}
        replies = [{**reply, **self._names(i), "station": self._id_of(j), "wait": j == WAIT} for i, j in pairs]
        self._carry("reply", replies, self._transmit)

    def _acknowledge(self, messages: list[Message]) -> None:
        commits = [(int(m["request"]), self._ids.index(m["station"]), m["expires_s"]) for m in messages]
        for commit in commits:
            if commit not in self._commits:
                self._commits.add(commit)
                self._drive(*commit, self._now_s)
        request, station, expires_s = map(np.array, zip(*commits, strict=True))
        acks = self.clients.hear_commits(request, Commits(request, station, expires_s), self._now_s)[1]
        replies = [
            {"type": "ack", **self._names(i), "expires_s": until_s}
            for i, until_s in zip(acks.request.tolist(), acks.expires_s.tolist(), strict=True)
        ]
        if acks.arrives_s is not None:
            replies = [
                ack | {"arrives_s": at_s} for ack, at_s in zip(replies, acks.arrives_s.tolist(), strict=True)
            ]
        self._carry("ack", replies, self._transmit)

    def _transmit(self, messages: list[Message]) -> None:
        for message in messages:
            self._say(int(message["request"]), message)

    def _carry(self, kind: Kind, messages: list[Message], then: Callable[[list[Message]], None]) -> None:
        """Hand each message to `then` when it arrives, if it does. A vanished EV neither sends nor hears."""
        if not (messages := [m for m in messages if self._now_s < self._silent_s[int(m["request"])]]):
            return
        delivery, arriving = self._delivery(kind, _numbers(messages)), defaultdict[int, list[Message]](list)
        for delays_ms in (delivery.delay_ms, delivery.echo_ms):
            for message, delay_ms in zip(messages, delays_ms.tolist(), strict=False):
                if delay_ms != LOST:
                    arriving[round(delay_ms / _GRAIN_MS)].append(message)
        for grains, together in arriving.items():
            arrives_s = self._now_s + grains * _GRAIN_MS / 1000
            deliver: Callable[[], None] = partial(then, together)
            heapq.heappush(self._agenda, (arrives_s, next(self._serial), deliver))

    def _delivery(self, kind: Kind, request: Ints) -> Delivery:
        delivery = self._channel(
            kind, self._interval, next(self._serial), request, np.full(len(request), self._now_s)
        )
        self._counts.update(delivery.counts)
        return delivery

    def _run_agenda(self) -> None:
        while self._agenda and self._agenda[0][0] <= self._now_s:
            heapq.heappop(self._agenda)[2]()

    def _terms(self, message: Message) -> tuple[Message, Floats, Queues | None]:
        """The part of a posting or a round that is meant for EVs that count their time, its prices and queues."""
        terms = message.get("timed", message)
        price = np.array([terms["price"].get(station, inf) for station in self._ids])
        if not (busy := terms.get("busy")):
            return terms, price, None
        spells = [(self._ids.index(spell["station"]), spell["after_s"], spell["until_s"]) for spell in busy]
        return terms, price, Queues(*map(np.array, zip(*spells, strict=True)))

    def _id_of(self, station: int) -> str | None:
        return self._ids[station] if station >= 0 else None


def _numbers(messages: list[Message]) -> Ints:
    return np.array([int(message["request"]) for message in messages], np.int64)

"""A scenario's EVs as clients of the live protocol, behind the scenario's lossy network. No socket is here.

Each message that is heard or said meets a fate from the simulator's own fault model: it is lost, held up, or
doubled. Messages that come together are handled as one array, however many connections they came on.
"""

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from functools import partial
from itertools import count
from math import inf

import numpy as np

from online.arrays import Floats, Ints
from online.ev.choice import Drivers
from online.protocol.messages import NONE, WAIT
from online.protocol.wire import Message
from online.service.party_log import Write
from scenarios.parties import gather_s
from scenarios.scenario import Scenario
from sim.world.channel import LOST, FaultyChannel, Kind
from sim.world.faults import falls_silent_s

_QUICK_TRIES = 8
_SLOWEST_TRY_S = 30.0
_POSTINGS_HEARD = 4
_GRAIN_MS = 10
"""Delays are rounded to this, so that messages which arrive together are handled together."""

Say = Callable[[int, Message], None]
Drive = Callable[[int, int, float, float], None]
"""Told once of each commit: the request, the station, its expiry, and when it was heard."""


def names(request: int) -> Message:
    """Each request is an EV of its own, even where a trace has one EV ask twice."""
    return {"ev": f"ev-{request}", "request": str(request)}


def silent_from_s(scenario: Scenario) -> Floats:
    first_opening_s = np.ceil(scenario.demand.time_s / scenario.interval_s) * scenario.interval_s
    after_s = falls_silent_s(scenario.config, np.arange(len(scenario.demand)), gather_s(scenario))
    silent_s: Floats = first_opening_s + after_s
    return silent_s


class LiveEvs:
    def __init__(self, scenario: Scenario, say: Say, drive: Drive, write: Write) -> None:
        demand, fleet = scenario.demand, scenario.config.fleet
        self._scenario, self._say, self._drive, self._write = scenario, say, drive, write
        self._ids = [station.id for station in scenario.stations]
        distance_km = scenario.distances_km(demand.xy_km)
        self._drivers = Drivers.at(distance_km, demand.range_km, fleet.travel_cost_per_km)
        self._drive_s = 3600 * distance_km / fleet.speed_kmh
        self._fates, self._batches = FaultyChannel(scenario), count()
        self._silent_s = silent_from_s(scenario)
        self.leaves_s: Floats = demand.time_s + 60 * fleet.patience_min
        """When each EV is done with its request, as things stand."""
        self._asking, self._taken = np.zeros((2, len(demand)), bool)
        self._held_until_s = np.full(len(demand), -inf)
        self._requests: list[Message] = []
        self._named: set[tuple[int, int, int]] = set()
        self._postings: deque[Message] = deque(maxlen=_POSTINGS_HEARD)
        self._round_s = scenario.config.scheduler.round_ms / 1000
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._now_s, self._counts = 0.0, Counter[str]()

    def step(self, now_s: float, heard: list[Message], rejoined: Ints) -> float:
        """Do all that is due, and say when more will be. The EVs that have `rejoined` have a new connection."""
        if now_s // self._scenario.interval_s != self._now_s // self._scenario.interval_s:
            self.close_interval()
        self._now_s = now_s
        self._sort(heard)
        rejoined = rejoined[rejoined < len(self._requests)]
        self._start_asking(rejoined[~self._asking[rejoined]])
        time_s = self._scenario.demand.time_s
        self._make_requests(np.arange(len(self._requests), np.searchsorted(time_s, now_s, "right")))
        while self._agenda and self._agenda[0][0] <= now_s:
            heapq.heappop(self._agenda)[2]()
        next_request_s = time_s[len(self._requests) : len(self._requests) + 1].min(initial=inf)
        return min(self._agenda[0][0] if self._agenda else inf, float(next_request_s))

    def close_interval(self) -> None:
        self._write("counts", interval=int(self._now_s // self._scenario.interval_s), counts=self._counts)
        self._counts.clear()
        self._named.clear()

    def _sort(self, heard: list[Message]) -> None:
        rounds: dict[int, tuple[Message, list[Message]]] = {}
        of_kind: dict[Kind, list[Message]] = defaultdict(list)
        for message in heard:
            match message["type"]:
                case "welcome":
                    self._round_s = message["round_s"]
                case "posting" if message not in self._postings:
                    self._postings.append(message)
                case "prices":
                    rounds.setdefault(message["version"], (message, []))[1].extend(message["requests"])
                case "receipt" | "commit":
                    of_kind[message["type"]].append(message)
                case "closed":
                    self.leaves_s[int(message["request"])] = self._now_s
        for prices, requests in rounds.values():
            self._carry("prices", requests, partial(self._answer, prices))
        self._carry("receipt", of_kind["receipt"], self._take_receipts)
        self._carry("commit", of_kind["commit"], self._take_commits)

    def _make_requests(self, new: Ints) -> None:
        if not len(new):
            return
        station = self._drivers.choose(new, np.zeros(len(self._ids)))
        posting: list[int | None] = [None] * len(new)
        margin = np.zeros(len(new))
        for heard in self._postings:  # the newest that gets through wins
            which = np.flatnonzero(self._fate("posting", new)[0] != LOST)
            station[which] = self._drivers.choose(new[which], self._price(heard))
            margin[which] = self._drivers.margin(new[which], self._price(heard), heard["margin"])
            for i in which.tolist():
                posting[i] = heard["posting"]
        for request, j, under, firm in zip(new.tolist(), station.tolist(), posting, margin.tolist(), strict=True):
            choice = {"posting": under, "station": self._ids[j] if j != NONE else None, "margin": firm}
            asked_s = float(self._scenario.demand.time_s[request])
            self._requests.append({"type": "request", **names(request), "asked_s": asked_s, **choice})
        self._write("named", interval=None, request=new, station=station)
        self._start_asking(new)

    def _start_asking(self, request: Ints) -> None:
        self._asking[request] = True
        self._ask(request, 0, self._now_s)

    def _ask(self, request: Ints, tries: int, due_s: float) -> None:
        """Each try is timed from when the last was due: real EVs do not share one busy processor."""
        request = request[self._asking[request] & (self._now_s <= self.leaves_s[request])]
        if len(request):
            self._carry("request", [self._requests[i] for i in request.tolist()], self._put_on_air)
            pause_s = min(self._round_s * 2 ** min(max(tries - _QUICK_TRIES, 0), 20), _SLOWEST_TRY_S)
            due_s += max(pause_s, self._round_s)
            self._plan(due_s - self._now_s, partial(self._ask, request, tries + 1, due_s))

    def _take_receipts(self, receipts: list[Message]) -> None:
        self._asking[_numbers(receipts)] = False

    def _answer(self, prices: Message, requests: list[Message]) -> None:
        request, may_wait = _numbers(requests), np.array([asked["may_wait"] for asked in requests])
        station = self._drivers.choose(request, self._price(prices), may_wait, prices["wait_price"])
        pairs = list(zip(request.tolist(), station.tolist(), strict=True))
        if new := [(i, j) for i, j in pairs if (prices["interval"], i, j) not in self._named]:
            self._named.update((prices["interval"], i, j) for i, j in new)
            self._write(
                "named", interval=prices["interval"], request=[i for i, _ in new], station=[j for _, j in new]
            )
        reply = {"type": "reply", "version": prices["version"]}
        replies = [
            {**reply, **names(i), "station": self._ids[j] if j >= 0 else None, "wait": j == WAIT} for i, j in pairs
        ]
        self._carry("reply", replies, self._put_on_air)

    def _take_commits(self, commits: list[Message]) -> None:
        """An EV does not acknowledge a commit that it cannot meet in time, so it is asked again after the hold."""
        acks = []
        for request, commit in zip(_numbers(commits).tolist(), commits, strict=True):
            self._asking[request], expires_s = False, commit["expires_s"]
            if expires_s > self._held_until_s[request]:
                station = self._ids.index(commit["station"])
                self._held_until_s[request] = expires_s
                self._taken[request] = self._now_s + self._drive_s[request, station] < expires_s
                self.leaves_s[request] = max(self.leaves_s[request], expires_s)
                self._drive(request, station, expires_s, self._now_s)
            if self._taken[request] and expires_s == self._held_until_s[request]:
                acks.append({"type": "ack", **names(request), "expires_s": expires_s})
        self._carry("ack", acks, self._put_on_air)

    def _put_on_air(self, messages: list[Message]) -> None:
        for message in messages:
            self._say(int(message["request"]), message)

    def _carry(self, kind: Kind, messages: list[Message], then: Callable[[list[Message]], None]) -> None:
        """Hand each message to `then` when it arrives, if it does. An EV that has vanished has none."""
        if not (messages := [m for m in messages if self._now_s < self._silent_s[int(m["request"])]]):
            return
        arriving: dict[int, list[Message]] = defaultdict(list)
        for delays_ms in self._fate(kind, _numbers(messages)):
            for message, delay_ms in zip(messages, delays_ms.tolist(), strict=False):
                if delay_ms != LOST:
                    arriving[round(delay_ms / _GRAIN_MS)].append(message)
        for grains, together in arriving.items():
            self._plan(grains * _GRAIN_MS / 1000, partial(then, together))

    def _fate(self, kind: Kind, request: Ints) -> tuple[Ints, Ints]:
        interval, now_s = int(self._now_s // self._scenario.interval_s), np.full(len(request), self._now_s)
        fate = self._fates(kind, interval, next(self._batches), request, now_s)
        lost, doubled = int((fate.delay_ms == LOST).sum()), int((fate.echo_ms != LOST).sum())
        self._counts.update(sent=len(request), lost=lost, duplicated=doubled)
        return fate.delay_ms, fate.echo_ms

    def _plan(self, after_s: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (self._now_s + after_s, next(self._batches), action))

    def _price(self, message: Message) -> Floats:
        return np.array([message["price"].get(station, inf) for station in self._ids])


def _numbers(messages: list[Message]) -> Ints:
    return np.array([int(message["request"]) for message in messages], np.int64)

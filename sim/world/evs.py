"""The EVs that are waiting, at the far end of the radio. This is the coordinator's simulated transport.

An EV stays where it is until it has a commit, so its reply to a price can be worked out when the price is sent.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from online.arrays import Bools, Floats, Ints, locate
from online.ev.choice import Drivers
from online.protocol.clock import now_s
from online.protocol.messages import FLAT, Acks, Commits, Downlink, Posting, Prices, Replies, Requests, Uplink
from scenarios.scenario import Scenario
from sim.world.channel import Kind
from sim.world.links import Radio

_RESEND_MS = np.cumsum([0] + [500] * 8 + [1000, 2000, 4000, 8000, 16_000])
_SLOWEST_RESEND_MS = 30_000
_POSTINGS_HEARD = 3

_STATE = np.dtype(
    [
        ("request", np.int64),
        ("asked_ms", np.int64),
        ("silent_ms", float),
        ("posting", np.int64),
        ("first_choice", np.int64),
        ("margin", float),
        ("tries", np.int64),
        ("receipt_ms", float),
        ("delivered_ms", float),
        ("taken_until_s", float),
    ]
)

OnCommit = Callable[[Commits, Floats], None]


class SimulatedEvs:
    """`on_commit` is told of each commit that an EV hears, and when."""

    def __init__(self, scenario: Scenario, radio: Radio, on_commit: OnCommit, *, disclose: bool) -> None:
        self._scenario, self._radio, self._on_commit, self._disclose = scenario, radio, on_commit, disclose
        self._state = np.zeros(0, _STATE)
        self._request: Ints = np.zeros(0, np.int64)
        self._drivers = Drivers(np.zeros((0, len(scenario.stations))))
        self._named: Bools = np.zeros(self._drivers.travel_cost.shape, bool)
        self._postings: deque[tuple[int, Posting]] = deque(maxlen=_POSTINGS_HEARD + 1)
        self._commits_sent = 0

    def begin(self, interval: int, gone: Ints, new: Ints, asked_s: Floats, silent_s: Floats) -> None:
        """Drop the EVs that are gone, and add new ones, which fall silent at `silent_s`."""
        scenario, demand = self._scenario, self._scenario.demand
        self._radio.interval, self._commits_sent = interval, 0
        distance_km = scenario.distances_km(demand.xy_km[new])
        drivers = Drivers.at(distance_km, demand.range_km[new], scenario.config.fleet.travel_cost_per_km)
        rows = np.zeros(len(new), _STATE)
        rows["request"], rows["asked_ms"], rows["silent_ms"] = new, (1000 * asked_s).round(), 1000 * silent_s
        rows["receipt_ms"] = rows["delivered_ms"] = np.inf
        rows["posting"] = FLAT
        for age, (posted_ms, posting) in enumerate(reversed(self._postings)):
            listening = np.flatnonzero((rows["posting"] == FLAT) & (rows["asked_ms"] >= posted_ms))
            heard = listening[self._radio.hear("posting", age, new[listening], rows["asked_ms"][listening])[0]]
            rows["posting"][heard], rows["first_choice"][heard] = (
                posting.interval,
                drivers.choose(heard, posting.price),
            )
            rows["margin"][heard] = drivers.margin(heard, posting.price, posting.margin)
        deaf = np.flatnonzero(rows["posting"] == FLAT)
        rows["first_choice"][deaf] = drivers.choose(deaf, np.zeros(len(scenario.stations)))

        stay = ~np.isin(self._request, gone)
        self._state = np.concatenate([self._state[stay], rows])
        self._request = self._state["request"].copy()
        if stay.any():
            drivers = Drivers(np.vstack([self._drivers.travel_cost[stay], drivers.travel_cost]))
        self._drivers = drivers
        self._named = np.zeros(drivers.travel_cost.shape, bool)
        self._name(np.arange(len(self._state)), self._state["first_choice"])

    def ask(self) -> None:
        """Send each request, again and again until its receipt comes, as far as the present."""
        state, now_ms, patience_ms = (
            self._state,
            round(1000 * now_s()),
            60_000 * self._scenario.config.fleet.patience_min,
        )
        rows, number = np.arange(len(state)), 0
        while True:
            tries = state["tries"][rows]
            quick = np.minimum(tries, len(_RESEND_MS) - 1)
            after_ms = _RESEND_MS[quick] + (tries - quick) * _SLOWEST_RESEND_MS
            sent_ms = state["asked_ms"][rows] + after_ms
            due = (sent_ms <= now_ms) & (after_ms <= patience_ms)
            due &= sent_ms < np.minimum(state["receipt_ms"][rows], state["silent_ms"][rows])
            rows, sent_ms = rows[due], sent_ms[due]
            if not len(rows):
                return
            state["tries"][rows] += 1
            which, arrives_ms = self._radio.upload("request", number, self.requests(rows), sent_ms)
            np.minimum.at(state["delivered_ms"], rows[which], arrives_ms)
            which, first = np.unique(which, return_index=True)
            heard, heard_ms = self._radio.hear("receipt", number, self._request[rows[which]], arrives_ms[first])
            np.minimum.at(state["receipt_ms"], rows[which[heard]], heard_ms)
            number += 1

    def requests(self, rows: Ints) -> Requests:
        asked_s = self._state["asked_ms"][rows] / 1000
        return Requests(
            self._request[rows],
            asked_s,
            asked_s + 60 * self._scenario.config.fleet.patience_min,
            self._state["posting"][rows],
            self._state["first_choice"][rows],
            self._state["margin"][rows],
            self._drivers.travel_cost[rows] if self._disclose else None,
        )

    def delivered_s(self, request: Ints) -> Floats:
        """When each of these requests first reached the operator. Infinite if it has not."""
        at, known = locate(self._request, request)
        delivered_s = np.full(len(request), np.inf)
        delivered_s[known] = self._state["delivered_ms"][at[known]] / 1000
        return delivered_s

    def named(self, request: Ints) -> list[list[int]]:
        """The stations that each of these EVs has named, in its request or in this interval."""
        return [np.flatnonzero(row).tolist() for row in self._named[locate(self._request, request)[0]]]

    def send(self, message: Downlink) -> None:
        now_ms = round(1000 * now_s())
        if isinstance(message, Posting):
            self._postings.append((now_ms, message))
        elif isinstance(message, Prices):
            which, rows, heard_ms = self._hear("prices", message.round, message.request, now_ms)
            may_wait = message.may_wait[which] if message.may_wait.any() else None
            station = self._drivers.choose(rows, message.price, may_wait, message.wait_price)
            self._name(rows, station)
            tags = np.full(len(rows), message.interval), np.full(len(rows), message.round)
            self._radio.upload("reply", message.round, Replies(message.request[which], *tags, station), heard_ms)
        else:
            self._take(message, now_ms)

    def drain(self) -> list[Uplink]:
        return self._radio.drain()

    def _take(self, commits: Commits, now_ms: int) -> None:
        """An EV does not acknowledge a commit that it cannot meet in time, so it is asked again after the hold."""
        scenario, taken_until_s = self._scenario, self._state["taken_until_s"]
        self._commits_sent += 1
        which, rows, heard_ms = self._hear("commit", self._commits_sent, commits.request, now_ms)
        heard = Commits(commits.request[which], commits.station[which], commits.expires_s[which])
        self._on_commit(heard, heard_ms / 1000)
        distance_km = scenario.distances_km(scenario.demand.xy_km[heard.request])[
            np.arange(len(rows)), heard.station
        ]
        in_time = heard_ms / 1000 + 3600 * distance_km / scenario.config.fleet.speed_kmh < heard.expires_s
        taken = in_time | (taken_until_s[rows] == heard.expires_s)
        taken_until_s[rows[taken]] = heard.expires_s[taken]
        acks = Acks(heard.request[taken], heard.expires_s[taken])
        self._radio.upload("ack", self._commits_sent, acks, heard_ms[taken])

    def _hear(self, kind: Kind, number: int, request: Ints, now_ms: int) -> tuple[Ints, Ints, Ints]:
        """The messages that reach an EV that is still there: their positions, its row, and when."""
        which, heard_ms = self._radio.hear(kind, number, request, np.full(len(request), now_ms))
        rows, known = locate(self._request, request[which])
        known[known] = heard_ms[known] < self._state["silent_ms"][rows[known]]
        return which[known], rows[known], heard_ms[known]

    def _name(self, rows: Ints, station: Ints) -> None:
        self._named[rows[station >= 0], station[station >= 0]] = True

"""The channel model: how long each message takes, and whether it is lost or arrives twice."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log
from typing import Literal, Protocol

import numpy as np
from scipy.special import ndtri

from online.arrays import Bools, Floats, Ints
from scenarios.draws import uniform
from scenarios.scenario import Scenario
from sim.world.faults import healed

Kind = Literal["posting", "request", "receipt", "prices", "reply", "commit", "ack"]
LOST = -1
POSTINGS_HEARD = 4
"""A new EV gets a chance to hear each of this many of the latest postings."""
_UPLINK = ("request", "reply", "ack")
_Z_99 = 2.3263478740408408
"""The 99th percentile of the standard normal distribution."""
_LATE_TAIL = 1.5
"""The Pareto index of a hold-up. It gives a finite mean and an infinite variance."""


@dataclass(frozen=True)
class Delivery:
    delay_ms: Ints
    """The delay of each message, or `LOST`."""
    echo_ms: Ints
    """The delay of a second copy, or `LOST`. It is empty if no message has one."""

    @property
    def counts(self) -> dict[str, int]:
        lost, duplicated = np.count_nonzero(self.delay_ms == LOST), np.count_nonzero(self.echo_ms != LOST)
        return {"sent": len(self.delay_ms), "lost": int(lost), "duplicated": int(duplicated)}


class Channel(Protocol):
    def __call__(self, kind: Kind, interval: int, number: int, request: Ints, sent_s: Floats) -> Delivery:
        """`number` tells apart the messages of one kind that a request has in one interval."""


class FaultyChannel:
    """All of a scenario's network faults together, on top of its recorded links if it has any."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._network = scenario.config.network
        self._interval = -1
        self._chains: dict[tuple[str, Kind], _GilbertElliott] = {}

    def __call__(self, kind: Kind, interval: int, number: int, request: Ints, sent_s: Floats) -> Delivery:
        network, scenario = self._network, self._scenario
        faults = scenario.config.faults
        if (is_healed := healed(faults, sent_s)).all():
            return Delivery(np.full(len(request), round(faults.healed_delay_ms)), request[:0])
        if interval != self._interval:
            self._interval, self._chains = interval, {}

        def draw(what: str) -> Floats:
            return uniform(request, scenario.config.seed, kind, what, interval, number)

        def strikes(what: str, share: float, burst: float) -> Bools:
            if share == 0:
                return np.zeros(len(request), bool)
            if burst * (1 - share) <= 1:
                return draw(what) < share
            return self._chains.setdefault((what, kind), _GilbertElliott(share, burst)).step(request, draw(what))

        delay_ms, lost = self._delay_ms(draw, "delay"), strikes("loss", network.loss, network.burst)
        if network.late:
            held_ms = network.late_ms * draw("hold") ** (-1 / _LATE_TAIL)
            delay_ms = delay_ms + held_ms * strikes("late", network.late, network.late_burst)
        delay_ms = np.minimum(delay_ms, max(network.delay_max_ms, network.delay_p99_ms or network.delay_ms))
        if scenario.links is not None:
            names = scenario.demand.ev[request]
            names = np.where(names == "", scenario.demand.id[request], names)
            trip_ms = scenario.links.round_trip_ms(sent_s, names)
            delay_ms, lost = delay_ms + np.minimum(trip_ms / 2, 1e9), lost | np.isinf(trip_ms)
        lost = lost | self._blacked_out(request, sent_s if kind in _UPLINK else sent_s + delay_ms / 1000)
        delay_ms, lost = np.where(is_healed, faults.healed_delay_ms, delay_ms), lost & ~is_healed
        first = np.where(lost, LOST, delay_ms.round()).astype(np.int64)
        if not network.duplicate:
            return Delivery(first, first[:0])
        echo_ms = first + (1 + self._delay_ms(draw, "echo")).astype(np.int64)
        doubled = ~is_healed & ~lost & (draw("duplicate") < network.duplicate)
        return Delivery(first, np.where(doubled, echo_ms, LOST))

    def _delay_ms(self, draw: Callable[[str], Floats], what: str) -> Floats:
        """A log-normal delay, with the scenario's median and 99th percentile."""
        median, p99 = self._network.delay_ms, self._network.delay_p99_ms
        if not p99:
            return np.array(median, float)
        delay_ms: Floats = median * np.exp(log(p99 / median) / _Z_99 * ndtri(draw(what)))
        return np.minimum(delay_ms, 1e9)

    def _blacked_out(self, request: Ints, time_s: Floats) -> Bools:
        scenario, dark = self._scenario, np.zeros(len(request), bool)
        for i, blackout in enumerate(scenario.config.faults.blackouts):
            hit = blackout.covers(time_s) & (
                uniform(request, scenario.config.seed, "blackout", i) < blackout.share
            )
            if blackout.radius_km is not None:
                away_km = np.hypot(*(scenario.demand.xy_km[request] - scenario.blackout_xy_km[i]).T)
                hit &= away_km <= blackout.radius_km
            dark |= hit
        return dark


class _GilbertElliott:
    """A two-state Markov chain for each link, which is good or bad. A message that finds it bad is struck.

    A bad spell lasts `burst` messages on average, and `share` of all messages fall in one.
    """

    def __init__(self, share: float, burst: float) -> None:
        self._share, self._stay, self._enter = share, 1 - 1 / burst, share / (burst * (1 - share))
        self._request: Ints = np.zeros(0, np.int64)
        self._chance: Floats = np.zeros(0)

    def step(self, request: Ints, draw: Floats) -> Bools:
        if len(new := np.setdiff1d(request, self._request)):
            at = np.searchsorted(self._request, new)
            self._request, self._chance = (
                np.insert(self._request, at, new),
                np.insert(self._chance, at, self._share),
            )
        at = np.searchsorted(self._request, request)
        bad = draw < self._chance[at]
        self._chance[at] = np.where(bad, self._stay, self._enter)
        return bad

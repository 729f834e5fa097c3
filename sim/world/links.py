"""The simulated links: a lossy radio to the EVs, and a line to the utility that can be slow or down."""

from collections import Counter
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
import trio

from online.arrays import Floats, Ints
from online.convex.outcome import injecting, strikes_now
from online.protocol.clock import now_s, sleep
from online.protocol.messages import Answer, Query, Requests, Uplink, Verdict, Verify
from online.utility.party import Utility
from scenarios.reading.schema import Faults
from sim.world.channel import LOST, Channel, Delivery, Kind
from sim.world.faults import UTILITY_FAULT, utility_delay_s

Message = TypeVar("Message", bound=Uplink)


class Radio:
    """Times here are whole milliseconds, so that whether a message is late is never a matter of rounding."""

    def __init__(self, channel: Channel) -> None:
        self.interval = 0
        self.counts: Counter[str] = Counter()
        self._channel = channel
        self._in_flight: list[tuple[Ints, Uplink]] = []

    def hear(self, kind: Kind, number: int, request: Ints, sent_ms: Ints) -> tuple[Ints, Ints]:
        """Send messages to EVs, and return which of them arrive and when. An EV acts only on the first copy."""
        return _arrivals(self._delivery(kind, number, request, sent_ms).delay_ms, sent_ms)

    def upload(self, kind: Kind, number: int, message: Uplink, sent_ms: Ints) -> tuple[Ints, Ints]:
        """Send messages to the operator. Return the index and time of each arrival, first copies first."""
        delivery = self._delivery(kind, number, message.request, sent_ms)
        firsts, echoes = _arrivals(delivery.delay_ms, sent_ms), _arrivals(delivery.echo_ms, sent_ms)
        which, arrives_ms = np.concatenate([firsts[0], echoes[0]]), np.concatenate([firsts[1], echoes[1]])
        self.put(_select(message, which), arrives_ms)
        return which, arrives_ms

    def put(self, message: Uplink, arrives_ms: Ints) -> None:
        if isinstance(message, Requests):
            message = replace(message, received_s=arrives_ms / 1000)
        if len(arrives_ms):
            self._in_flight.append((arrives_ms, message))

    def next_arrival_s(self, kinds: tuple[type, ...]) -> float:
        """When the next message of these kinds that has not been drained reaches the operator."""
        return min(
            (int(ms.min()) / 1000 for ms, message in self._in_flight if isinstance(message, kinds)), default=np.inf
        )

    def drain(self) -> list[Uplink]:
        now_ms, arrived, flying = round(1000 * now_s()), [], []
        for arrives_ms, message in self._in_flight:
            due = arrives_ms <= now_ms
            if due.all():
                arrived.append(message)
            elif due.any():
                arrived.append(_select(message, due))
                flying.append((arrives_ms[~due], _select(message, ~due)))
            else:
                flying.append((arrives_ms, message))
        self._in_flight = flying
        return arrived

    def _delivery(self, kind: Kind, number: int, request: Ints, sent_ms: Ints) -> Delivery:
        if not len(request):
            return Delivery(request, request)
        delivery = self._channel(kind, self.interval, number, request, sent_ms / 1000)
        self.counts.update(delivery.counts)
        return delivery


def _arrivals(delay_ms: Ints, sent_ms: Ints) -> tuple[Ints, Ints]:
    which = np.flatnonzero(delay_ms != LOST)
    return which, sent_ms[which] + delay_ms[which]


def _select(message: Message, rows: Any) -> Message:
    columns = ((field.name, getattr(message, field.name)) for field in fields(message))
    return replace(message, **{name: column[rows] for name, column in columns if column is not None})


class UtilityLine:
    """The `Ask` of a simulation. It solves inline and then sleeps, as a thread would let the clock run ahead."""

    def __init__(self, utility: Utility | None, faults: Faults) -> None:
        self.approved: list[tuple[float, Floats]] = []
        """For the audit, each load that the utility has found feasible, after the start time of its interval."""
        self._utility, self._faults = utility, faults

    async def __call__(self, query: Query[Answer]) -> Answer:
        if self._utility is None:
            raise RuntimeError("the scenario has no grid, so there is no utility to ask")
        if (delay_s := utility_delay_s(self._faults, now_s())) is None:
            await trio.sleep_forever()
        # A fault fails the whole answer. If it struck one solve instead, the grid model would cache the result of
        # a retry, and later answers would depend on it.
        struck = strikes_now()
        with injecting(None):
            answer = query.failed(UTILITY_FAULT) if struck else self._utility.answer(query)
        await sleep(delay_s)
        if isinstance(query, Verify) and isinstance(answer, Verdict) and answer.feasible:
            self.approved.append((query.time_s, query.load))
        return answer

"""The simulated links: a lossy radio to the EVs, and a line to the utility that can be slow or down."""

from collections import Counter
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
import trio

from online.arrays import Floats, Ints
from online.protocol.clock import now_s, sleep
from online.protocol.messages import Answer, Query, Uplink, Verdict, Verify
from online.utility.party import Utility
from scenarios.reading.schema import Faults
from sim.world.channel import LOST, Channel, Delivery, Kind
from sim.world.faults import healed

Message = TypeVar("Message", bound=Uplink)


class Radio:
    """Times here are whole milliseconds, so that whether a message is late is never a matter of rounding."""

    def __init__(self, fates: Channel) -> None:
        self.interval = 0
        self.counts: Counter[str] = Counter()
        self._fates = fates
        self._in_flight: list[tuple[Ints, Uplink]] = []

    def hear(self, kind: Kind, number: int, request: Ints, sent_ms: Ints) -> tuple[Ints, Ints]:
        """Which of these messages reach their EVs, and when. An EV acts on the first copy alone."""
        return _arrivals(self._fate(kind, number, request, sent_ms).delay_ms, sent_ms)

    def upload(self, kind: Kind, number: int, message: Uplink, sent_ms: Ints) -> tuple[Ints, Ints]:
        """Each copy that will reach the operator: which of the messages it is, and when. First copies first."""
        fate = self._fate(kind, number, message.request, sent_ms)
        firsts, echoes = _arrivals(fate.delay_ms, sent_ms), _arrivals(fate.echo_ms, sent_ms)
        which, arrives_ms = np.concatenate([firsts[0], echoes[0]]), np.concatenate([firsts[1], echoes[1]])
        self.put(_select(message, which), arrives_ms)
        return which, arrives_ms

    def put(self, message: Uplink, arrives_ms: Ints) -> None:
        if len(arrives_ms):
            self._in_flight.append((arrives_ms, message))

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

    def _fate(self, kind: Kind, number: int, request: Ints, sent_ms: Ints) -> Delivery:
        if not len(request):
            return Delivery(request, request)
        fate = self._fates(kind, self.interval, number, request, sent_ms / 1000)
        lost, duplicated = np.count_nonzero(fate.delay_ms == LOST), np.count_nonzero(fate.echo_ms != LOST)
        self.counts.update(sent=len(request), lost=int(lost), duplicated=int(duplicated))
        return fate


def _arrivals(delay_ms: Ints, sent_ms: Ints) -> tuple[Ints, Ints]:
    which = np.flatnonzero(delay_ms != LOST)
    return which, sent_ms[which] + delay_ms[which]


def _select(message: Message, rows: Any) -> Message:
    columns = ((field.name, getattr(message, field.name)) for field in fields(message))
    return replace(message, **{name: column[rows] for name, column in columns if column is not None})


class UtilityLine:
    """Solves inline, then sleeps for the modelled delay: a thread would let the virtual clock run ahead."""

    def __init__(self, utility: Utility, faults: Faults) -> None:
        self.approved: list[tuple[float, Floats]] = []
        """Each (interval start, load) that the utility has found feasible, for the audit."""
        self._utility, self._faults = utility, faults

    async def __call__(self, query: Query[Answer]) -> Answer:
        faulty = not healed(self._faults, now_s())
        if faulty and any(outage.covers(now_s()) for outage in self._faults.utility_outages):
            await trio.sleep_forever()
        answer = self._utility.answer(query)
        await sleep(faulty * self._faults.utility_delay_ms / 1000)
        if isinstance(query, Verify) and isinstance(answer, Verdict) and answer.feasible:
            self.approved.append((query.time_s, query.load))
        return answer

"""What the coordinator needs of the outside: a way to the EVs, a way to the utility, and the time.

Time is trio's, in seconds since the start of the run. Simulated and live runs differ only in these.
"""

from typing import Protocol

import trio

from online.messages import Answer, Downlink, Query, Uplink
from online.supply import Ask

_FIRST_TIMEOUT_S = 5.0


class Transport(Protocol):
    def send(self, message: Downlink) -> None:
        """Never blocks, and promises nothing."""

    def drain(self) -> list[Uplink]:
        """All that has arrived since the last call."""


def now_s() -> float:
    """To the millisecond, so that floating-point dust in the clock never decides anything."""
    return round(trio.current_time(), 3)


async def sleep(seconds: float) -> None:
    await trio.sleep_until(round(now_s() + seconds, 3))


class PatientAsk:
    """Asks the utility again, ever more patiently, until it answers or the caller's deadline passes."""

    def __init__(self, ask: Ask) -> None:
        self._ask = ask
        self._timeout_s = _FIRST_TIMEOUT_S
        self._waited_s = 0.0
        self.queries = 0

    @property
    def latency_s(self) -> float:
        return self._waited_s / max(self.queries, 1)

    async def __call__(self, query: Query[Answer]) -> Answer:
        while True:
            asked_s = now_s()
            with trio.move_on_at(round(asked_s + self._timeout_s, 3) + 5e-4):
                answer = await self._ask(query)
                self.queries += 1
                self._waited_s += round(now_s() - asked_s, 3)
                return answer
            self._timeout_s *= 2

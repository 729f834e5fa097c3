"""The operator's end of the link to the utility, which repeats a query until it is answered."""

import trio

from online.protocol.clock import now_s
from online.protocol.links import Ask
from online.protocol.messages import Answer, Query

_FIRST_TIMEOUT_S = 5.0


class RetryingAsk:
    """Repeats a query, with a timeout that doubles each time, until it is answered or the caller cancels."""

    def __init__(self, ask: Ask) -> None:
        self._ask = ask
        self._timeout_s = _FIRST_TIMEOUT_S
        self._waited_s = 0.0
        self.queries = 0

    @property
    def latency_s(self) -> float:
        """The mean time that an answered query has taken."""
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

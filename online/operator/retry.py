"""The operator's end of the link to the utility, which repeats a query until it is answered."""

from copy import copy

import trio

from online.convex.outcome import SolverFailure
from online.protocol.clock import now_s
from online.protocol.links import Ask
from online.protocol.messages import Answer, Query

_LEAST_TIMEOUT_S = 5.0
_TRIES_AFTER_FAILURE = 2
_LONGEST_FAILURE = 200
"""The utility's words on a failure are cut to this many characters, since they go into every record."""


class RetryingAsk:
    """Repeats a query, with a timeout that doubles each time, until it is answered or the caller cancels.

    A repeat starts the wait afresh, so the timeout must outlast a slow answer. Until the first answer has shown
    how slow the utility is, it is `first_timeout_s`. From then on it is twice the slowest answer so far.

    If the utility says that its solver failed, the query is repeated too, and then `SolverFailure` is raised.
    """

    def __init__(self, ask: Ask, first_timeout_s: float = 0.0) -> None:
        self._ask = ask
        self._timeout_s = max(first_timeout_s, _LEAST_TIMEOUT_S)
        self._waited_s = self._slowest_s = 0.0
        self.queries = 0
        self.failure: str | None = None
        """The first failure that was raised, whatever the caller then did about it."""

    @property
    def latency_s(self) -> float:
        """The mean time that an answered query has taken."""
        return self._waited_s / max(self.queries, 1)

    async def __call__(self, query: Query[Answer]) -> Answer:
        for _ in range(1 + _TRIES_AFTER_FAILURE):
            # A live link takes the same object for the same query, and would return the answer that it has.
            answer = await self._answer(copy(query))
            if answer.failure is None:
                return answer
        failure = f"at the utility, {answer.failure!s:.{_LONGEST_FAILURE}}"
        self.failure = self.failure or failure
        raise SolverFailure(failure)

    async def _answer(self, query: Query[Answer]) -> Answer:
        while True:
            asked_s = now_s()
            with trio.move_on_at(round(asked_s + self._timeout_s, 3) + 5e-4):
                answer = await self._ask(query)
                self.queries += 1
                self._waited_s += (took_s := round(now_s() - asked_s, 3))
                self._slowest_s = max(self._slowest_s, took_s)
                self._timeout_s = max(2 * self._slowest_s, _LEAST_TIMEOUT_S)
                return answer
            self._timeout_s *= 2

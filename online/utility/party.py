"""The utility as the operator meets it: it answers each query from its grid model."""

from collections.abc import Callable
from dataclasses import dataclass

from online.convex.outcome import SolverFailure
from online.protocol.messages import Answer, Balance, Fit, Joint, Query, Verify
from online.utility.grid import Conditions, GridModel


@dataclass(frozen=True)
class Utility:
    grid: GridModel
    conditions: Callable[[float], Conditions]
    """The background load, price and sunshine of the interval that starts at a given time."""

    def answer(self, query: Query[Answer]) -> Answer:
        try:
            return self._solve(query)
        except SolverFailure as failure:
            return query.failed(str(failure))

    def _solve(self, query: Query[Answer]) -> Answer:
        conditions = self.conditions(query.time_s)
        match query:
            case Verify():
                return self.grid.verify(conditions, query.load)
            case Fit():
                return self.grid.fit(conditions, query.lower, query.upper)
            case Balance():
                return self.grid.balance(conditions, query)
            case Joint():
                return self.grid.relax(conditions, query)
        raise TypeError(f"not a query: {type(query).__name__}")

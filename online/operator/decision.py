"""What the coordinator knew when an interval opened, and what it decided."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from online.arrays import Floats, Ints
from online.operator.ledger import Rows
from online.protocol.messages import StationReport


class Reason(IntEnum):
    """Why a request was or was not served in an interval. docs/runs.md explains each."""

    committed = 0
    out_of_range = 1
    no_stock = 2
    grid_limit = 3
    no_reply = 4
    utility_unreachable = 5
    turned_away = 6
    refused = 7
    deferred = 8
    busy = 9
    solver_failed = 10


FINAL = (Reason.out_of_range, Reason.turned_away)
"""These end a request. With any other reason it carries over."""
_DOUBTFUL_AFTER_A_FAILURE = (Reason.grid_limit, Reason.deferred, Reason.utility_unreachable)


@dataclass(frozen=True)
class Opening:
    interval: int
    time_s: float
    """The interval's start. It opens a little later, so that requests made just then can arrive."""
    deadline_s: float
    report: StationReport
    available: Ints
    """Full batteries that are not reserved, at each station in service."""
    released: Ints
    """The requests whose reservations have expired since the last opening."""
    rows: Rows
    """The ledger's rows for the pending requests."""
    disclosed: Floats | None = None
    """Those rows of `Ledger.disclosed`."""
    tally: Floats | None = None
    """If requests are answered at once: the first choices, and the commits, by station since the last opening."""


@dataclass(frozen=True)
class Decision:
    interval: int
    committed_s: float
    deadline_s: float
    expires_s: float
    """When the reservations that it makes end."""
    request: Ints
    station: Ints
    reason: Ints
    """Each request has a station, which is negative if it waits, and a `Reason`."""
    available: Ints
    load_mw: Floats
    """The most that each station may draw until the next commit."""
    verified: bool = False
    """Whether the utility approved that load."""
    curtailed_mw: float = 0.0
    price: Floats | None = None
    posted: bool = False
    """Whether new requests will answer these prices."""
    rounds: int = 0
    gap_bound: float | None = None
    timed_out: bool = False
    refusal: str | None = None
    """Why the method's schedule was refused, if it was."""
    queries: int = 0
    late: int = 0
    """How many replies came after their own round had ended."""
    notes: list[dict[str, Any]] = field(default_factory=list)
    idle_price: Floats | None = None
    """What a first swap costs at each station, in $. Under planned charging, the value of its battery."""
    failure: str | None = None
    """The first solve that failed even when it was tried again, if any did."""

    def after_failure(self, failure: str | None) -> "Decision":
        """This decision with a failure entered, if there was one. It may be why there seemed to be no room."""
        if failure is None:
            return self
        reason = np.where(np.isin(self.reason, _DOUBTFUL_AFTER_A_FAILURE), Reason.solver_failed, self.reason)
        return replace(self, reason=reason, failure=self.failure or failure)

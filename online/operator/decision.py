"""What the coordinator decided in one interval, and why each EV that it left out was left out."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from online.arrays import Bools, Floats, Ints


class Reason(IntEnum):
    committed = 0
    out_of_range = 1
    no_stock = 2
    grid_limit = 3
    no_reply = 4
    utility_unreachable = 5
    turned_away = 6
    refused = 7
    deferred = 8


FINAL = (Reason.out_of_range, Reason.turned_away)
"""These end a request. With any other reason it carries over."""


@dataclass(frozen=True)
class Decision:
    interval: int
    committed_s: float
    deadline_s: float
    expires_s: float
    request: Ints
    station: Ints
    reason: Ints
    """One entry a request, as in `station`: a `Reason`."""
    available: Ints
    load_mw: Floats
    """The most that each station may draw until the next commit."""
    verified: bool
    curtailed_mw: float
    price: Floats | None
    posted: bool
    rounds: int = 0
    gap_bound: float | None = None
    timed_out: bool = False
    refusal: str | None = None
    queries: int = 0
    late: int = 0
    notes: list[dict[str, float | list[float] | None]] = field(default_factory=list)
    idle_price: Floats | None = None
    """What a first swap costs at each station, in $. Under planned charging, the value of its battery."""


def explain(reaches: Bools, may_reach: Bools, silent: Bools, spare: Ints, grid_full: Bools) -> Ints:
    """The reason for each EV that was left out.

    `reaches` is where it is known to be able to go, and `may_reach` adds where it has not shown that it cannot.
    `silent` is whether its last answer is missing. The feeder can take no more at the `grid_full` stations.
    """
    stocked = spare > 0
    has_room = stocked & ~grid_full
    cases = (
        (reaches & has_room, Reason.deferred),
        (reaches & stocked, Reason.grid_limit),
        (may_reach & has_room & silent[:, None], Reason.no_reply),
        (may_reach & has_room, Reason.deferred),
        (may_reach & stocked, Reason.grid_limit),
    )
    return np.select([where.any(axis=1) for where, _ in cases], [why for _, why in cases], Reason.no_stock)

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


def explain(station: Ints, allowed: Bools, heard: Bools, spare: Ints, grid_full: Bools) -> Ints:
    """The reason for each EV.

    `allowed` is where it is known to be able to go, `heard` whether it has answered all that it needed to, and
    `grid_full` the stations at which the feeder can take no more.
    """
    stocked = spare > 0
    open_to_it = (allowed & stocked & ~grid_full).any(axis=1)
    held_by_grid = (allowed & stocked).any(axis=1) | (stocked.any() and bool(grid_full[stocked].all()))
    return np.select(
        [station >= 0, open_to_it, held_by_grid, ~heard & stocked.any()],
        [Reason.committed, Reason.deferred, Reason.grid_limit, Reason.no_reply],
        Reason.no_stock,
    )

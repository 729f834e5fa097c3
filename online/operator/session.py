"""What a scheduling method is given, and what it returns. A method has no clock, socket or global state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.operator.supply import Supply


@dataclass(frozen=True)
class Batch:
    """One interval's problem, as the operator knows it. EVs are numbered from 0. The arrays are read-only."""

    interval: int
    stock: Ints
    """Batteries that may be committed at each station."""
    priority: Ints
    """For each EV. Higher has waited longer; equal asked at the same time."""
    first_choice: Ints
    posting: Ints
    postings: Floats
    """An EV made its first choice under the prices `postings[posting[ev]]`, which are NaN if not known."""
    margin: Floats
    """For each EV: its first choice would stand with that station dearer by this much."""
    warm_price: Floats | None
    """What the last interval ended with, or None on a cold start."""
    cost_per_km: float
    spacing: Floats
    """Station by station: the cost of driving from one to the other."""
    travel_cost: Floats | None
    """EV by station, infinite out of range. None unless the method `sees_positions`."""
    tolerance: float
    """In $: a schedule certified this close to the optimum is good enough."""
    rounding: Literal["largest", "random"]
    seed: tuple[int, int]
    """For `numpy.random.default_rng`, so that a run can be repeated."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


@dataclass(frozen=True)
class Answers:
    """Replies that arrived during a round. Each answers the prices of its own `round`, counted from 1."""

    ev: Ints
    round: Ints
    station: Ints
    """Or `NONE`, or `WAIT`."""


@dataclass(frozen=True)
class Schedule:
    station: Ints
    """For each EV; negative if it waits."""
    price: Floats | None = None
    """A finite price for each station, to post and to start the next interval from."""
    gap_bound: float | None = None


class Session(Protocol):
    """A method's link to the EVs and the utility for one interval."""

    @property
    def batch(self) -> Batch: ...

    @property
    def supply(self) -> Supply: ...

    @property
    def rounds_left(self) -> int:
        """Under both `max_rounds` and the deadline, with time kept back for rounding."""

    async def broadcast(
        self, price: Floats, *, to: Ints | None = None, may_wait: Bools | None = None, wait_price: float = 0.0
    ) -> Answers:
        """Send prices, to every EV unless `to` says which, and return whatever arrives within one round."""

    def count_round(self) -> None:
        """For a method whose rounds are with the utility alone."""

    async def propose(self, station: Ints) -> bool:
        """Have an assignment checked. The last one accepted is committed if the deadline cuts the method off."""

    def note(self, values: Mapping[str, float | Floats | None]) -> None:
        """Record how the current round stands, for convergence plots."""


class Method(Protocol):
    """Set `sees_positions = True` on the class to be given `Batch.travel_cost`."""

    async def schedule(self, session: Session) -> Schedule: ...

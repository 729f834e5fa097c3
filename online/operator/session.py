"""What a scheduling method is given, and what it returns. A method has no clock, socket or global state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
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
    """A rank for each EV. It is higher for one that has waited longer, and equal for those that asked together."""
    first_choice: Ints
    posting: Ints
    postings: Floats
    """An EV made its first choice under the prices `postings[posting[ev]]`. They are NaN if not known."""
    margin: Floats
    """For each EV, how much dearer its first choice could be and still stand."""
    warm_price: Floats | None
    """The prices that the last interval ended with, or None on a cold start."""
    cost_per_km: float
    """It includes the driver's time, as do `spacing` and `travel_cost`."""
    spacing: Floats
    """The cost of driving from each station to each other. Where no road leads, it is a finite stand-in."""
    travel_cost: Floats | None
    """EV by station, infinite out of range. None unless the method `sees_positions`."""
    tolerance: float
    """A schedule that is certified to be within this many $ of the optimum is good enough."""
    rounding: Literal["largest", "random"]
    seed: tuple[int, int]
    """For `numpy.random.default_rng`, so that a run can be repeated."""
    time_s: float = 0.0
    """The time now, in seconds since the start of the run."""
    drive_s: Floats | None = None
    """EV by station. None unless the method `sees_positions`."""
    extra_cost_bound: Floats = field(default_factory=lambda: np.array(np.inf))
    """Station j by station k: the most that k can cost above j, for an EV that reaches both."""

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
    """The station that the EV chose, or `NONE`, or `WAIT`."""


@dataclass(frozen=True)
class Schedule:
    station: Ints
    """The station of each EV, or a negative number if it waits."""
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
        """How many more rounds fit within `max_rounds` and the deadline, with time kept back for rounding."""

    async def broadcast(
        self, price: Floats, *, to: Ints | None = None, may_wait: Bools | None = None, wait_price: float = 0.0
    ) -> Answers:
        """Send prices, to every EV unless `to` says which, and return whatever arrives within one round."""

    def count_round(self) -> None:
        """Count a round that had no broadcast, because it was with the utility alone."""

    async def propose(self, station: Ints) -> bool:
        """Have an assignment checked. The last one accepted is committed if the deadline cuts the method off."""

    def swapped_s(self, station: int, arrives_s: float, also_coming_s: Sequence[float] = ()) -> float:
        """When an EV that reaches a station then would leave it, behind those committed and `also_coming_s`."""

    def note(self, values: Mapping[str, float | Floats | None]) -> None:
        """Record how the current round stands, for convergence plots."""


class Method(Protocol):
    """Set `sees_positions = True` on the class to be given `Batch.travel_cost`."""

    async def schedule(self, session: Session) -> Schedule: ...


@dataclass(frozen=True)
class Needs:
    """What a method declares that it needs."""

    positions: bool
    """It is given every EV's travel costs."""
    coordination: bool
    """The utility verifies its load, and the EVs that it leaves out stay in line for the next interval."""
    only_contests: bool
    """When answering at once, it is called only for requests that the posted prices do not settle."""

    @classmethod
    def of(cls, method: Method) -> "Needs":
        # Doing without the utility's check is never inherited: a subclass would lose it without saying so.
        uncoordinated = vars(type(method)).get("uncoordinated", False)
        return cls(
            bool(getattr(method, "sees_positions", False)),
            not uncoordinated,
            bool(getattr(method, "only_contests", False)),
        )

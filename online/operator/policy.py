"""The operator's settings. None of them depends on the demand or on the feeder."""

from dataclasses import dataclass
from typing import Literal

from online.arrays import Floats
from online.operator.queues import Bays

_QUERIES_A_ROUND, _OTHER_QUERIES = 5, 30
"""About the most queries that a built-in method puts to the utility: in each round, and to assign the EVs."""


@dataclass(frozen=True)
class RoadCosts:
    """On roads, cost is not in proportion to distance. These stand for the `Policy` properties of their names."""

    spacing: Floats
    extra_cost_bound: Floats


@dataclass(frozen=True)
class Policy:
    spacing_km: Floats
    """The driving distance from each station to each other. Where no road leads, it is a finite stand-in."""
    cost_per_km: float
    """It includes the driver's time, at the usual speed."""
    max_rounds: int = 30
    round_s: float = 0.5
    deadline_s: float = 60.0
    """The longest time from an interval's opening to its commit."""
    hold_s: float = 1800.0
    """How long a commit reserves a battery."""
    warm_start: bool = True
    gap_km: float = 0.0
    """A schedule is good enough once its gap is worth less than this much driving for each EV."""
    rounding: Literal["largest", "random"] = "largest"
    seed: int = 0
    time_cost_per_s: float = 0.0
    bays: Bays | None = None
    """None stands for stations at which nobody ever waits."""
    outlives_method: bool = False
    """Whether an exception in the method ends only its negotiation, as in a service, and not the run."""
    on_roads: RoadCosts | None = None

    @property
    def spacing(self) -> Floats:
        """The cost of driving from each station to each other. It is for estimates, and proves nothing."""
        return self.on_roads.spacing if self.on_roads else self.cost_per_km * self.spacing_km

    @property
    def extra_cost_bound(self) -> Floats:
        """Station j by station k: the most that k can cost above j, for an EV that reaches both. It is finite.

        For straight lines it is the spacing, by the triangle inequality.
        """
        return self.on_roads.extra_cost_bound if self.on_roads else self.spacing

    @property
    def rounds_s(self) -> float:
        """The time that all the rounds of an interval need, with two seconds for the utility's answers."""
        return min(self.deadline_s, self.max_rounds * self.round_s + 2)

    def queries_s(self, latency_s: float) -> float:
        """How long a negotiation may spend waiting for a utility that takes this long over each answer."""
        return latency_s * (_QUERIES_A_ROUND * self.max_rounds + _OTHER_QUERIES)


def cut_off_s(start_s: float, deadline_s: float, spare: float) -> float:
    """When work must stop, so that the `spare` share of the time from its start to its deadline is left."""
    return round(deadline_s - spare * (deadline_s - start_s), 3)

"""Benders cuts on F, the cost of what the stations take. Feasibility cuts are in `online.protocol.messages`."""

from dataclasses import dataclass

from online.arrays import Floats


@dataclass(frozen=True)
class OptimalityCut:
    """A plane below the cost: F(n) >= offset + slope @ n for every n."""

    offset: float
    slope: Floats

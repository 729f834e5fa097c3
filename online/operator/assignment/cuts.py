"""Benders cuts on F(n), the cost of n swaps by station. Feasibility cuts are in `online.protocol.messages`."""

from dataclasses import dataclass

from online.arrays import Floats


@dataclass(frozen=True)
class OptimalityCut:
    """A linear lower bound on the cost: F(n) >= offset + slope @ n for every n."""

    offset: float
    slope: Floats

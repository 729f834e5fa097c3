"""The utility's optimality and feasibility cuts as rows of a linear program.

Each cut is paired with its interval k. `load` holds columns by station and interval, in units of `mw` MW.
"""

from collections.abc import Sequence

import numpy as np

from online.arrays import Ints
from online.operator.assignment.cuts import OptimalityCut
from online.operator.charging.planned.program import Program
from online.protocol.messages import FeasibilityCut


def add_optimality_cuts(
    program: Program, cuts: Sequence[tuple[int, OptimalityCut]], mw: float, load: Ints, cost: Ints, dollars: float
) -> None:
    """Add each optimality cut as cost[k] >= offset + slope @ load[:, k]. `cost` is in units of `dollars` $."""
    if cuts:
        at, slope, offset = map(np.array, zip(*((k, cut.slope, cut.offset) for k, cut in cuts), strict=True))
        program.rows(at.shape, (1, cost[at]), (-slope.T * mw / dollars, load[:, at]), lower=offset / dollars)


def add_feasibility_cuts(
    program: Program, cuts: Sequence[tuple[int, FeasibilityCut]], mw: float, load: Ints
) -> None:
    """Add each feasibility cut as weight @ load[:, k] <= bound."""
    if cuts:
        at, weight, bound = map(np.array, zip(*((k, cut.weight, cut.bound) for k, cut in cuts), strict=True))
        program.rows(at.shape, (weight.T, load[:, at]), upper=bound / mw)

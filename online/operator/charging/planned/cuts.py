"""The utility's planes and limits as rows of a program. `load` holds columns by station and interval."""

from collections.abc import Sequence

import numpy as np

from online.arrays import Ints
from online.operator.assignment.cuts import OptimalityCut
from online.operator.charging.planned.program import Program
from online.protocol.messages import FeasibilityCut


def add_planes(
    program: Program,
    planes: Sequence[tuple[int, OptimalityCut]],
    mw: float,
    load: Ints,
    cost: Ints,
    dollars: float,
) -> None:
    """Each is of one interval. The columns are in units of `mw` and `dollars`."""
    if planes:
        at, slope, offset = map(np.array, zip(*((k, p.slope, p.offset) for k, p in planes), strict=True))
        program.rows(at.shape, (1, cost[at]), (-slope.T * mw / dollars, load[:, at]), lower=offset / dollars)


def add_limits(program: Program, limits: Sequence[tuple[int, FeasibilityCut]], mw: float, load: Ints) -> None:
    if limits:
        at, weight, bound = map(np.array, zip(*((k, x.weight, x.bound) for k, x in limits), strict=True))
        program.rows(at.shape, (weight.T, load[:, at]), upper=bound / mw)

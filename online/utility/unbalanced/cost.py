"""The cost of supply as a convex quadratic in the stations' loads, which steers the search for cheap loads.

It has the true slope at no station load, and the curvature that the losses and the source's own cost give. Under a
negative price that curvature would be concave, and is left out.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from online.arrays import Floats
from online.convex.cost import ConvexCost
from online.convex.program import ConicForm, LoadProgram, Terms
from online.utility.unbalanced.feeder import UnbalancedFeeder
from online.utility.unbalanced.level import Level

_MOST_LOAD = 300
"""A bound on a station's load where a query gives none, in the unit of the program. It should never bind."""


class QuadraticCost:
    """`price` is the factor on the source's cost an hour: the price scale times the interval's hours."""

    def __init__(self, feeder: UnbalancedFeeder, level: Level, price: float) -> None:
        linear, (a, b, _) = level.linear, feeder.supply.cost
        per_mw = price * (2 * a * level.idle.measured[-2].real + b)
        curvature = max(per_mw, 0) * linear.curvature + max(2 * price * a, 0) * np.outer(
            linear.slope, linear.slope
        )
        size, vectors = np.linalg.eigh(curvature)
        self._slope, self._root = per_mw * linear.slope, np.sqrt(size.clip(0))[:, None] * vectors.T
        self._unit_mw = max(feeder.load_mw, 0.1) / 10
        self._dollars = self._unit_mw * (abs(per_mw) or 1.0)

    def at(self, load_mw: Floats) -> tuple[float, Floats]:
        """The cost above that of no station load, and its gradient."""
        rise = self._root.T @ (self._root @ load_mw)
        return float((self._slope + rise / 2) @ load_mw), self._slope + rise

    def within(self, weight: Floats, bound: Floats) -> ConvexCost:
        """This cost, for the loads with `weight @ load <= bound`."""
        return self._program(weight, bound) if len(bound) else self._unlimited

    @cached_property
    def _unlimited(self) -> ConvexCost:
        return self._program(np.zeros((0, len(self._slope))), np.zeros(0))

    def _program(self, weight: Floats, bound: Floats) -> ConvexCost:
        # The first variable is the linear part of the cost. The squares of the others make up the rest.
        parts = self._unit_mw * np.vstack([self._slope / self._dollars, self._root / np.sqrt(self._dollars)])
        size, rows = len(parts), len(parts) + len(bound)
        form = ConicForm(
            sparse.eye_array(rows, size, format="csc"),
            sparse.csc_array(np.vstack([-parts, weight])),
            equalities=size,
            inequalities=len(bound),
            cones=(),
        )
        linear = (np.arange(size) == 0).astype(float)
        terms = Terms(1 - linear, linear, np.concatenate([np.zeros(size), bound / self._unit_mw]))
        program = LoadProgram(form, terms.p_diagonal, "the linearised optimal power flow")
        return ConvexCost(program, terms, self._unit_mw, self._dollars, _MOST_LOAD * self._unit_mw)

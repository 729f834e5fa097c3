"""A linear program that is written an array at a time, and can grow between solves.

Clarabel solves it. On flows of batteries through time, which are full of ties, its interior-point method is
quicker than simplex even from a warm start, and among tied plans and prices it returns the middle, not a corner.
"""

from math import inf, prod

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from online.arrays import Floats, Ints

ABSENT = -1
"""In place of a column or a row: there is no term here."""

Term = tuple[ArrayLike, Ints]
"""Coefficients and what they multiply. Axes in front of the shape being made are summed over."""


def earlier(columns: Ints) -> Ints:
    """Each entry's predecessor along the last axis, which is time."""
    shifted = np.full(columns.shape, ABSENT)
    shifted[..., 1:] = columns[..., :-1]
    return shifted


class Program:
    """Minimises. After `solve`, index `value` by columns and `dual` by rows."""

    def __init__(self, tolerance: float) -> None:
        self.objective = inf
        """From below: the lesser of the primal and the dual objective."""
        self.value: Floats = np.zeros(0)
        self.dual: Floats = np.zeros(0)
        """The rise in the objective for a unit rise in the row's bounds."""
        self._columns, self._rows = np.zeros((3, 0)), np.zeros((2, 0))
        self._entries: list[tuple[Floats, Ints, Ints]] = []
        self._settings = settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.direct_solve_method = "qdldl"  # one thread, so the same bits on every run
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 10 * tolerance

    def columns(
        self,
        shape: tuple[int, ...],
        *terms: Term,
        cost: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = inf,
    ) -> Ints:
        """New variables, with their `terms` in rows that exist already."""
        self._columns, columns = _extended(self._columns, shape, lower, upper, cost)
        for weight, rows in terms:
            self._enter(weight, rows, columns)
        return columns

    def rows(self, shape: tuple[int, ...], *terms: Term, lower: ArrayLike = -inf, upper: ArrayLike = inf) -> Ints:
        self._rows, rows = _extended(self._rows, shape, lower, upper)
        for weight, columns in terms:
            self._enter(weight, rows, columns)
        return rows

    def equations(self, *terms: Term, equal: Floats) -> Ints:
        return self.rows(equal.shape, *terms, lower=equal, upper=equal)

    def solve(self) -> bool:
        """Whether an optimum was found. If not, the last one stays."""
        height, width = self._rows.shape[1], self._columns.shape[1]
        weight, row, column = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((weight, (row, column)), shape=(height, width))
        matrix = sparse.vstack([matrix, sparse.eye_array(width)], format="csr")
        lower, upper = np.hstack([self._rows, self._columns[:2]])
        fixed = lower == upper
        sides = [np.flatnonzero(side) for side in (fixed, ~fixed & (upper < inf), ~fixed & (lower > -inf))]
        picked, sign = np.concatenate(sides), np.repeat([1.0, 1.0, -1.0], list(map(len, sides)))
        problem = (
            sparse.csc_array((width, width)),
            self._columns[2],
            sparse.csc_array(sparse.diags_array(sign) @ matrix[picked]),
            np.where(sign > 0, upper[picked], -lower[picked]),
            [clarabel.ZeroConeT(len(sides[0])), clarabel.NonnegativeConeT(len(picked) - len(sides[0]))],
        )
        # Refining each step takes a third of the time, and is seldom needed.
        for self._settings.iterative_refinement_enable in (False, True):
            found = clarabel.DefaultSolver(*problem, self._settings).solve()
            if found.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
                self.value, self.objective = np.array(found.x), min(found.obj_val, found.obj_val_dual)
                self.dual = np.bincount(picked, -sign * np.array(found.z), height)[:height].astype(float)
                return True
        return False

    def _enter(self, weights: ArrayLike, rows: Ints, columns: Ints) -> None:
        weight, row, column = np.broadcast_arrays(np.asarray(weights, float), rows, columns)
        keep = (row != ABSENT) & (column != ABSENT) & (weight != 0)
        self._entries.append((weight[keep], row[keep], column[keep]))


def _extended(table: Floats, shape: tuple[int, ...], *values: ArrayLike) -> tuple[Floats, Ints]:
    """The table with an entry more for each place in the shape, and where those entries are."""
    added = [np.broadcast_to(np.asarray(value, float), shape).ravel() for value in values]
    return np.hstack([table, added]), table.shape[1] + np.arange(prod(shape)).reshape(shape)

"""A linear or quadratic program that is built from whole arrays of columns and rows, and can grow between solves.

Clarabel solves it. Flows of batteries through time are highly degenerate, and on them its interior-point method is
quicker than simplex, even warm-started. Among tied solutions it returns a central one, not a vertex, and the same
goes for the duals.
"""

from copy import copy
from math import inf, prod

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from online.arrays import Floats, Ints
from online.convex.outcome import Infeasible, retried
from online.convex.solver import is_solved

ABSENT = -1
"""A column or row index that stands for none. Terms that have it are left out of the matrix."""
_TRIES = ((False, True), (True, True), (True, False))
"""Whether each try refines its steps, and whether it rescales the program. Refinement takes a third of the time
and is seldom needed."""

Term = tuple[ArrayLike, Ints]
"""Coefficients, and the columns or rows that they apply to. They broadcast against the new rows or columns, and
extra leading axes are summed over."""


def earlier(columns: Ints) -> Ints:
    """Shift the columns along the last axis, which is time, so that each place holds its predecessor."""
    shifted = np.full(columns.shape, ABSENT)
    shifted[..., 1:] = columns[..., :-1]
    return shifted


class Program:
    """A minimisation. `columns` and `rows` return indices, which select from `value` and `dual` after `solve`."""

    def __init__(self, name: str, tolerance: float, *, gap: float | None = None, supernodal: bool = False) -> None:
        """`gap` replaces `tolerance` for the relative duality gap. `supernodal` suits dense factors."""
        self._name = name
        self.value: Floats = np.zeros(0)
        self.dual: Floats = np.zeros(0)
        """The rise in the objective for a unit rise in the row's bounds."""
        self._columns, self._rows = np.zeros((4, 0)), np.zeros((2, 0))
        self._entries: list[tuple[Floats, Ints, Ints]] = []
        self._settings = settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.direct_solve_method = "faer" if supernodal else "qdldl"
        settings.max_threads = 1  # So every run gives the same bits.
        settings.tol_gap_abs = settings.tol_feas = tolerance
        settings.tol_gap_rel = gap or tolerance
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 10 * tolerance

    def columns(
        self,
        shape: tuple[int, ...],
        *terms: Term,
        cost: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = inf,
        quadratic: ArrayLike = 0.0,
    ) -> Ints:
        """Add an array of variables, with their `terms` in existing rows, and return their indices.

        A variable x costs `cost * x + quadratic * x**2 / 2`.
        """
        self._columns, columns = _extended(self._columns, shape, lower, upper, cost, quadratic)
        for weight, rows in terms:
            self._add_entries(weight, rows, columns)
        return columns

    def rows(self, shape: tuple[int, ...], *terms: Term, lower: ArrayLike = -inf, upper: ArrayLike = inf) -> Ints:
        """Add an array of constraints, lower <= sum of `terms` <= upper, and return their indices."""
        self._rows, rows = _extended(self._rows, shape, lower, upper)
        for weight, columns in terms:
            self._add_entries(weight, rows, columns)
        return rows

    def equations(self, *terms: Term, equal: Floats) -> Ints:
        return self.rows(equal.shape, *terms, lower=equal, upper=equal)

    def extensible_copy(self) -> "Program":
        """A program with the same columns and rows, to which more can be added without changing this one."""
        other = copy(self)
        other._entries = list(self._entries)
        return other

    def solve(self) -> float | Infeasible:
        """Return the least objective. If there is none, or the solver fails, the previous solution is kept.

        It is the lesser of the primal and dual objectives, so that the solver's error tends to understate it.
        """
        height, width = self._rows.shape[1], self._columns.shape[1]
        weight, row, column = map(np.concatenate, zip(*self._entries, strict=True))
        weight, row = np.append(weight, np.ones(width)), np.append(row, height + np.arange(width))
        column = np.append(column, np.arange(width))
        lower, upper = np.hstack([self._rows, self._columns[:2]])
        # Clarabel takes Ax + s = b with s in a cone: equations first, then upper and negated lower bounds.
        fixed = lower == upper
        is_side = np.stack([fixed, ~fixed & (upper < inf), ~fixed & (lower > -inf)])
        (side, picked), place = np.nonzero(is_side), is_side.cumsum().reshape(is_side.shape) - 1
        sign, equations = np.where(side == 2, -1.0, 1.0), int(fixed.sum())
        of_side, entry = np.nonzero(is_side[:, row])
        at = place[of_side, row[entry]]
        matrix = sparse.csc_array((sign[at] * weight[entry], (at, column[entry])), shape=(len(picked), width))
        curved = np.flatnonzero(self._columns[3])
        problem = (
            sparse.csc_array((self._columns[3, curved], (curved, curved)), shape=(width, width)),
            self._columns[2],
            matrix,
            np.where(sign > 0, upper[picked], -lower[picked]),
            [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(picked) - equations)],
        )

        def attempt(setting: tuple[bool, bool]) -> float | Infeasible:
            self._settings.iterative_refinement_enable, self._settings.equilibrate_enable = setting
            if not is_solved(found := clarabel.DefaultSolver(*problem, self._settings).solve()):
                return Infeasible()
            self.value = np.array(found.x)
            self.dual = np.bincount(picked, -sign * np.array(found.z), height)[:height].astype(float)
            return float(min(found.obj_val, found.obj_val_dual))

        return retried("Clarabel", self._name, attempt, _TRIES)

    def _add_entries(self, weights: ArrayLike, rows: Ints, columns: Ints) -> None:
        weight, row, column = np.broadcast_arrays(np.asarray(weights, float), rows, columns)
        keep = (row != ABSENT) & (column != ABSENT) & (weight != 0)
        self._entries.append((weight[keep], row[keep], column[keep]))


def _extended(table: Floats, shape: tuple[int, ...], *values: ArrayLike) -> tuple[Floats, Ints]:
    """Append one entry to the table for each place in `shape`. Return the new table and the entries' indices."""
    added = [np.broadcast_to(np.asarray(value, float), shape).ravel() for value in values]
    return np.hstack([table, added]), table.shape[1] + np.arange(prod(shape)).reshape(shape)

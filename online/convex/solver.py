"""Clarabel on one conic program whose matrix stays the same from solve to solve.

minimise    x'Px / 2 + q'x
subject to  b - Ax in K
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from online.arrays import Bools, Floats
from online.convex.limits import Cones
from online.convex.outcome import Infeasible, SolverFailure, retried

_TOLERANCE = 1e-9
_REDUCED_TOLERANCE = 2e-7
_LARGEST_RESIDUAL = 1e-4
_UNBOUNDED = (clarabel.SolverStatus.DualInfeasible, clarabel.SolverStatus.AlmostDualInfeasible)
RETRY_SETTINGS: tuple[dict[str, Any], ...] = (
    {},
    {"static_regularization_constant": 1e-10},
    {"equilibrate_enable": False},
)
"""Settings for a new solver, which refines its steps and fits its scaling to the data, in the order of trying."""


@dataclass(frozen=True)
class Optimum:
    x: Floats
    z: Floats
    """The dual of each row."""
    bound: float
    """A lower bound on the objective, with the solver's tolerance taken off."""


class ConicSolver:
    """`p` gives the places of the entries of P. `problem` names the program in the message of a failure.

    If it is `reused`, Clarabel's own solver is kept and only updated, which is quicker from the second solve on.
    """

    def __init__(
        self, problem: str, p: sparse.csc_array, a: sparse.csc_array, cones: Cones, *, reused: bool
    ) -> None:
        self._problem, self._p, self._a, self._cones = problem, p, a, cones
        self._settings = (None, *RETRY_SETTINGS) if reused else RETRY_SETTINGS
        self._kept_solver = lru_cache(maxsize=8)(self._build)

    def solve(self, p_values: Floats, q: Floats, b: Floats) -> Optimum | Infeasible:
        """Limits that are far away are left out for as long as the optimum does not need them."""
        failures = []
        for near in self._cones.nearest_first(b):
            try:
                found = self._solve_with(near, p_values, q, b)
            except SolverFailure as failure:  # With more of its limits, the program may be easier.
                failures.append(failure)
                continue
            if found is None:
                continue
            if isinstance(found, Infeasible) or near.all():
                return found
            if self._cones[~near].hold((b - self._a @ found.x)[self._cones.rows(~near)]):
                return found
        raise failures[0]

    def _solve_with(self, near: Bools, p_values: Floats, q: Floats, b: Floats) -> Optimum | Infeasible | None:
        """None if the program is unbounded without its far limits, which is an answer and no failure."""
        rows = self._cones.rows(near)

        def attempt(changes: dict[str, Any] | None) -> Optimum | Infeasible | None:
            if changes is None:
                solver = self._kept_solver(near.tobytes())
                solver.update(P=p_values.tolist(), q=q.tolist(), b=b[rows].tolist())
            else:
                p = sparse.csc_array((p_values, self._p.indices, self._p.indptr), shape=self._p.shape)
                solver = self._solver(near, p, q, b, **changes)
            result = solver.solve()
            return None if result.status in _UNBOUNDED and not near.all() else _outcome(result, rows)

        return retried("Clarabel", self._problem, attempt, self._settings)

    def _build(self, near: bytes) -> Any:
        # Clarabel keeps the scaling that it finds here. Placeholder data makes that scaling, and so every
        # answer, independent of which query came first.
        b, q = map(np.ones, self._a.shape)
        # Iterative refinement takes a third of the time and is seldom needed. If it is, the next attempt has it.
        return self._solver(np.frombuffer(near, bool), self._p, q, b, iterative_refinement_enable=False)

    def _solver(self, near: Bools, p: sparse.csc_array, q: Floats, b: Floats, **changes: Any) -> Any:
        rows = np.flatnonzero(self._cones.rows(near))
        a = sparse.csc_array(self._a[rows]).sorted_indices()
        return clarabel.DefaultSolver(p, q, a, b[rows], _clarabel_cones(self._cones[near]), _settings(**changes))


def _clarabel_cones(cones: Cones) -> list[Any]:
    found = []
    for (is_equation, size), run in groupby(zip(cones.is_equation.tolist(), cones.size.tolist(), strict=True)):
        if size > 1:
            found += [clarabel.SecondOrderConeT(size) for _ in run]
        else:
            found.append((clarabel.ZeroConeT if is_equation else clarabel.NonnegativeConeT)(len(list(run))))
    return found


def _settings(**changes: Any) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.presolve_enable = False  # Presolve would forbid updates.
    settings.direct_solve_method = "qdldl"  # It uses one thread, and so gives the same bits on every run.
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    # With these, "almost solved" still means solved, to a tolerance a little wider than we asked for.
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = _REDUCED_TOLERANCE
    for name, value in changes.items():
        setattr(settings, name, value)
    return settings


def is_solved(result: Any) -> bool:
    """Whether Clarabel solved its program, and False if it proved it infeasible. Any other status is a failure."""
    if result.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        return True
    if result.status == clarabel.SolverStatus.PrimalInfeasible:
        return False
    raise SolverFailure(str(result.status))


def _outcome(result: Any, rows: Bools) -> Optimum | Infeasible:
    if not is_solved(result):
        return Infeasible()
    x, z = np.array(result.x), np.zeros(len(rows))
    # Clarabel's residual is relative to the solution, so one vast current can hide a real violation.
    if not result.r_prim * x.max(initial=0.0) < _LARGEST_RESIDUAL:
        raise SolverFailure("its solution is inaccurate")
    z[rows] = result.z
    lowest = min(result.obj_val, result.obj_val_dual)
    slack = abs(result.obj_val - result.obj_val_dual) + 10 * _TOLERANCE * max(1.0, abs(lowest))
    return Optimum(x, z, lowest - slack)

"""A compiled convex program in the stations' loads w, kept in Clarabel and only updated between solves.

    minimise    x'Px / 2 + q'x
    subject to  b - Ax - Bw in K

Every query to the utility is this program with w fixed, or with w free between bounds and priced. The dual
z of its rows gives the marginal cost of load, B'z, congestion included.
"""

from dataclasses import dataclass, replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from online.arrays import Floats

_TOLERANCE = 1e-9
_REDUCED_TOLERANCE = 2e-7
_LARGEST_RESIDUAL = 1e-4


@dataclass(frozen=True)
class ConicForm:
    """The data that never changes: A, B, and the sizes of the cones that make up K."""

    a: sparse.csc_array
    b_load: sparse.csc_array
    equalities: int
    inequalities: int
    cones: tuple[int, ...]


@dataclass(frozen=True)
class Terms:
    """The data that may change from one solve to the next."""

    p_diagonal: Floats
    q: Floats
    b: Floats

    def scaled(self, factor: float) -> "Terms":
        """The same constraints, with the objective multiplied by `factor`."""
        return Terms(factor * self.p_diagonal, factor * self.q, self.b)


@dataclass(frozen=True)
class ExtraRows:
    """Further variables y, and constraints `rows @ (w, y) <= bound` of which the first `equal` are equations."""

    rows: sparse.csc_array
    bound: Floats
    equal: int
    cost: Floats
    quadratic: Floats
    """The linear cost of (w, y), and the diagonal of their quadratic cost."""


@dataclass(frozen=True)
class ConicSolution:
    x: Floats
    load: Floats
    extra: Floats
    """The variables y of `ExtraRows`."""
    marginal: Floats
    cost: float
    """x'Px / 2 + q'x alone."""
    bound: float
    """A lower bound on the whole objective, with the solver's tolerance taken off."""


class LoadProgram:
    """Each solve returns None unless the solver proves optimality, so a rough answer is never a result."""

    def __init__(self, form: ConicForm, quadratic: Floats) -> None:
        self._form = form
        self._rows, self._size = form.a.shape
        self._stations = form.b_load.shape[1]
        self._b_load_t = form.b_load.T.tocsr()
        self._quadratic = np.flatnonzero(quadratic)
        self._triangle = np.tril_indices(self._stations)
        self._solvers: dict[tuple[bool, bool] | None, tuple[Any, Any, Any, list[Any]]] = {}

    def at(self, terms: Terms, load: Floats) -> ConicSolution | None:
        """Solve with w fixed at `load`."""
        if None not in self._solvers:
            self._solvers[None] = self._build(self._form.a, self._cones(), dense=False)
        b = terms.b - self._form.b_load @ load
        return self._read(self._run(None, terms.p_diagonal[self._quadratic], terms.q, b), terms, load)

    def between(
        self,
        terms: Terms,
        lower: Floats,
        upper: Floats,
        *,
        total: float | None,
        linear: Floats,
        stiffness: Floats | None = None,
        anchor: Floats | None = None,
    ) -> ConicSolution | None:
        """Solve with w between bounds, and linear @ d + d @ stiffness @ d / 2 added, where d = w - anchor."""
        shape = (total is not None, stiffness is not None)
        if shape not in self._solvers:
            n = self._stations
            box = sparse.csc_array(np.vstack([np.ones((int(shape[0]), n)), np.eye(n), -np.eye(n)]))
            self._solvers[shape] = self._build(*self._stack(box, int(shape[0])), dense=shape[1])
        p = terms.p_diagonal[self._quadratic]
        if stiffness is not None:
            p = np.concatenate([p, stiffness[self._triangle]])
        # Solving for d, not w, keeps a stiff term from drowning the rest of the objective.
        origin = np.zeros(self._stations) if anchor is None else anchor
        summed = [] if total is None else [total - origin.sum()]
        b = np.concatenate([terms.b - self._form.b_load @ origin, summed, upper - origin, origin - lower])
        found = self._read(self._run(shape, p, np.concatenate([terms.q, linear]), b), terms)
        return found and replace(found, load=np.clip(found.load + origin, lower, upper))

    def joined(self, terms: Terms, block: ExtraRows) -> ConicSolution | None:
        """Solve with further variables and constraints. This builds a new solver each time."""
        a, cones = self._stack(block.rows, block.equal)
        p = sparse.diags_array(np.concatenate([terms.p_diagonal, block.quadratic]), format="csc")
        q, b = np.concatenate([terms.q, block.cost]), np.concatenate([terms.b, block.bound])
        return self._read(_solve_afresh(p, q, a, b, cones), terms)

    def _cones(self) -> list[Any]:
        form = self._form
        linear = [clarabel.ZeroConeT(form.equalities), clarabel.NonnegativeConeT(form.inequalities)]
        return linear + [clarabel.SecondOrderConeT(size) for size in form.cones]

    def _stack(self, rows: sparse.csc_array, equal: int) -> tuple[sparse.csc_array, list[Any]]:
        extra = sparse.csc_array((self._rows, rows.shape[1] - self._stations))
        top = sparse.hstack([self._form.a, self._form.b_load, extra], format="csc")
        bottom = sparse.hstack([sparse.csc_array((rows.shape[0], self._size)), rows], format="csc")
        cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(rows.shape[0] - equal)]
        return sparse.vstack([top, bottom], format="csc"), self._cones() + cones

    def _build(self, a: sparse.csc_array, cones: list[Any], *, dense: bool) -> tuple[Any, Any, Any, list[Any]]:
        # Clarabel keeps the scaling that it finds here. Placeholder data makes that scaling, and so every
        # answer, independent of which query came first.
        row = col = self._quadratic
        if dense:
            row = np.concatenate([row, self._size + self._triangle[1]])
            col = np.concatenate([col, self._size + self._triangle[0]])
        p = sparse.csc_array((np.where(row == col, 1.0, 1e-9), (row, col)), shape=(a.shape[1],) * 2)
        # Iterative refinement takes a third of the time and is seldom needed. If it is, `_run` solves again.
        quick = _settings(iterative_refinement_enable=False)
        solver = clarabel.DefaultSolver(p, np.ones(a.shape[1]), a, np.ones(a.shape[0]), cones, quick)
        return solver, p, a, cones

    def _run(self, key: tuple[bool, bool] | None, p_values: Floats, q: Floats, b: Floats) -> Any:
        solver, p, a, cones = self._solvers[key]
        solver.update(P=p_values.tolist(), q=q.tolist(), b=b.tolist())
        result = solver.solve()
        if _decided(result):
            return result
        return _solve_afresh(sparse.csc_array((p_values, p.indices, p.indptr), shape=p.shape), q, a, b, cones)

    def _read(self, result: Any, terms: Terms, load: Floats | None = None) -> ConicSolution | None:
        if not _proven(result):
            return None
        values = np.array(result.x)
        x, rest = values[: self._size], values[self._size :]
        lowest = min(result.obj_val, result.obj_val_dual)
        slack = abs(result.obj_val - result.obj_val_dual) + 10 * _TOLERANCE * max(1.0, abs(lowest))
        return ConicSolution(
            x=x,
            load=rest[: self._stations] if load is None else load,
            extra=rest[self._stations :],
            marginal=self._b_load_t @ np.array(result.z[: self._rows]),
            cost=float(x @ (terms.p_diagonal * x / 2 + terms.q)),
            bound=lowest - slack,
        )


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


def _proven(result: Any) -> bool:
    # Clarabel's residual is relative to the solution, so one vast current can hide a real violation.
    solved = result.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    return solved and result.r_prim * max(result.x, default=0.0) < _LARGEST_RESIDUAL


def _decided(result: Any) -> bool:
    return _proven(result) or result.status == clarabel.SolverStatus.PrimalInfeasible


def _solve_afresh(p: Any, q: Floats, a: Any, b: Floats, cones: list[Any]) -> Any:
    """Solve with refinement and with scaling fitted to this data. If that stalls, try two other settings."""
    for changes in ({}, {"static_regularization_constant": 1e-10}, {"equilibrate_enable": False}):
        if _decided(result := clarabel.DefaultSolver(p, q, a, b, cones, _settings(**changes)).solve()):
            break
    return result

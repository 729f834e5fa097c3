"""A compiled convex program in the stations' loads w, which is set up once and solved many times.

    minimise    x'Px / 2 + q'x
    subject to  b - Ax - Bw in K

Every query to the utility is this program with w fixed, or with w free between bounds and priced. The dual
z of its rows gives the marginal cost of load, B'z, congestion included.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from online.arrays import Floats
from online.convex.limits import Cones
from online.convex.outcome import Infeasible
from online.convex.solver import ConicSolver, Optimum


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
    """`problem` names the program in the message of a failure."""

    def __init__(self, form: ConicForm, quadratic: Floats, problem: str) -> None:
        self._form, self._problem = form, problem
        self._cones = Cones.of(form.equalities, form.inequalities, form.cones)
        self._rows, self._size = form.a.shape
        self._stations = form.b_load.shape[1]
        self._b_load_t = form.b_load.T.tocsr()
        self._quadratic = np.flatnonzero(quadratic)
        self._triangle = np.tril_indices(self._stations)
        self._solvers: dict[tuple[bool, bool] | None, ConicSolver] = {}

    def at(self, terms: Terms, load: Floats) -> ConicSolution | Infeasible:
        """Solve with w fixed at `load`."""
        if None not in self._solvers:
            self._solvers[None] = self._build(self._form.a, self._cones, dense=False)
        b = terms.b - self._form.b_load @ load
        found = self._solvers[None].solve(terms.p_diagonal[self._quadratic], terms.q, b)
        return found if isinstance(found, Infeasible) else replace(self._read(found, terms), load=load)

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
    ) -> ConicSolution | Infeasible:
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
        found = self._solvers[shape].solve(p, np.concatenate([terms.q, linear]), b)
        if isinstance(found, Infeasible):
            return found
        solution = self._read(found, terms)
        return replace(solution, load=np.clip(solution.load + origin, lower, upper))

    def joined(self, terms: Terms, block: ExtraRows) -> ConicSolution | Infeasible:
        """Solve with further variables and constraints. This builds a new solver each time."""
        p = sparse.diags_array(np.concatenate([terms.p_diagonal, block.quadratic]), format="csc")
        q, b = np.concatenate([terms.q, block.cost]), np.concatenate([terms.b, block.bound])
        solver = ConicSolver(self._problem, p, *self._stack(block.rows, block.equal), reused=False)
        found = solver.solve(p.data, q, b)
        return found if isinstance(found, Infeasible) else self._read(found, terms)

    def _stack(self, rows: sparse.csc_array, equal: int) -> tuple[sparse.csc_array, Cones]:
        extra = sparse.csc_array((self._rows, rows.shape[1] - self._stations))
        top = sparse.hstack([self._form.a, self._form.b_load, extra], format="csc")
        bottom = sparse.hstack([sparse.csc_array((rows.shape[0], self._size)), rows], format="csc")
        return sparse.vstack([top, bottom], format="csc"), self._cones + Cones.of(equal, rows.shape[0] - equal)

    def _build(self, a: sparse.csc_array, cones: Cones, *, dense: bool) -> ConicSolver:
        row = col = self._quadratic
        if dense:
            row = np.concatenate([row, self._size + self._triangle[1]])
            col = np.concatenate([col, self._size + self._triangle[0]])
        p = sparse.csc_array((np.where(row == col, 1.0, 1e-9), (row, col)), shape=(a.shape[1],) * 2)
        return ConicSolver(self._problem, p, a, cones, reused=True)

    def _read(self, found: Optimum, terms: Terms) -> ConicSolution:
        x, rest = found.x[: self._size], found.x[self._size :]
        return ConicSolution(
            x=x,
            load=rest[: self._stations],
            extra=rest[self._stations :],
            marginal=self._b_load_t @ found.z[: self._rows],
            cost=float(x @ (terms.p_diagonal * x / 2 + terms.q)),
            bound=found.bound,
        )

"""Minimise -x - y with x <= limit and y <= 1, where the limit is a bound or the radius of a cone."""

import numpy as np
import pytest
from scipy import sparse

from online.convex.limits import Cones
from online.convex.outcome import INJECTED, Infeasible, SolverFailure, injecting
from online.convex.solver import ConicSolver
from tests.solvers import starve_clarabel

GAIN = -np.ones(2)


def solve(rows, b, cones):
    solver = ConicSolver("a test", sparse.csc_array((2, 2)), sparse.csc_array(rows), cones, reused=True)
    return solver.solve(np.zeros(0), GAIN, np.array(b, float))


def box(x_most, x_least=0.0):
    return solve([[1.0, 0], [0, 1], [-1, 0]], [x_most, 1, -x_least], Cones.of(0, 3))


@pytest.mark.parametrize("limit", [5, 500, 5e4])
def test_a_far_limit_that_does_bind_is_obeyed(limit):
    in_a_cone = solve([[0, 1.0], [0, 0], [-1, 0]], [1, limit, 0], Cones.of(0, 1, (2,)))
    assert [*box(limit).x, *in_a_cone.x] == pytest.approx([limit, 1, limit, 1], rel=1e-4)
    assert box(limit).z == pytest.approx([1, 1, 0], abs=1e-5)


def test_a_far_limit_that_cuts_off_a_finite_optimum_is_obeyed_beside_one_that_does_not():
    found = solve([[1.0, 0], [0, 1], [1e3, 0], [1, 1]], [1, 1, 500, 1e12], Cones.of(0, 4))
    assert found.x == pytest.approx([0.5, 1], abs=1e-6)


def test_an_infeasible_program_is_proved_so():
    assert box(1, x_least=2) == Infeasible()


def test_a_solver_that_stops_short_has_failed_and_is_named(monkeypatch):
    starve_clarabel(monkeypatch)
    with pytest.raises(SolverFailure, match=r"Clarabel failed on a test \(MaxIterations\)"):
        box(5)


def test_a_failure_names_the_injected_fault_that_took_away_its_other_tries(monkeypatch):
    starve_clarabel(monkeypatch)
    strikes = iter([False, True, True, True]).__next__
    with injecting(strikes), pytest.raises(SolverFailure, match=f"MaxIterations, {INJECTED}"):
        box(5)


def test_a_failure_is_tried_again():
    with injecting(iter([True, True, True, False]).__next__):
        assert box(5).x == pytest.approx([5, 1])


def test_a_program_that_is_unbounded_without_its_far_limit_has_not_failed_by_that():
    with injecting(iter([False, False]).__next__):
        assert box(500).x == pytest.approx([500, 1], rel=1e-4)
    with injecting(iter([False, *[True] * 4]).__next__), pytest.raises(SolverFailure, match=INJECTED):
        box(500)


def test_a_program_that_is_unbounded_with_all_its_limits_has_failed():
    with pytest.raises(SolverFailure, match="DualInfeasible"):
        solve([[0, 1.0], [-1, 0]], [500, 0], Cones.of(0, 2))

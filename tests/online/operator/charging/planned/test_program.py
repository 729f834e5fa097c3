import numpy as np
import pytest
from scipy.optimize import linprog

from online.convex.outcome import Infeasible
from online.operator.charging.planned.program import Program


@pytest.mark.parametrize("seed", range(3))
def test_values_and_duals_agree_with_another_solver(seed):
    rng = np.random.default_rng(seed)
    a, cost, inside = rng.normal(size=(5, 8)), rng.normal(size=8), rng.random(8)
    b = a @ inside
    program = Program("a test", 1e-9)
    first = program.columns((6,), cost=cost[:6], upper=2)
    rows = np.concatenate(
        [
            program.equations((a[:2, :6].T, first[:, None]), equal=b[:2]),
            program.rows((2,), (a[2:4, :6].T, first[:, None]), upper=b[2:4]),
            program.rows((1,), (-a[4:, :6].T, first[:, None]), lower=-b[4:]),
        ]
    )
    sign = np.array([1, 1, 1, 1, -1])
    program.columns((2,), (sign[:, None] * a[:, 6:], rows[:, None]), cost=cost[6:], upper=2)
    expected = linprog(cost, a[2:], b[2:], a[:2], b[:2], bounds=(0, 2))
    assert program.solve() == pytest.approx(expected.fun, abs=1e-6)
    assert program.value == pytest.approx(expected.x, abs=1e-5)
    assert sign * program.dual == pytest.approx([*expected.eqlin.marginals, *expected.ineqlin.marginals], abs=1e-5)


def test_an_infeasible_program_is_no_result_and_keeps_the_last():
    program = Program("a test", 1e-8)
    x = program.columns((1,), cost=1, upper=5)
    program.rows((1,), (1, x), lower=2)
    assert program.solve() == pytest.approx(2)
    program.rows((1,), (1, x), lower=6)
    assert program.solve() == Infeasible()
    assert program.value == pytest.approx([2])

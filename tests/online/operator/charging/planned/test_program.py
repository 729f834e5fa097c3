import numpy as np
import pytest
from scipy.optimize import linprog

from online.convex.outcome import Infeasible
from online.operator.charging.planned.batteries import Batteries, by_level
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


def test_a_battery_between_two_levels_keeps_its_energy():
    assert by_level(np.array([0.25, 2.0, 3.0]), 3) == pytest.approx([0.75, 0.25, 1, 1])
    assert by_level(np.zeros(0), 2).tolist() == [0, 0, 0]


@pytest.mark.parametrize(("chargers", "stock"), [(1, [0, 0, 1, 1, 1, 2]), (5, [0, 0, 1, 2, 2, 2])])
def test_a_battery_takes_one_charger_and_its_own_time(chargers, stock):
    program = Program("a test", 1e-8)
    start = by_level(np.array([2.0, 3.0]), 3)[:, None]
    batteries = Batteries(program, start, np.array([chargers]), 5, cost=0, stock_cost=-1)
    program.solve()
    full = program.value[batteries.resting[0, 0]]
    # Sharing one charger, a fraction of each battery can be ready sooner than a whole one, but never in time 1.
    assert full[[0, 1, 5]] == pytest.approx([0, 0, 2], abs=1e-5)
    assert (full >= np.array(stock) - 1e-5).all()
    assert program.value[batteries.charging].max() <= chargers + 1e-6
    assert program.value[batteries.charging].sum() == pytest.approx(5, abs=1e-5)

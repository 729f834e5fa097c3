import numpy as np
import pytest

from online.convex.outcome import Infeasible
from online.operator.charging.planned.program import Program
from sim.bound.batteries import Batteries, by_level


def test_a_battery_between_two_levels_keeps_its_energy():
    assert by_level(np.array([0.25, 2.0, 3.0]), 3) == pytest.approx([0.75, 0.25, 1, 1])
    assert by_level(np.zeros(0), 2).tolist() == [0, 0, 0]


@pytest.mark.parametrize(("chargers", "wanted", "opening"), [(1, 1, 2), (1, 2, 5), (5, 1, 2), (5, 2, 3)])
def test_a_battery_takes_one_charger_and_its_own_time(chargers, wanted, opening):
    """Two batteries need 2 and 3 intervals. `opening` is the first at which `wanted` of them can be full."""

    def taken_at(k):
        program = Program("a test", 1e-8)
        batteries = Batteries(program, by_level(np.array([2.0, 3.0]), 3)[:, None], np.array([chargers]), 5)
        program.columns((1,), batteries.leaves(np.array([0]), np.array([k])), lower=wanted)
        return program.solve()

    assert taken_at(opening) != Infeasible()
    assert taken_at(opening - 1) == Infeasible()

import numpy as np
import pytest

from online.operator.charging.planned.steps import step_edges


@pytest.mark.parametrize("interval_min", [0.25, 7, 15, 60, 1440])
def test_a_plan_begins_with_one_interval_and_ends_on_the_horizon(interval_min):
    for now in range(0, 400, 37):
        edges = step_edges(now, None, 60 * interval_min)
        assert edges[:2].tolist() == [0, 1]
        assert (np.diff(edges) > 0).all()
        assert 36 <= edges[-1] * interval_min / 60 <= 48
        assert step_edges(now, 5, 60 * interval_min)[-1] == 5


def test_the_later_steps_are_the_hours_of_the_clock():
    assert (3 + step_edges(3, 16, 900)).tolist() == [3, 4, 5, 6, 7, 8, 12, 16, 19]

"""F(w) = |w|^2 / 2 at two stations, with w_0 + w_1 <= 4, so that every answer can be worked out by hand."""

import numpy as np
import pytest
from scipy import sparse

from online.convex.cost import ConvexCost
from online.convex.program import ConicForm, LoadProgram, Terms

ZERO, NINE = np.zeros(2), np.full(2, 9.0)


@pytest.fixture
def cost():
    # The rows are x - w = 0 and then w_0 + w_1 <= 4.
    a, b_load = sparse.csc_array([[1.0, 0], [0, 1], [0, 0]]), sparse.csc_array([[-1.0, 0], [0, -1], [1, 1]])
    terms = Terms(np.ones(2), ZERO, np.array([0.0, 0, 4]))
    return ConvexCost(LoadProgram(ConicForm(a, b_load, 2, 1, ()), np.ones(2), "a test"), terms, 1.0, 1.0, 99.0)


def test_the_largest_total_stops_at_the_constraint_and_names_it(cost):
    headroom = cost.fit(ZERO, NINE)
    cut = headroom.limit.normalised()
    assert [headroom.load.sum(), *cut.weight, cut.bound] == pytest.approx([4, 1, 1, 4], abs=1e-6)


def test_at_a_price_each_station_takes_the_amount_whose_marginal_cost_is_that_price(cost):
    offer = cost.balance(np.array([1.0, 2.0]), anchor=None, stiffness=None, lower=None, upper=None, total=None)
    assert [*offer.load, *offer.marginal, offer.cost, offer.bound] == pytest.approx(
        [1, 2, 1, 2, 2.5, -2.5], abs=1e-6
    )

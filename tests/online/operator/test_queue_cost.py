"""Queues priced within one batch, against a formulation in cvxpy and against every assignment."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from online.operator.charging.generation import GenerationCost
from online.operator.charging.value import BatteryValue
from online.operator.queue_cost import WithQueues
from scenarios.parties import build_utility
from tests import small

EACH, CROWDING, STOCK = np.array([0.3, 0.1]), np.array([0.2, 0.05]), np.array([9, 9])
BASE_MW = np.array([0.02, 0.05])
TRAVEL = np.random.default_rng(0).uniform(0, 1, (8, 2))


@pytest.fixture(params=["a plan's values", "the utility"])
def cost(request, tmp_path):
    """A swap costs 0.075 $ before its queue: 10 kW for 15 minutes at 30 $/MWh, on lines with next to no loss."""
    if request.param == "a plan's values":
        return WithQueues(BatteryValue(np.full(2, 0.075), STOCK, 0 * BASE_MW, verified=True), EACH, CROWDING)
    utility = build_utility(small.scenario(tmp_path, demand__count=0, stations__bus=2))

    async def ask(query):
        return utility.answer(query)

    return WithQueues(GenerationCost(ask, 0.0, BASE_MW, 0.01), EACH, CROWDING)


def idle(cost):
    """The cost of the load with no swap."""
    return 7.5 * cost.load_mw(np.zeros(2)).sum()


def by_hand(n):
    return (0.075 + EACH) @ n + CROWDING @ cp.square(n) / 2


async def test_a_verdict_includes_the_queue(cost):
    verdict = await cost.verify(np.array([3.0, 2.0]))
    assert [verdict.cost - idle(cost), *verdict.marginal] == pytest.approx(
        [0.375 + 1.1 + 1.0, 0.975, 0.275], abs=1e-3
    )


@pytest.mark.parametrize("anchor", [None, np.array([1.0, 4.0])])
async def test_the_balance_and_its_bound_are_those_of_the_whole_cost(cost, anchor):
    price, n = np.array([1.2, 0.3]), cp.Variable(2, nonneg=True)
    pull = 0 if anchor is None else 0.1 * cp.sum_squares(n - anchor) / 2
    best = cp.Problem(cp.Minimize(by_hand(n) - price @ n + pull), [cp.sum(n) == 7]).solve(cp.CLARABEL)
    offer = await cost.balance(price, anchor, None if anchor is None else 0.1 * np.eye(2), STOCK, 7)
    assert [*offer.load, offer.bound - idle(cost), offer.cost - idle(cost)] == pytest.approx(
        [*n.value, best, by_hand(n).value], abs=2e-3
    )


async def test_the_relaxation_and_its_bound_are_those_of_the_whole_cost(cost):
    share = cp.Variable((8, 2), nonneg=True)
    objective = cp.sum(cp.multiply(TRAVEL, share)) + by_hand(cp.sum(share, axis=0))
    best = cp.Problem(cp.Minimize(objective), [cp.sum(share, axis=1) == 1]).solve(cp.CLARABEL)
    offer = await cost.relax(TRAVEL, np.zeros(8, bool), STOCK, 8)
    assert [*offer.shares.ravel(), offer.bound - idle(cost)] == pytest.approx(
        [*share.value.ravel(), best], abs=3e-3
    )


@pytest.mark.parametrize("method", ["dual", "benders", "relaxed", "admm"])
def test_drivers_whose_time_counts_are_spread_over_the_bays(tmp_path, method):
    """Eight EVs between two stations of one bay each, 1 km apart, and all a little nearer the first."""
    x_km, town = (
        np.linspace(0.3, 0.45, 8),
        {"stations__2__x_km": 1, "stations__2__bus": 2, "stations__batteries": 9},
    )

    def mean_wait_min(**settings):
        trace = [(0, x, 0, 0.5) for x in x_km]
        out = small.run(tmp_path, trace, scheduler__method=method, **town, **settings)
        return small.summary(out)["mean_wait_min"] - small.summary(out)["mean_answer_s"] / 60

    def by_simulation(station):
        ends_min = []
        for j in (0, 1):
            free_min = 0
            for arrives_min in np.sort(60 / 25 * np.abs(x_km - j)[np.array(station) == j]):
                ends_min.append(free_min := max(free_min, arrives_min) + 3)
        return np.mean(ends_min)

    assert mean_wait_min() == pytest.approx(by_simulation([0] * 8), abs=0.01)
    best = min(map(by_simulation, product((0, 1), repeat=8)))
    assert mean_wait_min(fleet__time_cost_per_h=15) == pytest.approx(best, rel=0.05)

from itertools import product

import numpy as np
import pytest

from sim.sizing import days
from sim.sizing.calibration import Correction
from sim.sizing.descent import Descent, rule_of_thumb
from sim.sizing.design import capital_cost
from sim.sizing.model import StationModel
from sim.sizing.target import Target
from tests import small


def descent_for(tmp_path, seed, **settings):
    demand = {"per_hour": [14, 8, 0] * 8, "hours": 3, "area": [-1, -1, 2, 1]}
    given = {"stations__b__x_km": 2, "fleet__charge_kw": 60, "scheduler__answer": "at_once", **settings}
    scenario = small.scenario(tmp_path, grid=None, demand=demand, seed=seed, **given)
    model = StationModel([days.another_day(scenario, seed + n) for n in range(8)], 3 * 3600, 600)
    return Descent(model, Correction(), Target(0.99, 10), margin=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [100, 200, 300, 400])
def test_it_comes_within_two_percent_of_trying_every_design(tmp_path, seed):
    descent = descent_for(tmp_path, seed, capital__bay=10_000)
    found = descent.cheapest(rule_of_thumb(descent.model))
    one = [(b, c, s) for b, c, s in product(range(1, 13), range(1, 9), (1, 2, 3)) if max(c, s) <= b]
    every, cost = np.array(list(product(one, one))).transpose(0, 2, 1), capital_cost(descent.model.scenario, found)
    # Whatever meets the target for less can be grown to within one charger's price of this bound.
    saving = 0.98 * cost - capital_cost(descent.model.scenario, every)
    assert descent.scores(found[None]).load[0] <= 1
    assert descent.scores(every[(saving > 0) & (saving <= 3_000)]).load.min() > 1


@pytest.mark.slow
def test_dear_chargers_are_traded_for_batteries(tmp_path):
    descents = [descent_for(tmp_path, 1, capital__charger=price) for price in (100, 100_000)]
    cheap, dear = (each.cheapest(rule_of_thumb(each.model)).sum(axis=1) for each in descents)
    assert dear[1] < cheap[1]
    assert dear[0] > cheap[0]

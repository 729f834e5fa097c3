import numpy as np
import pytest

from online.utility.grid import Conditions
from scenarios.parties import build_grid
from sim.bound.negative_price import cuts_per_hour
from tests import small

TWO = [
    {"bus": 1, "cost": [2, 30]},
    {"bus": 3, "p_max_mw": 0.1, "q_min_mvar": -0.1, "q_max_mvar": 0.1, "cost": [0, 50]},
]


@pytest.mark.parametrize("generators", [None, TWO])
def test_no_real_dispatch_costs_less_than_a_cut(tmp_path, generators):
    scenario = small.scenario(tmp_path, [(0, 0, 0, 0.5)], **({"generators": generators} if generators else {}))
    grid, step, most_mw = build_grid(scenario), Conditions(0.8, -2.0), np.array([0.5, 0.2])
    cuts = cuts_per_hour(scenario.feeder, scenario.station_bus, most_mw, step)
    for load_mw in [0 * most_mw, most_mw, *np.random.default_rng(1).random((4, 2)) * most_mw]:
        real = grid.operate(step, load_mw)
        assert not real.breaches
        assert 1.1 * real.cost_per_h < max(cut.offset + cut.slope @ load_mw for cut in cuts) <= real.cost_per_h

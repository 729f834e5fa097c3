"""The queueing model against queueing theory, and against days that are worked out by hand."""

from math import exp, factorial

import numpy as np
import pytest

from sim.sizing import days
from sim.sizing.model import Behaviour, StationModel
from tests import small

AT_ONCE = {"grid": None, "scheduler__answer": "at_once", "fleet__charge_kw": 20}
ALONE = [{"id": "a", "x_km": 0, "y_km": 0}]


def poisson(tmp_path, limit_min, **settings):
    """Twelve EVs an hour, at the station's door. Each battery lacks 20 kWh, which takes an hour."""
    demand = {"per_hour": 12, "hours": 24, "area": [0, 0, 0, 0], "soc": 0.5}
    scenario = small.scenario(tmp_path, stations=ALONE, demand=demand, **AT_ONCE, **settings)
    return StationModel([days.another_day(scenario, seed) for seed in range(100)], 86_400, 60 * limit_min)


def by_hand(tmp_path, trace, limit_min, design, behaviour=None, **settings):
    scenario = small.scenario(tmp_path, trace, **AT_ONCE | settings)
    model = StationModel([scenario], days.period_s(scenario), 60 * limit_min)
    return model.predict(np.array([design]), behaviour or Behaviour())


@pytest.mark.slow
def test_with_no_patience_the_unserved_share_is_erlangs_loss_formula(tmp_path):
    model, batteries, load = poisson(tmp_path, 60, fleet__patience_min=1e-6), (10, 14), 12 * 63 / 60
    found = model.predict(np.array([[[n], [n], [n]] for n in batteries]), Behaviour())
    erlang = [load**n / factorial(n) / sum(load**k / factorial(k) for k in range(n + 1)) for n in batteries]
    assert found.unserved.sum(axis=1) / model.requests.sum() == pytest.approx(erlang, rel=0.06)


@pytest.mark.slow
def test_the_late_share_at_one_bay_is_that_of_an_m_d_1_queue(tmp_path):
    model = poisson(tmp_path, limit_min=3 + 4)
    found, rate, swap, queue = model.predict(np.array([[[60], [60], [1]]]), Behaviour()), 12 / 60, 3, 4
    terms = ((rate * (k * swap - queue)) ** k / factorial(k) * exp(-rate * (k * swap - queue)) for k in (0, 1))
    late = 1 - (1 - rate * swap) * sum(terms)  # Erlang's formula of 1909.
    assert found.late_by_home.sum() / model.requests.sum() == pytest.approx(late, rel=0.08)
    assert found.queue_late.sum() == found.late_by_home.sum()


@pytest.mark.parametrize(
    ("chargers", "connection_kw", "wait_min"),
    # The first two EVs leave at minutes 3 and 6. The fourth asks at 70 for the second's battery, and swaps in 3.
    [(2, None, 3), (1, None, 123 - 70 + 3), (2, 25, 3 + 60 * 40 / 25 - 70 + 3)],
)
def test_chargers_and_the_connection_decide_when_a_battery_is_back(tmp_path, chargers, connection_kw, wait_min):
    trace = [(minute, 0, 0, 0.5) for minute in (0, 0, 64, 70)]
    given = {"stations": ALONE, "stations__connection_kw": connection_kw}
    late = [
        by_hand(tmp_path, trace, wait_min + more, [[2], [chargers], [1]], **given).late_by_home.sum()
        for more in (-0.1, 0.1)
    ]
    assert late[0] > late[1]


def test_an_ev_drives_to_a_neighbour_that_has_a_battery_unless_it_is_out_of_range(tmp_path):
    design = [[1, 1], [1, 1], [1, 1]]
    far = by_hand(tmp_path, [(0, 0, 0, 0.5), (1, 0, 0, 0.5)], 20, design, fleet__patience_min=5)
    stuck = by_hand(tmp_path, [(0, 0, 0, 0.5), (1, 0, 0, 0.03)], 20, design, fleet__patience_min=5)
    assert (far.unserved.sum(), far.late_by_home.ravel().tolist()) == (0, [1, 0])
    assert (stuck.unserved.sum(), stuck.late_by_home.sum()) == (1, 0)


def test_a_large_stock_does_not_hide_that_the_chargers_fall_behind(tmp_path):
    """Six batteries come in four hours, and one charger fills four."""
    trace = [(40 * n, 0, 0, 0.5) for n in range(6)]
    found = [by_hand(tmp_path, trace, 10, [[50], [n], [1]], stations=ALONE, time__intervals=16) for n in (1, 2)]
    assert [each.late_by_home.sum() for each in found] == [0, 0]
    assert [each.borrowed.sum() for each in found] == pytest.approx([2, 0])


def test_a_price_sends_evs_to_the_cheaper_station(tmp_path):
    """The far station is 0.2 $ of driving away, and takes 24 minutes to reach."""
    for dearer, late in ((0.19, 0), (0.21, 1)):
        behaviour = Behaviour(price_factor=1.0, price=np.array([[dearer, 0]]))
        assert by_hand(tmp_path, [(0, 0, 0, 0.5)], 10, np.ones((3, 2), int), behaviour).late_by_home.sum() == late

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from sim.bound import lower_bound
from tests.sim.bound.test_bill import STATION, billed

HOURS, BATTERIES, CHARGERS, PER_KW, VALUE = 5, 9, 7, 0.08, 0.1


def whole_program(prices, requests, served, mean_wait_h):
    """The least cost by a program with a variable for each request's every choice, and none for levels.

    A request is (hour, x). It may wait an hour. Its battery is empty, and fills in one hour, from the next on.
    """
    swaps = [
        (a, j, hour + wait, abs(x - j), wait)
        for (a, (hour, x)), j, wait in product(enumerate(requests), range(2), range(2))
        if hour + wait < HOURS
    ]
    request, station, opening, km, wait = np.array(swaps).T
    site, hour = np.divmod(np.arange(2 * HOURS), HOURS)
    no_swaps, no_charging, no_peaks = 0 * km, np.zeros(2 * HOURS), np.zeros(2)
    rows = [([request == a, no_charging, no_peaks], 1) for a in range(len(requests))]
    rows.append(([no_swaps - 1, no_charging, no_peaks], -served))
    rows.append(([wait + 1 + 5 / 3600 - mean_wait_h, no_charging, no_peaks], 0))
    for j, k in product(range(2), range(HOURS)):
        here, there = 1.0 * (station == j), 1.0 * (site == j)
        rows.append(([here * (opening <= k), -there * (hour < k), no_peaks], BATTERIES))
        rows.append(([-here * (opening < k), there * (hour <= k), no_peaks], 0))
        rows.append(([no_swaps, there * (hour == k), -np.eye(2)[j]], 0))
    cost = np.concatenate([0.5 * km + 10 * VALUE, 10 * (np.tile(prices, 2) - VALUE), 2 * [10 * PER_KW]])
    left, right = [np.concatenate(row) for row, _ in rows], [most for _, most in rows]
    return linprog(cost, left, right, bounds=(0, CHARGERS)).fun


@pytest.mark.parametrize(("seed", "mean_wait_h"), [(0, 9), (1, 9), (2, 1.05), (3, 1.05)])
def test_groups_of_requests_give_the_bound_of_single_ones(tmp_path, seed, mean_wait_h):
    rng = np.random.default_rng(seed)
    prices = rng.uniform(-0.1, 0.5, HOURS).round(2)
    requests = sorted(
        zip(rng.integers(0, HOURS, 40).tolist(), (rng.random(40) ** 2).round(3).tolist(), strict=True)
    )
    station = STATION | {"batteries": BATTERIES, "chargers": CHARGERS, "swap_min": 60}
    fleet = {"battery_kwh": 10, "patience_min": 61, "stored_value_per_kwh": VALUE, "travel_cost_per_km": 0.5}
    scenario = billed(
        tmp_path,
        prices,
        [(60 * hour, x, 0, 1e-6) for hour, x in requests],
        stations=[station, station | {"id": "b", "x_km": 1}],
        fleet=fleet | {"speed_kmh": 1e9, "full_range_km": 1e7, "detour": 1},
        time__intervals=HOURS,
        tariff__demand_per_kw=PER_KW * 744 / HOURS,
    )
    best = whole_program(prices, requests, 36, mean_wait_h)
    bound = lower_bound(scenario, served=36, intervals=HOURS, mean_wait_min=60 * mean_wait_h).net_cost
    assert best * 0.997 <= bound <= best + 1e-4

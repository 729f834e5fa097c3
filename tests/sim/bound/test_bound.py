from functools import cache
from itertools import combinations
from math import inf

import numpy as np
import pytest

from online.operator.charging.planned.program import Program
from sim import runs
from sim.bound import lower_bound
from tests import small
from tests.solvers import fails, starve_clarabel

STEP_KWH, VALUE = 10, 0.06


def brute_force(prices, requests, served, batteries, chargers):
    """The least net cost at one station, by trying everything. A request is (hour, hours of charging it leaves).

    It may wait an hour, and swaps take no time.
    """

    @cache
    def least(hour, needs, waiting, owed):
        if hour == len(prices):
            return VALUE * STEP_KWH * sum(needs) if owed <= 0 else inf
        pending = [*waiting, *(request for request in requests if request[0] == hour)]
        best = inf
        for swaps in range(min(len(pending), needs.count(0)) + 1):
            for chosen in combinations(range(len(pending)), swaps):
                after = [*needs[swaps:], *(pending[i][1] for i in chosen)]
                left = tuple(r for i, r in enumerate(pending) if i not in chosen and r[0] == hour)
                for running in range(chargers + 1):
                    for on in combinations(np.flatnonzero(after).tolist(), running):
                        rest = tuple(sorted(need - (i in on) for i, need in enumerate(after)))
                        cost = running * STEP_KWH * 0.03 * prices[hour]
                        best = min(best, cost + least(hour + 1, rest, left, owed - swaps))
        return best

    return least(0, batteries * (0,), (), served)


def town(folder, prices, trace, **settings):
    folder.mkdir(exist_ok=True)
    (folder / "profile.csv").write_text(
        "time,price_scale\n" + "".join(f"{h}:00,{p}\n" for h, p in enumerate(prices))
    )
    hourly = {"grid__profile": "profile.csv", "time__interval_min": 60, "time__intervals": len(prices)}
    return small.scenario(folder, trace, **hourly | settings)


@pytest.mark.parametrize("seed", range(8))
def test_it_is_below_the_best_schedule_and_close_to_it(tmp_path, seed):
    rng = np.random.default_rng(seed)
    prices, chargers, served = rng.integers(1, 6, 6).tolist(), 1 + seed % 2, 4 - seed // 6
    requests = list(zip([0, 1, 3, 4], rng.integers(1, 4, 4).tolist(), strict=True))
    scenario = town(
        tmp_path,
        prices,
        [(60 * hour, 0, 0, 1 - need / 3) for hour, need in requests],
        stations=[
            {"id": "a", "bus": 2, "x_km": 0, "y_km": 0, "batteries": 2, "chargers": chargers, "swap_min": 0}
        ],
        fleet={"battery_kwh": 30, "patience_min": 61, "stored_value_per_kwh": VALUE},
    )
    best = brute_force(prices, requests, served, 2, chargers)
    bound = lower_bound(scenario, served=served, intervals=6).net_cost
    assert 0.97 * best <= bound <= best * 1.0003  # the line loses 0.02%, which the brute force leaves out


def test_a_battery_returned_within_an_interval_can_use_only_the_rest_of_it(tmp_path):
    """The swap ends at 0:36, so 4 of its 17 kWh can be had at the first hour's price."""
    fleet = {"battery_kwh": 20, "stored_value_per_kwh": 1}
    scenario = town(tmp_path, [1, 2, 3], [(0, 0, 0, 0.15)], stations__swap_min=36, fleet=fleet)
    expected = 0.03 * (4 * 1 + 10 * 2 + 3 * 3)
    assert lower_bound(scenario, served=1, intervals=3).net_cost == pytest.approx(expected, rel=0.005)


def test_it_knows_the_voltage_limit(tmp_path):
    """Of 400 kWh, only 237.5 get through in the cheap hour, and it takes 250 at the substation."""
    fleet = {"battery_kwh": 10, "stored_value_per_kwh": 1}
    town_b = {"stations__batteries": 40, "stations__swap_min": 0, "fleet": fleet}
    scenario = town(tmp_path, [1, 10], 40 * [(0, 10, 0, 0)], **town_b)
    rest_mw = (1 - np.sqrt(1 - 0.8 * 0.1625)) / 0.4
    expected = 30 * 0.25 + 300 * rest_mw
    assert lower_bound(scenario, served=40, intervals=2).net_cost == pytest.approx(expected, rel=0.006)


def test_a_negative_price_is_earned_on_the_energy_and_its_losses(tmp_path):
    """The 20 batteries take 0.2 MW for the hour. The losses are at most 0.2 (0.2 / 0.95)^2 MW."""
    town_b = {"stations__batteries": 20, "stations__swap_min": 0, "fleet__battery_kwh": 10}
    scenario = town(tmp_path, [1, -1], 20 * [(0, 10, 0, 0)], fleet__stored_value_per_kwh=1, **town_b)
    sent_mw = (1 - np.sqrt(1 - 0.8 * 0.2)) / 0.4
    assert -30 * sent_mw * 1.003 < lower_bound(scenario, served=20, intervals=2).net_cost < -30 * sent_mw


@pytest.mark.parametrize(("mean_wait_min", "late"), [(None, 2), (75 + 1 / 12, 1), (60 + 1 / 12, 0)])
def test_a_limit_on_the_mean_wait_takes_away_the_store_that_waiting_is(tmp_path, mean_wait_min, late):
    """Four EVs share two batteries. One that waits an hour more lets its battery fill in the cheap third hour.

    The first two ask at 0:00 and the others at 2:00, 5 seconds before an opening. Each swap takes an hour.
    """
    station = {"id": "a", "bus": 2, "x_km": 0, "y_km": 0, "batteries": 2, "swap_min": 60}
    fleet = {"battery_kwh": 10, "patience_min": 61, "stored_value_per_kwh": 0}
    trace = 2 * [(0, 0, 0, 0)] + 2 * [(120, 0, 0, 0)]
    scenario = town(tmp_path, [10, 10, 1, 1], trace, stations=[station], fleet=fleet)
    bound = lower_bound(scenario, served=4, intervals=4, mean_wait_min=mean_wait_min).net_cost
    assert bound == pytest.approx(10 * 0.03 * (late * 1 + (2 - late) * 10), abs=0.005)


def test_a_run_with_no_requests_costs_nothing(tmp_path):
    scenario = town(tmp_path, [1, 2], None, demand__per_hour=1e-9)
    assert lower_bound(scenario, served=0, intervals=2).net_cost == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 1))])
def test_no_run_is_below_it(tmp_path, seed):
    settings = {"seed": seed, "demand__per_hour": 12, "stations__batteries": 30, "stations__charged": 14}
    settings |= {"fleet": {"battery_kwh": 25, "charge_efficiency": 0.9}, "network__loss": 0.2}
    settings |= {"faults__no_show": 0.05 * seed, "scheduler__horizon": 4, "forecast__per_hour": 12}
    for charging in ("immediate", "planned"):
        scenario = town(tmp_path, [1, 1 - seed, 4, 4, 2, 1], None, scheduler__charging=charging, **settings)
        summary = runs.run(scenario, tmp_path / charging)
        asked = {name: summary[name] for name in ("served", "intervals", "mean_wait_min")}
        assert lower_bound(scenario, **asked).net_cost < summary["net_cost"]


@pytest.mark.parametrize(
    ("settings", "asked", "why"),
    [
        ({}, {"served": 11}, "can serve 11"),
        ({}, {"intervals": 10**6}, "too large"),
        ({}, {"mean_wait_min": 1}, "can serve 1 with a mean wait of 1 min"),
        ({"scheduler__answer": "at_once"}, {}, "answers at once"),
        ({"generators": [{"bus": 1}, {"bus": 3}]}, {"intervals": 2}, "negative at 2026-01-05T01:00"),
    ],
)
def test_it_says_why_when_there_is_none(tmp_path, settings, asked, why):
    scenario = town(tmp_path, [1, -1], 11 * [(0, 5, 0, 0.5)], **settings)
    bound = lower_bound(scenario, **{"served": 1, "intervals": 1} | asked)
    assert bound.net_cost is None
    assert why in bound.why_not


def test_a_failure_gives_no_bound_and_is_not_blamed_on_the_feeder(tmp_path, monkeypatch):
    scenario = town(tmp_path, [1, 2], [(0, 0, 0, 0.5)])
    starve_clarabel(monkeypatch)
    bound = lower_bound(scenario, served=1, intervals=2)
    assert (bound.net_cost, bound.why_not) == (None, "Clarabel failed on the optimal power flow (MaxIterations)")


def test_a_failure_in_a_later_round_leaves_a_looser_bound_and_is_named(tmp_path, monkeypatch):
    steep = [{"bus": 1, "cost": [2000, 30]}]
    scenario = town(
        tmp_path,
        [1, 1, 1],
        [(0, 0, 0, 0.2)] * 30,
        stations__batteries=40,
        generators=steep,
        fleet__stored_value_per_kwh=4.6,
    )
    whole, solve = lower_bound(scenario, served=30, intervals=3), Program.solve

    def only_once(program):
        monkeypatch.setattr(Program, "solve", fails)
        return solve(program)

    monkeypatch.setattr(Program, "solve", only_once)
    early = lower_bound(scenario, served=30, intervals=3)
    assert (early.failure, whole.failure) == ("the test's solver failed", None)
    assert early.net_cost < whole.net_cost

"""Whole runs that plan under a tariff, in the small town with no grid. Batteries hold 20 kWh and take 10 kW."""

from datetime import datetime
from itertools import count

import numpy as np
import pytest

from online.convex.outcome import SolverFailure
from online.operator.charging.planned.plan import Plan
from scenarios.parties import build_outlook
from sim.audit import audit
from tests import small

TOWN = {
    **{"grid": None, "time__interval_min": 60, "time__intervals": 12, "fleet__battery_kwh": 20},
    **{"stations__batteries": 40, "stations__swap_min": 0, "scheduler__charging": "planned"},
    **{"scheduler__safety_stock": 0, "forecast__per_hour": 0, "fleet__stored_value_per_kwh": 0.5},
    "scheduler__end_value_per_kwh": 0.5,
}
SIX_EMPTY = 6 * [(0, 0, 0, 0)]


def run(folder, prices, trace=SIX_EMPTY, **settings):
    (folder / "prices.csv").write_text("time,price (EUR/kWh)\n" + prices)
    out = small.run(folder, trace, **{"tariff__energy": "prices.csv", **TOWN, **settings})
    assert audit(out).violations == ()
    return np.reshape(small.column(out, "stations", "energy_kwh", float), (-1, 2)).T, small.summary(out)


def test_it_waits_most_of_a_day_for_a_negative_price(tmp_path):
    energy_kwh, summary = run(tmp_path, "0:00,0.3\n9:00,-0.1\n12:00,0.3\n")
    assert energy_kwh[0, 9:12].sum() == pytest.approx(120, abs=0.5)
    assert summary["bill"] == pytest.approx(-12, abs=0.2)


def test_a_connection_spreads_the_charging_over_the_cheapest_hours(tmp_path):
    town = {"stations__connection_kw": 25, "scheduler__horizon": 12}
    energy_kwh, summary = run(tmp_path, "0:00,0.3\n3:00,0.2\n6:00,0.1\n9:00,0.4\n", **town)
    assert energy_kwh[0].max() == energy_kwh[0, 6] == pytest.approx(25, abs=0.01)
    assert energy_kwh[0, 3:9].sum() == pytest.approx(120, rel=0.05)
    assert summary["bill"] == pytest.approx(75 * 0.1 + 45 * 0.2, rel=0.1)


@pytest.mark.parametrize(("demand_per_kw", "cheap_kwh"), [(0.1, 120), (40, 40)])
def test_a_demand_charge_is_weighed_against_the_price_of_energy(tmp_path, demand_per_kw, cheap_kwh):
    """The twelve hours pay 1/62 of January's charge. Spreading the 120 kWh over them all, and not over the four
    cheap ones, saves 20 kW and costs 80 kWh x 0.05 EUR. That pays from 12.4 EUR a kW on."""
    town = {"tariff__demand_per_kw": demand_per_kw, "scheduler__horizon": 12, "scheduler__end_value_per_kwh": 0.3}
    energy_kwh, _ = run(tmp_path, "0:00,0.15\n4:00,0.1\n8:00,0.15\n12:00,0.4\n", **town)
    assert energy_kwh[0].sum() == pytest.approx(120, rel=0.05)
    assert energy_kwh[0, 4:8].sum() == pytest.approx(cheap_kwh, rel=0.1)


def test_evs_go_to_the_station_whose_energy_is_cheaper_by_more_than_the_drive(tmp_path):
    """A swap needs about 13 kWh, so 0.1 EUR a kWh outweighs the 0.12 EUR of 6 km more."""
    town = {"stations__1__energy_per_kwh": 0.3, "time__intervals": 1}
    run(tmp_path, "0:00,0.2\n", [(0, 2, 0, 0.35)], **town)
    assert small.column(tmp_path / "out", "requests", "station") == ["b"]


def test_a_connection_and_the_feeder_both_hold(tmp_path):
    trace = [(0, x, 0, 0.01) for x in (0, 10) for _ in range(40)]
    town = {"grid": {"feeder": "grid"}, "stations__1__connection_kw": 100, "time__intervals": 2}
    energy_kwh, summary = run(tmp_path, "0:00,0.1\n2:00,0.4\n", trace, **town)
    assert energy_kwh[:, 1] == pytest.approx([100, 237.5], rel=0.01)
    assert (summary["served"], summary["voltage_violations"]) == (80, 0)


def test_the_weekend_has_its_own_rates_on_the_days_that_are_named(tmp_path):
    forecast = {"per_hour": 10, "weekend_per_hour": 4, "weekend": ["fri", "sat"]}
    thursday = datetime(2026, 1, 8)
    outlook = build_outlook(small.scenario(tmp_path, SIX_EMPTY, forecast=forecast, time__start=thursday))
    assert [outlook.per_hour[:, outlook.slot(86_400.0 * day)].sum() for day in range(4)] == pytest.approx(
        [10, 4, 4, 10]
    )


def test_a_plan_that_fails_does_not_raise_the_months_peak(tmp_path, monkeypatch):
    solve, plans = Plan.solve, count()

    def failing(plan):
        if next(plans) == 3:
            raise SolverFailure("planted")
        solve(plan)

    monkeypatch.setattr(Plan, "solve", failing)
    energy_kwh, summary = run(tmp_path, "0:00,0.1\n", tariff__demand_per_kw=40, scheduler__horizon=12)
    assert summary["failed_intervals"] == 1
    assert 5 < energy_kwh[0, 3] < 20  # The six batteries could take 60 kW.

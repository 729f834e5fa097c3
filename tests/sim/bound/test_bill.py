from datetime import datetime, timedelta

import pytest

from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.bound import lower_bound
from tests import small

STATION = {"id": "a", "x_km": 0, "y_km": 0, "batteries": 4, "swap_min": 0}


def billed(folder, prices, trace, *, step_min=60, start=small.START, grid=False, **settings):
    """A scenario whose price for each kWh changes every `step_min` minutes."""
    folder.mkdir(exist_ok=True)
    padded = [*prices, *(24 * 60 // step_min) * [prices[-1]]]
    rows = (f"{(start + timedelta(minutes=step_min * i)).isoformat()},{price}\n" for i, price in enumerate(padded))
    (folder / "prices.csv").write_text("time,price_per_kwh\n" + "".join(rows))
    usual = {"tariff__energy": "prices.csv", "time__start": start, "time__interval_min": 60}
    usual |= {} if grid else {"stations": [STATION], "fleet__stored_value_per_kwh": 9}
    source = Source.read(small.write(folder, trace, **usual | settings))
    if not grid:
        del source.document["grid"]
    return load(source)


def least(scenario, served, **more):
    return lower_bound(scenario, served=served, intervals=scenario.intervals, **more).net_cost


def test_a_negative_price_pays_for_what_the_batteries_lack_and_no_more(tmp_path):
    """The battery lacks 12 kWh, and can take 10 in the best hour."""
    scenario = billed(tmp_path, [1, -2, -1, 3], [(0, 0, 0, 0.7)], time__intervals=4)
    assert least(scenario, 1) == pytest.approx(-2 * 10 - 1 * 2, abs=0.01)


def test_it_uses_the_cheap_part_of_an_interval(tmp_path):
    """One charger gives 2.5 kWh in each quarter of an hour, and the battery lacks 4."""
    settings = {"step_min": 15, "time__intervals": 1, "stations__chargers": 1}
    scenario = billed(tmp_path, [4, 1, 3, 2], [(0, 0, 0, 0.9)], **settings)
    assert least(scenario, 1) == pytest.approx(2.5 * 1 + 1.5 * 2, abs=0.01)


def test_it_keeps_to_the_connection_and_pays_for_the_losses(tmp_path):
    """To store 8 kWh takes 10, of which 6 get through in the cheap hour."""
    settings = {"time__intervals": 2, "stations__connection_kw": 6, "fleet__charge_efficiency": 0.8}
    scenario = billed(tmp_path, [2, 1], [(0, 0, 0, 0.8)], **settings)
    assert least(scenario, 1) == pytest.approx(6 * 1 + 4 * 2, abs=0.01)


def test_each_station_pays_its_own_price(tmp_path):
    """The drive of 5 km costs 0.10 and 0.8 kWh, which the cheaper station makes up for."""
    stations = [STATION, STATION | {"id": "b", "x_km": 5, "energy_per_kwh": 0.5}]
    scenario = billed(tmp_path, [2, 2], [(0, 0, 0, 0.8)], time__intervals=2, stations=stations, fleet__detour=1)
    assert least(scenario, 1) == pytest.approx(0.1 + 8.8 * 0.5, abs=0.01)


@pytest.mark.parametrize("interval_min", [10, 15, 60])
def test_a_demand_charge_is_paid_on_the_flattest_load(tmp_path, interval_min):
    """12 kWh in 2 hours are 6 kW, for 2 of January's 744 hours."""
    settings = {"time__interval_min": interval_min, "time__intervals": 120 // interval_min}
    scenario = billed(tmp_path, [1, 1], [(0, 0, 0, 0.7)], tariff__demand_per_kw=744, **settings)
    assert least(scenario, 1) == pytest.approx(12 + 6 * 2, abs=0.02)


def test_each_month_has_its_own_peak_and_its_own_share(tmp_path):
    """A kW costs 1 in January's last hour and 744 / 672 in February's first, so January gets all that it can."""
    settings = {"start": datetime(2026, 1, 31, 23), "time__intervals": 2, "tariff__demand_per_kw": 744}
    scenario = billed(tmp_path, [1, 1], [(0, 0, 0, 0.7)], **settings)
    assert least(scenario, 1) == pytest.approx(12 + 10 + 2 * 744 / 672, abs=0.02)


def test_a_run_of_no_set_length_may_pay_the_share_of_a_shorter_one(tmp_path):
    """A run lasts for at least the 2 hours up to the last request. That EV is out of range."""
    scenario = billed(tmp_path, [1, 1], [(0, 0, 0, 0.7), (90, 900, 0, 0.1)], tariff__demand_per_kw=744)
    assert lower_bound(scenario, served=1, intervals=4).net_cost == pytest.approx(12 + 3 * 2, abs=0.02)


def test_the_feeder_sets_limits_and_no_price(tmp_path):
    """Of 400 kWh, only 237.5 get through in the cheap hour. The profile's price plays no part."""
    fleet = {"battery_kwh": 10, "stored_value_per_kwh": 9, "travel_cost_per_km": 100}
    settings = {"stations__batteries": 40, "stations__swap_min": 0, "fleet": fleet, "grid__price_scale": -1}
    scenario = billed(tmp_path, [1, 2], 40 * [(0, 10, 0, 0)], grid=True, time__intervals=2, **settings)
    assert least(scenario, 40) == pytest.approx(237.5 + 2 * 162.5, rel=0.002)


@pytest.mark.parametrize(
    ("interval_min", "demand_per_kw", "grid"), [(10, 30, False), (60, 30, True), (25, 0, False)]
)
def test_no_run_is_below_it(tmp_path, interval_min, demand_per_kw, grid):
    settings = {"time__interval_min": interval_min, "time__intervals": 200 // interval_min}
    settings |= {"demand__per_hour": 6, "demand__area": [0, 0, 2, 2], "stations__batteries": 8}
    settings |= {"fleet": {"battery_kwh": 12, "charge_efficiency": 0.9}, "stations__connection_kw": 45}
    settings |= {"start": datetime(2026, 1, 31, 22, 5), "tariff__demand_per_kw": demand_per_kw}
    prices = [0.2, -0.1, -0.3, 0.1, 0.3, -0.2, 0.2, 0.4]
    scenario = billed(tmp_path, prices, None, step_min=30, grid=grid, **settings)
    summary = runs.run(scenario, tmp_path / "out")
    assert least(scenario, summary["served"], mean_wait_min=summary["mean_wait_min"]) < summary["net_cost"]

"""The value of the stock that is left at the end, in the small town, worked out by hand."""

import pytest

from sim.valuation import stock_value
from tests import small

ONE_AN_HOUR = [(minute, 0, 0, 0.5) for minute in range(0, 1440, 60)]
"""Each needs 5 kWh, or half an hour on a charger, so station a's 100 kWh last 20 hours."""
TOWN = {"grid": None, "time__intervals": 96, "fleet__battery_kwh": 10, "stations__batteries": 10}


def values(folder, prices, **settings):
    (folder / "prices.csv").write_text("time,price (EUR/kWh)\n" + prices)
    scenario = small.scenario(folder, ONE_AN_HOUR, tariff__energy="prices.csv", **TOWN | settings)
    return stock_value(scenario, None).per_kwh[0]


def test_each_kwh_is_worth_the_lowest_price_before_it_is_needed(tmp_path):
    found = values(tmp_path, "0:00,0.4\n5:00,0.1\n10:00,0.3\n22:00,0.01\n")
    assert found == pytest.approx(3 * [0.4] + 7 * [0.1])


def test_a_run_that_ends_before_a_peak_is_charged_the_price_that_it_passed_up(tmp_path):
    assert values(tmp_path, "0:00,0.1\n2:00,0.9\n") == pytest.approx(0.1)


def test_losses_and_the_demand_charge_add_to_it(tmp_path):
    """January has 744 hours."""
    found = values(tmp_path, "0:00,0.2\n", tariff__demand_per_kw=7.44, fleet__charge_efficiency=0.8)
    assert found == pytest.approx((0.2 + 0.01) / 0.8)


def test_a_weak_connection_cannot_buy_it_all_in_the_cheapest_hour(tmp_path):
    """The last part is the 95th kWh, which takes 9.5 hours at 10 kW."""
    found = values(tmp_path, "0:00,0.1\n1:00,0.3\n", stations__connection_kw=10)
    assert found[-1] <= (0.1 + 8.5 * 0.3) / 9.5 <= found[0]

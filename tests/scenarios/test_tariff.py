from datetime import datetime

import numpy as np
import pytest

from scenarios.calendar import Calendar, time_zone
from scenarios.tariff import PriceSeries, StationTariffs


def tariff(series, start="2026-01-05", zone=None):
    calendar = Calendar(datetime.fromisoformat(start), time_zone(zone))
    return StationTariffs(calendar, "$", (series,), np.zeros(1, int), np.zeros(1))


def test_time_is_cut_at_the_quarters_of_the_clock_and_at_each_change_of_price():
    steps = tariff(PriceSeries(np.array([0.0, 420]), np.array([1.0, -2])), "2026-01-05 00:10")
    starts_s, prices = steps.periods(0, 1500)
    assert (starts_s.tolist(), prices[:, 0].tolist()) == ([0, 300, 420, 1200], [1, 1, -2, -2])
    assert steps.price_per_kwh(0, 1500) == pytest.approx([(420 - 2 * 1080) / 1500])


@pytest.mark.parametrize(("day", "hours", "dear_hours"), [("2026-03-29", 23, 3), ("2026-10-25", 25, 5)])
def test_daily_prices_follow_the_wall_clock(day, hours, dear_hours):
    from_one_to_five = PriceSeries(3600 * np.array([1.0, 5]), np.array([1.0, 0]), daily=True)
    mean = tariff(from_one_to_five, day, "Europe/Berlin").price_per_kwh(0, 3600 * hours)
    assert mean == pytest.approx([dear_hours / hours])


def test_beyond_a_record_its_last_day_is_repeated():
    record = tariff(PriceSeries(3600 * np.arange(30.0), np.arange(30.0), ends_s=3600 * 30))
    assert [record.price_per_kwh(3600 * h, 3600 * (h + 1))[0] for h in (29, 30, 53, 54)] == [29, 6, 29, 6]


def test_months_are_those_of_the_local_clock():
    assert tariff(PriceSeries.flat(1), "2026-03-02", "Europe/Berlin").month_s(0) == (-86_400, 30 * 86_400 - 3600)

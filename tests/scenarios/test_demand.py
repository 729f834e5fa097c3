from datetime import datetime

import numpy as np
import pytest
from scipy import stats

from online.errors import InputError
from tests import small


def demand(folder, trace=None, **settings):
    return small.scenario(folder, trace, **settings).demand


@pytest.mark.parametrize("interval_min", [1, 7, 50, 60])
def test_a_day_is_the_same_whatever_the_interval(tmp_path, interval_min):
    usual = demand(tmp_path, demand__per_hour=200)
    other = demand(tmp_path, demand__per_hour=200, time__interval_min=interval_min)
    for name in ("time_s", "xy_km", "soc"):
        assert np.array_equal(getattr(usual, name), getattr(other, name))


def test_a_shorter_run_has_the_first_requests_of_a_longer_one(tmp_path):
    short, long = (demand(tmp_path, demand__per_hour=50, time__intervals=n) for n in (5, 50))
    assert np.array_equal(short.xy_km, long.xy_km[long.time_s < 5 * 900])


def test_the_seed_changes_the_demand(tmp_path):
    first, second = (demand(tmp_path, demand__count=5, seed=seed) for seed in (1, 2))
    assert not np.isclose(first.xy_km, second.xy_km).any()


def test_arrivals_are_poisson(tmp_path):
    time_s = demand(tmp_path, demand__per_hour=40, demand__hours=400).time_s
    assert stats.kstest(np.diff(time_s), "expon", args=(0, 90)).pvalue > 0.01
    counts = np.bincount((time_s // 3600).astype(int))
    assert counts.var() == pytest.approx(40, rel=0.25)


def test_hourly_rates_follow_the_local_clock(tmp_path):
    """Berlin's clocks go forward on 29 March 2026, so 08:00 is 9.5 hours after 21:30 the night before."""
    rates = [0] * 8 + [500] + [0] * 15
    start = {"time__start": datetime(2026, 3, 28, 21, 30), "time__zone": "Europe/Berlin"}
    hours = demand(tmp_path, demand__per_hour=rates, **start).time_s / 3600
    assert (hours.min(), hours.max()) == pytest.approx((9.5, 10.5), abs=0.02)
    assert len(hours) == pytest.approx(500, abs=4 * 500**0.5)


def test_a_hot_spot_draws_its_share_in_its_hours(tmp_path):
    spot = {"x_km": 50, "y_km": 50, "radius_km": 2, "share": 0.3, "hours": [22, 2]}
    made = demand(tmp_path, demand__per_hour=1000, demand__area=[0, 0, 4, 1], demand__hot_spots=[spot])
    there, night = made.xy_km[:, 0] > 20, (made.time_s < 2 * 3600) | (made.time_s >= 22 * 3600)
    assert not there[~night].any()
    assert there[night].mean() == pytest.approx(0.3, abs=0.03)
    assert made.xy_km[there].std(axis=0) == pytest.approx([2, 2], rel=0.1)
    assert made.xy_km[~there].max(axis=0) == pytest.approx([4, 1], abs=0.01)


def test_drawn_charge_has_the_published_quantiles(tmp_path):
    made = demand(tmp_path, demand__count=20_000)
    assert np.quantile(made.soc, [0.05, 0.5, 0.95]) == pytest.approx([0.07, 0.31, 0.71], abs=0.01)
    assert made.range_km == pytest.approx(250 * made.soc)


def test_a_trace_row_fills_in_charge_and_range_from_each_other(tmp_path):
    trace = [(0, 0, 0, 0.2, ""), (1, 0, 0, "", 100), (2, 0, 0, 0.2, 10), (3, 0, 0, "", "")]
    made = demand(tmp_path, trace, header="time_min,x_km,y_km,soc,range_km")
    assert made.soc[:3] == pytest.approx([0.2, 0.4, 0.2])
    assert made.range_km == pytest.approx([50, 100, 10, 250])


def test_centuries_of_no_demand_are_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="hours of it are more than the limit"):
        demand(tmp_path, demand__per_hour=0, demand__hours=1e9)

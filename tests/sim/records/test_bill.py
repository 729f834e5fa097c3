"""Bills that are worked out by hand, against whole runs of one station.

Its one battery starts empty and charges at 12 kW, which is 1 kWh every five minutes, until it is full.
"""

import pytest

from sim.audit import audit
from sim.records.log import LogReader
from tests import small
from tests.small import column

STEPS = {"2026-01-05 00:00": 0.1, "2026-01-05 00:20": 0.3, "2026-01-05 01:00": -0.2}


def charge(folder, kwh, minutes, interval_min=15, start="2026-01-05T00:00:00", trace=None, **settings):
    """Return the summary of a run that lasts so many `minutes`, once its tables add up to it and it is audited."""
    defaults = {
        "stations": [{"id": "a", "x_km": 0, "y_km": 0, "batteries": 1, "charged": 0}],
        "fleet": {"charge_kw": 12, "battery_kwh": kwh},
        "time": {"start": start, "interval_min": interval_min, "intervals": minutes // interval_min},
        **({} if "prices" in settings else {"tariff": {"energy": 0.1}}),
        **({} if trace else {"demand": {"per_hour": 0}}),
    }
    out = small.run(folder, trace, has_grid=False, **defaults | settings)
    summary = small.summary(out)
    for table in ("intervals", "stations", "station_totals"):
        assert sum(column(out, table, "energy_bill", float)) == pytest.approx(summary["energy_bill"])
    assert summary["bill"] == pytest.approx(summary["energy_bill"] + summary["demand_bill"])
    assert [str(violation) for violation in audit(out).violations] == []
    return summary


@pytest.mark.parametrize("answer", ["interval", pytest.param("at_once", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("interval_min", "prices", "bills"),
    [
        (10, [0.1, 0.1, 0.3], [0.2, 0.2, 0.6]),
        (15, [0.1, 0.7 / 3, 0.3], [0.3, 0.7, 0.9]),
        (60, [0.7 / 3, -0.2], [2.8, -1.2]),
    ],
)
def test_each_kwh_pays_the_price_of_its_own_minute(tmp_path, answer, interval_min, prices, bills):
    """4 kWh at 0.1, 8 at 0.3 and 6 at -0.2. Two hours are a 372nd of January."""
    summary = charge(
        tmp_path, 18, 120, interval_min, prices=STEPS, tariff__demand_per_kw=372, scheduler__answer=answer
    )
    assert (summary["energy_bill"], summary["demand_bill"]) == pytest.approx((1.6, 12))
    for table in ("intervals", "stations"):
        assert column(tmp_path / "out", table, "price_per_kwh", float)[:3] == pytest.approx(prices)
        assert column(tmp_path / "out", table, "energy_bill", float)[:3] == pytest.approx(bills)


@pytest.mark.parametrize("interval_min", [10, *(pytest.param(n, marks=pytest.mark.slow) for n in (15, 60))])
@pytest.mark.parametrize(("start", "peak_kw", "energy_bill"), [("00", 8, 0.2), ("10", 4, 0.2), ("12:30", 6, 0.3)])
def test_the_peak_is_a_mean_over_a_quarter_hour_of_the_clock(tmp_path, interval_min, start, peak_kw, energy_bill):
    """Ten minutes of charging fall in one quarter, or half in each of two, or 0.5 and 1.5 kWh in them."""
    start = f"2026-01-05T00:{start}:00"[:19]
    summary = charge(tmp_path, 2, 60, interval_min, start, prices=STEPS, tariff__demand_per_kw=744)
    assert (summary["demand_bill"], summary["energy_bill"]) == pytest.approx((peak_kw, energy_bill))
    assert column(tmp_path / "out", "station_totals", "peak_kw", float) == pytest.approx([peak_kw])


def test_a_bill_may_be_negative_and_the_stock_that_was_gained_is_taken_off(tmp_path):
    """The EV comes once the 6 kWh are in, and leaves a battery that lacks 3. So 9 are bought, and 6 are kept."""
    summary = charge(tmp_path, 6, 120, trace=[(40, 0, 0, 0.5)], tariff={"energy": -0.5, "currency": "kr"})
    expected = {"bill": -4.5, "stored_cost": 3, "cost_per_swap": -1.5, "net_cost": -1.5}
    assert {name: summary[name] for name in expected} == pytest.approx(expected)
    assert summary["currency"] == "kr"


@pytest.mark.parametrize("interval_min", [10, 60])
def test_each_month_has_its_own_peak_and_share(tmp_path, interval_min):
    """6 kWh fall in January's last half hour, and 1 kWh in February, of whose 672 hours the run has 1.5."""
    summary = charge(tmp_path, 7, 120, interval_min, "2026-01-31T23:30:00", tariff__demand_per_kw=10)
    assert summary["demand_bill"] == pytest.approx(10 * (12 * 0.5 / 744 + 4 * 1.5 / 672))


@pytest.mark.parametrize(
    ("start", "minutes", "days"),
    [
        ("2026-03-29T00:00:00", 23 * 60, 1),
        ("2026-10-25T00:00:00", 25 * 60, 1),
        ("2026-03-29T01:30:00", 60, 1 / 23),
        ("2026-10-25T02:30:00+02:00", 45, 0.75 / 25),  # It ends at 02:15, before it began by the wall clock.
    ],
)
def test_a_day_on_which_the_clocks_change_is_one_day(tmp_path, start, minutes, days):
    summary = charge(tmp_path, 6, minutes, start=start, time__zone="Europe/Berlin", tariff__demand_per_kw=31)
    assert summary["demand_bill"] == pytest.approx(12 * days)


def test_the_hour_that_repeats_has_two_prices_and_eight_quarters(tmp_path):
    prices = {"2026-10-25T00:00+02:00": 9, "2026-10-25T02:00+02:00": 0.1, "2026-10-25T02:00+01:00": 0.5}
    summary = charge(tmp_path, 18, 120, 60, "2026-10-25T02:00:00+02:00", prices=prices, time__zone="Europe/Berlin")
    assert summary["energy_bill"] == pytest.approx(12 * 0.1 + 6 * 0.5)
    assert column(tmp_path / "out", "station_totals", "peak_kw", float) == pytest.approx([12])


@pytest.mark.slow
def test_idle_days_pay_their_share_and_a_month_with_no_load_pays_nothing(tmp_path):
    """From 30 January to 2 March. The battery charges on the first day, and lacks 2 kWh on the last."""
    trace = [(30 * 1440 + 1, 0, 0, 0.75)]
    summary = charge(tmp_path, 8, 31 * 1440, 60, "2026-01-30T00:00:00", trace, tariff__demand_per_kw=31)
    assert "idle" in {event["event"] for event in LogReader(tmp_path / "out")}
    assert (summary["energy_bill"], summary["demand_bill"]) == pytest.approx((1, 12 * 2 + 8 * 1))


def test_idle_intervals_have_their_prices(tmp_path):
    charge(tmp_path, 1, 90, prices=STEPS)
    assert "idle" in {event["event"] for event in LogReader(tmp_path / "out")}
    prices = column(tmp_path / "out", "stations", "price_per_kwh", float)
    assert prices == pytest.approx([0.1, 0.7 / 3, 0.3, 0.3, -0.2, -0.2])

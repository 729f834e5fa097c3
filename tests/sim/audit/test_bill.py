"""The auditor's bill on edited folders. tests/faults/test_planted_bill.py plants bugs in the code instead."""

import json
import shutil

import pytest

from sim.audit import audit
from tests import small

# Station `a` starts with three depleted batteries, and its connection holds it to 5 kW throughout.
STEADY = {"grid": None, "stations__1__charged": 2, "stations__1__connection_kw": 5, "demand__count": 0}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    tariff = {"energy": 0.2, "demand_per_kw": 12, "currency": "EUR"}
    return small.run(tmp_path_factory.mktemp("town"), [(0, 1, 0, 0.5)], grid=None, tariff=tariff)


def findings(folder):
    return "\n".join(map(str, audit(folder).violations))


def test_with_no_grid_it_says_what_it_leaves_out(recorded):
    found = audit(recorded)
    assert (found.violations, found.power_flows, found.not_applicable) == ((), 0, ("voltage",))
    assert found.notes == ("the scenario has no grid, so there is no approval and no power flow to check",)


def test_rates_that_change_with_the_day_of_the_week_are_billed_and_pass(tmp_path):
    (tmp_path / "rates.csv").write_text("days,time,price_per_kwh\nweekend,00:00,0.1\nMon-Fri,00:00,0.3\n")
    tariff, time = {"energy": "rates.csv", "surcharge_per_kwh": 0.1}, {"start": "2026-01-04T23:30", "intervals": 4}
    out = small.run(tmp_path, tariff=tariff, time=time, **STEADY)
    assert (small.summary(out)["bill"], findings(out)) == (pytest.approx(2.5 * 0.2 + 2.5 * 0.4, abs=0.005), "")


def test_each_changed_figure_of_the_summary_is_found(recorded, tmp_path):
    folder, summary = shutil.copytree(recorded, tmp_path / "run"), small.summary(recorded)
    for name in (
        "currency",
        "bill",
        "energy_bill",
        "demand_bill",
        "stored_cost",
        "cost_per_swap",
        "net_cost",
        "cost",
    ):
        (folder / "summary.json").write_text(json.dumps(summary | {name: 12345.0}))
        assert f"summary.json: {name} is" in findings(folder)


@pytest.mark.parametrize(
    ("event", "change", "words"),
    [
        ("start", lambda start: start["tariff"].update(demand_per_kw=[1, 12]), "differ on the currency or"),
        ("interval", lambda interval: interval.pop("meter"), "no meter readings"),
        ("interval", lambda interval: interval["meter"].update(from_s=[60]), "do not make up the interval"),
        ("interval", lambda interval: interval["meter"].update(kwh=[[0, 0]]), "and is billed 0.0000"),
    ],
)
def test_an_edited_log_is_found(recorded, tmp_path, event, change, words):
    small.edit_log(folder := shutil.copytree(recorded, tmp_path / "run"), event, change)
    assert words in findings(folder)


def test_the_night_on_which_the_clocks_go_back(tmp_path):
    """From 01:30, three hours hold 02:00 to 03:00 twice, in a day of 25 hours."""
    (tmp_path / "prices.csv").write_text("time,price (EUR/kWh)\n02:00,0.1\n02:40,0.4\n03:00,0.2\n")
    time = {"start": "2026-10-25T01:30:00", "zone": "Europe/Berlin", "interval_min": 60, "intervals": 3}
    out = small.run(tmp_path, time=time, tariff={"energy": "prices.csv", "demand_per_kw": 31}, **STEADY)
    assert findings(out) == ""
    assert small.summary(out)["energy_bill"] == pytest.approx(5 * (0.2 + 2 * (0.1 * 2 / 3 + 0.4 / 3)))
    assert small.summary(out)["demand_bill"] == pytest.approx(5 * 3 / 25)


def test_a_run_that_outlasts_its_prices_gets_a_note(tmp_path):
    rows = "".join(f"2026-01-04T{hour:02}:00,{hour / 100}\n" for hour in range(24))
    (tmp_path / "prices.csv").write_text(f"time,price (EUR/kWh)\n{rows}")
    time = {"start": "2026-01-04T23:45:00"}
    found = audit(small.run(tmp_path, [(14, 1, 0, 0.5)], grid=None, time=time, tariff__energy="prices.csv"))
    assert found.violations == ()
    assert "the prices end at 2026-01-05T00:00:00" in found.notes[0]

"""Whole runs under planned charging, in the small town."""

import shutil

import numpy as np
import pytest

from online.protocol.messages import Fit, Verify
from online.utility.party import Utility
from scenarios.parties import build_outlook
from sim import runs
from sim.audit import audit
from sim.records.log import LogReader
from sim.replay import replay
from tests import small

HOURLY = {"time__interval_min": 60, "fleet__battery_kwh": 20, "scheduler__horizon": 6, "stations__swap_min": 0}
DEAR_THEN_CHEAP = "time,price_scale\n0:00,3\n3:00,1\n6:00,3\n"


def planned(folder, trace=None, profile=DEAR_THEN_CHEAP, **settings):
    folder.mkdir(exist_ok=True)
    (folder / "profile.csv").write_text(profile)
    town = {"grid__profile": "profile.csv", "scheduler__charging": "planned", "time__intervals": 8}
    town["scheduler__safety_stock"] = 0.02
    out = small.run(folder, trace, **{**HOURLY, **town, **settings})
    assert audit(out).violations == ()
    return out


def by_station(out, name):
    return np.reshape(small.column(out, "stations", name, float), (-1, 2)).T


def test_charging_waits_for_the_cheap_hours(tmp_path):
    trace, town = 2 * [(0, 0, 0, 0)], {"stations__batteries": 20, "fleet__stored_value_per_kwh": 0.05}
    later = planned(tmp_path / "planned", trace, **town)
    at_once = planned(tmp_path / "immediate", trace, scheduler__charging="immediate", **town)
    assert by_station(later, "energy_kwh")[0, 3:6].sum() == pytest.approx(40, abs=0.3)
    # 40 kWh at 30 $/MWh, and at three times that.
    assert small.summary(later)["net_cost"] == pytest.approx(1.2, rel=0.02)
    assert small.summary(at_once)["net_cost"] == pytest.approx(3.6, rel=0.02)


def test_net_cost_charges_for_energy_that_was_not_put_back(tmp_path):
    town = {"fleet__stored_value_per_kwh": 0.05, "stations__chargers": 0, "time__intervals": 2}
    summary = small.summary(planned(tmp_path, [(0, 1, 0, 0.504)], **town))
    assert summary["net_cost"] == pytest.approx(10 * 0.05 + 1 * 0.02)
    assert summary["background_cost"] == pytest.approx(2 * 90, rel=1e-3)


def test_stored_energy_is_worth_what_generating_it_again_would_cost(tmp_path):
    out = planned(tmp_path, [(0, 0, 0, 0.5)], fleet__charge_efficiency=0.8, time__intervals=1)
    assert small.summary(out)["stored_value_per_kwh"] == pytest.approx(0.03 / 0.8, rel=1e-3)


def test_an_expected_rush_is_charged_for_in_time_whatever_the_price(tmp_path):
    town = {"stations__batteries": 12, "stations__charged": 0, "stations__chargers": 6, "fleet__patience_min": 30}
    town |= {"fleet__charge_efficiency": 0.8, "scheduler__end_value_per_kwh": 0, "time__intervals": 4}
    town |= {"fleet__time_cost_per_h": 60}
    trace = [(179, x, 0, 0.5) for x in (0, 10) for _ in range(9)]
    told = planned(tmp_path / "told", trace, forecast__per_hour=[0, 0, 18, *21 * [0]], **town)
    surprised = planned(tmp_path / "surprised", trace, **town)
    assert small.summary(told)["served"] == 18
    assert small.summary(surprised)["served"] < 9
    assert by_station(told, "load_mw").max() <= 0.06


@pytest.mark.parametrize("horizon", [1, 6])
def test_steady_demand_is_served_even_if_charging_outlasts_the_horizon(tmp_path, horizon):
    town = {"stations__batteries": 24, "fleet__battery_kwh": 30, "scheduler__end_value_per_kwh": 0}
    trace = [(minute, x, 0, 0) for minute in range(0, 660, 20) for x in (0, 10)]
    out = planned(tmp_path, trace, scheduler__horizon=horizon, time__intervals=12, **town)
    assert small.summary(out)["served"] == len(trace)
    assert small.summary(out)["max_wait_min"] < 45


@pytest.mark.parametrize(("share", "kept"), [(0, 0), (0.3, 6), (None, 10)])
def test_the_safety_stock_is_kept_even_if_energy_left_over_is_worthless(tmp_path, share, kept):
    """With no forecast, half of the batteries is the default, if drivers' time is dear enough to pay for it."""
    town = {"stations__batteries": 20, "stations__charged": 0, "scheduler__end_value_per_kwh": 0}
    town["fleet__time_cost_per_h"] = 0 if share is not None else 100
    out = planned(tmp_path, [(0, 0, 0, 0.5)], scheduler__safety_stock=share, fleet__patience_min=1, **town)
    assert kept <= by_station(out, "available")[1, -1] <= kept + 2


def test_at_the_feeders_limit_evs_swap_now_and_their_batteries_charge_later(tmp_path):
    trace, town = 40 * [(0, 10, 0, 0.01)], {"stations__batteries": 40, "fleet__patience_min": 30}
    later = planned(tmp_path / "planned", trace, **town)
    at_once = planned(tmp_path / "immediate", trace, scheduler__charging="immediate", **town)
    assert (small.summary(at_once)["served"], small.summary(later)["served"]) == (23, 40)
    assert 0.23 < by_station(later, "load_mw")[1].max() <= 0.2375
    assert small.summary(later)["voltage_violations"] == 0


@pytest.mark.parametrize("method", ["dual", "relaxed", "benders", "admm", "subgradient"])
def test_evs_are_steered_from_a_station_that_will_run_short(tmp_path, method):
    town = {"stations__batteries": 30, "stations__1__chargers": 0, "stations__1__batteries": 5}
    town |= {"forecast__per_hour": 14, "time__intervals": 1, "scheduler__method": method}
    trace = [(0, 0, 0, 0.5), (0, 4.5, 0, 0.5)]
    assert small.column(planned(tmp_path, trace, **town), "requests", "station")[1] == "b"


def test_decisions_do_not_depend_on_requests_still_to_come(tmp_path):
    past = [(minute, minute % 11, 0, 0.3) for minute in range(0, 240, 13)]
    futures = [(250, 1, 0, 0.9)], [(241 + i, 9, 0, 0.1) for i in range(60)]
    town = {"stations__batteries": 15, "forecast__error": 0.3, "network__loss": 0.2, "time__intervals": 7}
    logs = []
    for i, future in enumerate(futures):
        out = planned(tmp_path / str(i), past + future, scheduler__hold_min=60, **town)
        logs.append([line for line in (out / "events.jsonl").read_bytes().splitlines() if b'"decision"' in line])
    assert logs[0][:5] == logs[1][:5]
    assert logs[0][5] != logs[1][5]
    assert by_station(out, "load_mw")[:, :5].any()


def test_the_utility_is_shown_loads_alone_and_at_most_a_day_ahead(tmp_path, monkeypatch):
    asked, answer = [], Utility.answer
    monkeypatch.setattr(Utility, "answer", lambda self, query: asked.append(query) or answer(self, query))
    planned(tmp_path, [(0, 4, 0, 0.5)], scheduler__horizon=30, time__intervals=1)
    assert {type(query) for query in asked} <= {Verify, Fit}
    assert max(query.time_s for query in asked) == 23 * 3600


def test_a_run_with_a_history_resumes_and_replays_from_its_folder_alone(tmp_path):
    (tmp_path / "past.csv").write_text("time,x_km,y_km\n" + 9 * "2026-01-04 02:00,9,0\n")
    rough = {**small.ROUGH, "demand__per_hour": 6, "forecast__history": "past.csv"}
    out = planned(tmp_path, **rough)
    (tmp_path / "past.csv").unlink()
    shutil.copytree(out / "inputs", tmp_path / "cut/inputs")
    log = (out / "events.jsonl").read_bytes()
    (tmp_path / "cut/events.jsonl").write_bytes(log[: len(log) * 3 // 5])
    runs.resume(tmp_path / "cut")
    assert small.results(tmp_path / "cut") == small.results(out)
    assert replay(out, tmp_path / "again").divergence is None


TROUBLE = {
    "a slow utility": {"faults__utility_delay_ms": 8000},
    "a silent utility": {"faults__utility_outages": [{"from_min": 60, "until_min": 130}]},
    "a closed station": {"faults__station_outages": [{"station": "b", "from_min": 30, "until_min": 150}]},
    "a negative price": {"grid__price_scale": -1},
    "free energy and travel": {"grid__price_scale": 0, "fleet__travel_cost_per_km": 0},
    "a feeder overloaded by itself": {"profile": "time,load_scale\n0:00,1\n1:00,600\n2:00,1\n"},
    "a station with no batteries": {"stations__2__batteries": 0},
    "a charge of many intervals": {"fleet__charge_kw": 0.3},
    "a charge within an interval": {"fleet__charge_kw": 150},
    "no demand foreseen": {"forecast__bias": -1},
}


@pytest.mark.parametrize("settings", TROUBLE.values(), ids=TROUBLE)
def test_everyone_is_served_and_every_invariant_holds_despite(tmp_path, settings):
    town = {"time__intervals": 5, "fleet__patience_min": 200, "stations__batteries": 8, "scheduler__horizon": 3}
    out = planned(tmp_path, [(minute, 3, 0, 0.5) for minute in (0, 0, 50, 100, 170)], **town | settings)
    assert small.summary(out)["served"] == 5


def test_no_plan_is_made_while_everything_is_full_and_nobody_asks(tmp_path):
    out = planned(tmp_path, [(419, 0, 0, 0.5)])
    queries = [event["queries"] for event in LogReader(out) if event["event"] == "decision"]
    assert set(queries[1:-1]) == {1}
    assert small.summary(out)["served"] == 1


def test_nearest_charges_at_once_and_says_so(tmp_path):
    out = planned(tmp_path, [(0, 0, 0, 0)], scheduler__method="nearest", time__intervals=2)
    assert by_station(out, "energy_kwh")[0] == pytest.approx([10, 10], abs=0.01)
    assert any("charges at once" in note for note in small.summary(out)["notes"])


def test_forecast_error_puts_every_hour_off_by_that_share(tmp_path):
    outlook = build_outlook(small.scenario(tmp_path, [(0, 0, 0, 0.5)], forecast={"error": 0.3, "bias": 1}))
    assert {round(outlook.distortion(3600.0 * hour), 9) for hour in range(24)} == {1.4, 2.6}

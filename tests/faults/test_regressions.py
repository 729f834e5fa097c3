"""Faults that the tester found, most cut down to a town that can be worked out by hand."""

import pytest

from sim.audit import audit
from tests import small
from tests.faults.trial import trial

AT_ONCE = {"scheduler__answer": "at_once", "scheduler__warm_start": False}


def test_with_no_rounds_an_ev_whose_choice_is_empty_does_not_hold_up_the_line(tmp_path):
    """The older EV could reach the one battery at `b`, but it cannot be asked whether it will go there."""
    town = {"stations__1__charged": 0, "stations__1__chargers": 0, "stations__2__batteries": 1}
    trace = [(1, 1, 0, 0.5), (2, 9, 0, 0.5)]
    out = small.run(tmp_path, trace, scheduler__max_rounds=0, time__intervals=1, **town, **AT_ONCE)
    assert small.column(out, "requests", "station") == ["", "b"]


def test_a_younger_ev_does_not_take_a_battery_while_an_older_one_is_asked_about_it(tmp_path):
    """Both wait for the battery at `a`. The younger has fallen silent, so its choice stands with no new quote."""
    town = {"stations__1__batteries": 1, "stations__1__charged": 0, "fleet__charge_kw": 200}
    faults = {"blackouts": [{"from_min": 0.05, "x_km": 1, "y_km": 0, "radius_km": 0.5}]}
    trace = [(0, -1, 0, 0.01), (0.01, 1, 0, 0.5)]
    out = small.run(tmp_path, trace, faults=faults, time__intervals=1, **town, **AT_ONCE)
    assert small.column(out, "requests", "outcome")[0] == "served"


@pytest.mark.parametrize("answer", ["interval", "at_once"])
def test_a_station_that_goes_out_of_service_stops_charging_though_the_run_is_idle(tmp_path, answer):
    """Its five batteries lack 8 to 40 kWh. They draw 10 kW each for the first interval, and none is full then."""
    faults = {"station_outages": [{"station": "a", "from_min": 10, "until_min": 200}]}
    settings = {"stations__1__charged": 0, "time__start": small.START, "time__intervals": 12}
    out = small.run(tmp_path, [(170, 5, 0, 0.001)], faults=faults, scheduler__answer=answer, **settings)
    assert audit(out).violations == ()
    stored_kwh = small.summary(out)["final_stored_kwh"] - small.summary(out)["initial_stored_kwh"]
    assert stored_kwh == pytest.approx(5 * 10 / 4, abs=0.01)


def test_an_ev_that_lost_one_contest_does_not_pass_the_older_evs_in_the_next(tmp_path):
    """The youngest falls silent and is left out when the first battery fills. The others contest the second."""
    town = {"stations__1__batteries": 2, "stations__1__charged": 0, "fleet__charge_kw": 200}
    faults = {"blackouts": [{"from_min": 0.04, "x_km": 1, "y_km": 0, "radius_km": 0.5}]}
    trace = [(0, -1, 0, 0.01), (0.01, -1, 0, 0.01), (0.02, -1, 0, 0.01), (0.03, 1, 0, 0.01)]
    out = small.run(tmp_path, trace, faults=faults, time__intervals=1, **town, **AT_ONCE)
    assert small.column(out, "requests", "station")[:2] == ["a", "a"]


@pytest.mark.parametrize("why", ["silent", "out of range"])
def test_older_evs_that_cannot_take_a_battery_do_not_each_hold_it_up_in_turn(tmp_path, why):
    """Thirty wait at `a`, which has none. Only the youngest EV can take the one at `b`, which is full at 725 s.

    It lacks 40 kWh at 5 s, and charges at 200 kW. Asked in turn, the thirty would need 30 round trips, or 12 s.
    """
    town = {"stations__batteries": 1, "stations__charged": 0, "stations__1__chargers": 0}
    town |= {"fleet__charge_kw": 200, "network": {"delay_ms": 200}}
    blackouts = [{"from_min": 1, "x_km": 0, "y_km": 0, "radius_km": 0.5}] * (why == "silent")
    trace = [(k / 100, 0, 0, 0.5 if blackouts else 0.01) for k in range(30)] + [(0.9, 1, 0, 0.5)]
    out = small.run(tmp_path, trace, faults={"blackouts": blackouts}, time__intervals=1, **town, **AT_ONCE)
    assert small.column(out, "requests", "station")[-1] == "b"
    assert 725 < 54 + float(small.rows(out, "requests")[-1]["answer_s"]) < 725 + 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "mode"),
    [
        (1000010, "interval"),
        (1000474, "at_once"),
        (1000741, "at_once"),
        (1000873, "at_once"),
        (2100102, "at_once"),
        (2100168, "interval"),
        (2501288, "at_once"),
        (3000045, "interval"),
        (5100037, "interval"),
        (5100048, "interval"),
    ],
)
def test_a_seed_that_once_failed(tmp_path, seed, mode):
    assert trial(seed, tmp_path, mode).faults == []

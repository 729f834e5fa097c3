"""EVs that move, clients that are wrong, and vehicles that ask twice."""

import numpy as np
import pytest

from online.protocol.messages import NONE, WAIT, Commits, Prices
from sim.audit import audit
from sim.solve import solve
from sim.world.clients import FaultyClients
from sim.world.world import World
from tests import small

BOTH_MODES = pytest.mark.parametrize("answer", ["interval", "at_once"])
VEHICLES = "time_min,x_km,y_km,soc,ev"
ROWS = np.arange(400)


def clients(folder, x_km, soc=0.5, **faults):
    """Four hundred EVs at one place, which ask an hour into the run."""
    settings = {"faults": faults, "time__start": small.START, "fleet__time_cost_per_h": 1}
    scenario = small.scenario(folder, [(60, x_km, 0, soc)] * len(ROWS), **settings)
    fleet, demand = FaultyClients(scenario, disclose=True), scenario.demand
    fleet.add(ROWS, demand.time_s, demand.xy_km, demand.range_km)
    return fleet


def replies(fleet, time_s, price=(0.0, 0.0)):
    may_wait = np.ones(len(ROWS), bool)
    return fleet.hear_prices(ROWS, Prices(0, 1, np.array(price), 99.0, ROWS, may_wait), may_wait, time_s)


def outcomes(out):
    assert audit(out).violations == ()
    return small.column(out, "requests", "outcome")


def test_an_ev_that_moves_is_anywhere_in_its_circle_each_round(tmp_path):
    """The boundary between the stations is half a radius away, and cuts off 19.6% of a circle."""
    fleet = clients(tmp_path, 4.5, move=0.5, move_km=1.0)
    at_b = np.array([replies(fleet, 3600 + round_ / 2) for round_ in range(60)])
    assert at_b.any(axis=0).mean() == pytest.approx(0.5, abs=0.07)
    assert at_b[:, at_b.any(axis=0)].mean() == pytest.approx(0.196, abs=0.015)
    assert (replies(fleet, 3600.4) == at_b[0]).all()


def test_a_random_choice_is_any_answer_on_offer(tmp_path):
    answers, counts = np.unique(
        replies(clients(tmp_path, 1, random_choice=1.0), 3600, (np.inf, 0)), return_counts=True
    )
    assert answers.tolist() == [WAIT, NONE, 1]
    assert counts == pytest.approx([133] * 3, abs=30)


@pytest.mark.parametrize(
    ("fault", "field"), [("false_margin", "margin"), ("false_asked", "asked_s"), ("false_drive", "drive_s")]
)
def test_each_wrong_client_misstates_its_own_field(tmp_path, fault, field):
    true, told = (clients(tmp_path, 1, **faults).requests(ROWS) for faults in ({}, {fault: 0.25}))
    differs = (getattr(true, field) != getattr(told, field)).reshape(len(ROWS), -1).any(axis=1)
    assert differs.mean() == pytest.approx(0.25, abs=0.06)
    assert (true.station == told.station).all()


def test_a_false_drive_gives_a_false_time_of_arrival(tmp_path):
    commits = Commits(ROWS, 0 * ROWS, np.full(len(ROWS), 9000.0))
    acks = clients(tmp_path, 1, false_drive=0.25).hear_commits(ROWS, commits, 3600.0)[1]
    assert (acks.arrives_s != 3600 + 144).mean() == pytest.approx(0.25, abs=0.06)


@BOTH_MODES
def test_an_ev_that_has_moved_out_of_range_does_not_set_out(tmp_path, answer):
    """Each asks 2.4 km from `a`, with a range of 2.5 km."""
    settings = {"faults": {"move": 1, "move_km": 1}, "stations__1__batteries": 20, "time__intervals": 1}
    out = small.run(
        tmp_path, [(0, 2.4, 0, 0.01)] * 20, scheduler__answer=answer, scheduler__max_rounds=0, **settings
    )
    assert set(outcomes(out)) == {"served", "hold_expired"}
    driven_km = [float(km) for km in small.column(out, "requests", "distance_km") if km]
    assert 1.4 <= min(driven_km) < max(driven_km) <= 2.5


@BOTH_MODES
def test_a_backdated_request_does_not_jump_the_queue(tmp_path, answer):
    """Ten EVs wait for the five batteries at `a`, which is out of service for the first half hour."""
    faults = {"false_asked": 1, "station_outages": [{"station": "a", "from_min": 500, "until_min": 630}]}
    settings = {"time__start": small.START, "time__intervals": 43, "fleet__patience_min": 600}
    trace = [(600 + minute, 1, 0, 0.01) for minute in range(10)]
    out = small.run(tmp_path, trace, faults=faults, scheduler__answer=answer, **settings)
    assert [outcome == "served" for outcome in outcomes(out)] == [True] * 5 + [False] * 5


@BOTH_MODES
def test_a_vehicle_has_one_request_open_at_a_time(tmp_path, answer):
    """The first swap of `v1` is over by minute 21 in either mode."""
    trace = [(1, 1, 0, 0.5, "v1"), (2, 9, 0, 0.5, "v1"), (2, 9, 0, 0.5, "v2"), (22, 9, 0, 0.5, "v1")]
    out = small.run(tmp_path, trace, header=VEHICLES, time__start=small.START, scheduler__answer=answer)
    assert outcomes(out) == ["served", "busy", "served", "served"]


def test_a_vehicle_may_ask_again_once_it_has_given_up(tmp_path):
    trace = [(minute, 1, 0, 0.01, "v1") for minute in (0, 59, 61)]
    out = small.run(tmp_path, trace, header=VEHICLES, stations__1__batteries=0)
    assert outcomes(out) == ["no_stock", "busy", "no_stock"]


def test_one_batch_has_one_request_of_each_vehicle(tmp_path):
    trace = [(0, 1, 0, 0.5, "v1"), (0, 9, 0, 0.5, "v1"), (0, 9, 0, 0.5, "v2")]
    result = solve(small.scenario(tmp_path, trace, header=VEHICLES)).result()
    assert (list(result["assignment"].values()), list(result["unserved"].values())) == (["a", None, "b"], ["busy"])


@pytest.mark.parametrize(("ev", "busy", "words"), [("v1", False, "at the same time"), ("v2", True, "no other")])
def test_the_audit_knows_vehicles(tmp_path, monkeypatch, ev, busy, words):
    monkeypatch.setattr(World, "finds_busy", lambda _self, request, _now_s: (request == 1) & busy)
    out = small.run(tmp_path, [(0, 1, 0, 0.5, "v1"), (0, 9, 0, 0.5, ev)], header=VEHICLES)
    (violation,) = audit(out).violations
    assert words in violation.text

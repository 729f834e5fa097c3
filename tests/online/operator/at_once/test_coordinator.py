"""Whole runs that answer at once, in the town of tests/small.py unless they say otherwise."""

import numpy as np
import pytest

from online.operator.methods import plugged
from online.operator.session import Schedule
from sim import runs
from sim.audit import audit
from sim.records.log import LogReader
from sim.replay import replay
from tests import small
from tests.benchmarks.answering import burst_excess
from tests.small import column, minutes

AT_ONCE = {"scheduler__answer": "at_once"}
ROUGH = small.ROUGH | AT_ONCE | {"fleet__time_cost_per_h": 15, "fleet__charge_kw": 40, "stations__2__bus": 2}


def answers(out):
    return [event for event in LogReader(out) if event["event"] == "answer"]


@pytest.mark.parametrize(
    "method", ["dual", "dual-sync", "subgradient", "admm", "relaxed", "benders", "greedy", "nearest"]
)
def test_every_method_serves_a_lone_request_without_waiting_for_an_opening(tmp_path, method):
    out = small.run(tmp_path, [(0, 1, 0, 0.5), (7, 8, 0, 0.5)], scheduler__method=method, **AT_ONCE)
    assert column(out, "requests", "station") == ["a", "b"]
    assert column(out, "requests", "answer_s", float)[1] < 1
    assert audit(out).violations == ()


def test_a_choice_that_stands_is_committed_with_no_round_and_no_query(tmp_path):
    out = small.run(
        tmp_path,
        [(2, 1, 0, 0.5), (7, 1, 0, 0.5)],
        faults={"utility_outages": [{"from_min": 1}]},
        stations__batteries=60,
        time__intervals=1,
        **AT_ONCE,
    )
    assert column(out, "requests", "outcome") == ["served"] * 2
    kinds = {batch[0] for event in LogReader(out) if event["event"] == "messages" for batch in event["batches"]}
    assert "prices" not in kinds


def test_those_who_must_wait_are_served_oldest_first_the_moment_that_a_battery_is_full(tmp_path):
    """The two depleted batteries lack 20 and 40 kWh, and charge at 60 kW from 5 s on."""
    town = {"stations": [{"id": "a", "bus": 2, "x_km": 0, "y_km": 0, "batteries": 2, "charged": 0}]}
    out = small.run(tmp_path, [(0, 5, 0, 0.5), (2, 0, 0, 0.5)], fleet__charge_kw=60, **town, **AT_ONCE)
    committed_min = column(out, "requests", "committed_at", minutes)
    assert 60 * np.array(committed_min) == pytest.approx([1205, 2405], abs=0.5)
    assert audit(out).violations == ()


def test_an_older_ev_that_cannot_reach_the_free_battery_does_not_hold_up_a_younger_one(tmp_path):
    town = {"stations__1__charged": 0, "stations__1__chargers": 0, "stations__2__batteries": 1}
    out = small.run(tmp_path, [(0, 0, 0, 0.01), (0.5, 9, 0, 0.5)], time__intervals=1, **town, **AT_ONCE)
    assert column(out, "requests", "outcome") == ["no_stock", "served"]
    assert float(column(out, "requests", "answer_s")[1]) < 2


def test_a_contested_battery_goes_to_the_ev_that_would_lose_most_without_it(tmp_path):
    trace = [(0, 9, 0, 0.5), (5, 0.4, 0, 0.5), (5, 0.1, 0, 0.5)]
    out = small.run(
        tmp_path, trace, stations__1__batteries=1, stations__2__batteries=9, scheduler__warm_start=False, **AT_ONCE
    )
    assert column(out, "requests", "station") == ["b", "b", "a"]
    assert max(answer["rounds"] for answer in answers(out)) > 0


@pytest.mark.parametrize(("time_cost_per_h", "stations"), [(0, "aaa"), (15, "aab")])
def test_a_queue_steers_an_ev_only_if_its_time_counts(tmp_path, time_cost_per_h, stations):
    """With swaps of 3 minutes, the second EV would wait under 3 and the third under 6. `b` is 4.8 further."""
    trace = [(minute, 4, 0, 0.5) for minute in (0, 0.2, 0.4)]
    out = small.run(
        tmp_path,
        trace,
        stations__2__bus=2,
        stations__batteries=30,
        fleet__time_cost_per_h=time_cost_per_h,
        **AT_ONCE,
    )
    assert "".join(column(out, "requests", "station")) == stations


@pytest.mark.parametrize("charging", ["immediate", "planned"])
def test_a_station_that_will_run_short_steers_evs_away_before_it_is_empty(tmp_path, charging):
    """All are nearer `a`, which has batteries for half of them. Every other one is close to the boundary."""
    trace = [(2 * i, 4.5 if i % 2 else 0.5, 0, 0.1) for i in range(40)]
    town = {"stations__1__batteries": 24, "stations__2__batteries": 60, "stations__2__bus": 2, "stations__bays": 9}
    ahead = small.summary(
        small.run(tmp_path, trace, scheduler__charging=charging, scheduler__horizon=8, **town, **AT_ONCE)
    )
    greedy = small.summary(small.run(tmp_path, trace, scheduler__method="greedy", **town))
    assert ahead["served"] == greedy["served"] == 40
    assert ahead["travel_cost"] < 0.8 * greedy["travel_cost"]


def test_ceilings_hold_the_feeder_within_its_limits_while_swaps_go_on(tmp_path):
    """The feeder carries 0.2375 MW at `b`, where 40 EVs swap."""
    out = small.run(
        tmp_path,
        [(i / 4, 10, 0, 0.01) for i in range(40)],
        stations__2__batteries=40,
        stations__bays=9,
        time__intervals=3,
        **AT_ONCE,
    )
    assert (small.summary(out)["served"], small.summary(out)["voltage_violations"]) == (40, 0)
    assert max(column(out, "stations", "load_mw", float)) == pytest.approx(0.2375, abs=1e-4)
    assert max(column(out, "stations", "energy_kwh", float)) == pytest.approx(237.5 / 4, abs=0.1)


class Farthest:
    async def schedule(self, session):
        await session.broadcast(np.array([99.0, 0.0]))
        return Schedule(np.ones(len(session.batch.priority), np.int64))


class Nobody:
    async def schedule(self, session):
        return Schedule(np.full(len(session.batch.priority), -1))


@pytest.mark.parametrize(("method", "outcome", "station"), [(Farthest, "served", "b"), (Nobody, "deferred", "")])
def test_a_users_method_decides_every_request(tmp_path, method, outcome, station):
    with plugged({"object:Own": method}):
        out = small.run(
            tmp_path, [(0, 1, 0, 0.5)], scheduler__method="object:Own", fleet__patience_min=10, **AT_ONCE
        )
    assert (column(out, "requests", "outcome"), column(out, "requests", "station")) == ([outcome], [station])
    assert len(answers(out)) < 40, "one that serves nobody is tried ever less often"


@pytest.mark.parametrize(
    "settings", [{}, {"scheduler__method": "greedy"}, {"scheduler__charging": "planned"}], ids=str
)
@pytest.mark.slow
def test_a_rough_run_is_clean_and_replays_and_resumes_to_the_same_bytes(tmp_path, settings):
    out = small.run(tmp_path, **ROUGH | settings, scheduler__horizon=4)
    whole, log = small.results(out), (out / "events.jsonl").read_bytes()
    assert audit(out).violations == ()
    assert replay(out, tmp_path / "again").divergence is None
    (out / "events.jsonl").write_bytes(log[: len(log) // 2])
    runs.resume(out)
    assert small.results(out) == small.results(tmp_path / "again") == whole


@pytest.mark.parametrize("over_s", [0, 1])
def test_400_requests_in_a_second_are_within_1_percent_of_the_batch_optimum(over_s):
    served, excess, _ = burst_excess("ii", 7, over_s)
    assert (served, excess) == (400, pytest.approx(0, abs=0.01))


def test_an_ev_that_waits_counts_as_pending_in_every_interval_until_it_is_served_or_gives_up(tmp_path):
    """The one battery is full after 40 minutes, which is in the third interval."""
    town = {"stations": [{"id": "a", "bus": 2, "x_km": 0, "y_km": 0, "batteries": 1, "charged": 0}]}
    settings = {"fleet__charge_kw": 60, "fleet__patience_min": 50, "time__interval_min": 15, "time__intervals": 5}
    out = small.run(tmp_path, [(1, 0, 0, 0.5), (2, 0, 0, 0.5)], **settings, **town, **AT_ONCE)
    assert column(out, "intervals", "pending", int) == [2, 2, 2, 1, 0]
    assert audit(out).violations == ()

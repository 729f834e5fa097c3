import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from gridswap import NONE, Schedule
from online.operator.methods import plugged
from scenarios.reading.load import load
from sim import runs
from sim.records.log import LogReader
from sim.studies.excess import Excess, failure_notes, measure, summarise
from tests import small as town
from tests.solvers import starve_clarabel


class InTurn:
    """Hands out the batteries in the order of the stations, wherever the EVs are."""

    sees_positions = True

    async def schedule(self, session):
        batch = session.batch
        batteries = np.repeat(np.arange(len(batch.stock)), batch.stock)
        return Schedule(np.append(batteries, np.full(len(batch.priority), NONE))[: len(batch.priority)])


def measured(source, folder, settings):
    scenario = load(source.override({"scheduler.method": "object:InTurn"} | settings))
    with plugged({"object:InTurn": InTurn}):
        summary = runs.run(scenario, folder)
    decisions = [event for event in LogReader(folder) if event["event"] == "decision"]
    return scenario, summary, decisions, measure(scenario, decisions)


def least_travel(scenario, decision, price=0.0):
    """The Hungarian method, with a column for each battery: the least travel plus price, and the schedule's."""
    station = np.array(decision["station"])
    request, station = np.array(decision["request"])[station >= 0], station[station >= 0]
    away_km = np.linalg.norm(scenario.demand.xy_km[request, None] - scenario.station_xy_km, axis=2)
    cost = 0.02 * away_km + price
    by_battery = np.repeat(cost, decision["available"], axis=1)
    return by_battery[linear_sum_assignment(by_battery)].sum(), cost[np.arange(len(request)), station].sum()


@pytest.mark.parametrize("batteries", [10, 5])
def test_with_free_power_it_is_the_travel_above_an_optimal_matching(small, tmp_path, batteries):
    settings = {"grid.price_scale": 0, "stations.batteries": batteries}
    scenario, summary, (decision,), (found,) = measured(small, tmp_path, settings)
    least, actual = least_travel(scenario, decision)
    assert actual > 1.001 * least
    assert summary["served"] == min(24, 4 * batteries)
    assert (found.cost, found.travel_cost) == pytest.approx((actual - least, least), abs=1e-5)


def test_two_schedules_differ_in_excess_as_they_do_in_cost(small, tmp_path):
    ample = {"network.loss": 0, "network.late": 0, "stations.batteries": 30}
    _, best, _, (exact,) = measured(small, tmp_path / "a", ample | {"scheduler.method": "benders"})
    _, rough, _, (found,) = measured(small, tmp_path / "b", ample | {"scheduler.method": "nearest"})
    assert best["served"] == rough["served"] == 24
    assert exact.cost < 1e-4 < found.cost
    assert found.cost - exact.cost == pytest.approx(rough["cost"] - best["cost"], abs=1e-5)


def test_under_planned_charging_a_swap_costs_the_value_of_its_battery(small, tmp_path):
    settings = {"scheduler.charging": "planned", "scheduler.horizon": 4}
    scenario, _, (decision,), (found,) = measured(small, tmp_path, settings)
    least, actual = least_travel(scenario, decision, np.array(decision["idle_price"]))
    assert found.cost == pytest.approx(actual - least, abs=1e-5)
    assert found.cost > 1e-4


def test_a_schedule_that_breaks_a_limit_has_no_excess(small, tmp_path):
    crowd = {"demand.count": 400, "stations.batteries": 400, "scheduler.method": "nearest"}
    _, summary, _, found = measured(small, tmp_path, crowd)
    assert summary["voltage_violations"] == 1
    assert found == [None]


def test_a_run_weighs_its_intervals_by_their_travel():
    assert summarise([Excess(1, 10, 2), Excess(1, 40, 3), None, None]) == {
        "excess": 0.04,
        "worst_excess": 0.1,
        "certified_excess": 0.1,
        "excess_cost": 2,
        "measured_share": 0.5,
    }
    assert summarise([Excess(1, 10, None), Excess(1, 40, 3)])["certified_excess"] is None
    assert summarise([Excess(0, 0, 0)])["excess"] is None
    assert set(summarise([]).values()) == {None}


def test_an_interval_whose_solve_fails_is_left_out_and_named(small, tmp_path, monkeypatch):
    scenario, _, decisions, _ = measured(small, tmp_path, {})
    starve_clarabel(monkeypatch)
    found = measure(scenario, decisions)
    assert (summarise(found)["excess"], summarise(found)["measured_share"]) == (None, 0)
    assert "leaves out 1 of 1 intervals, the first because at the utility, Clarabel" in failure_notes(found)[0]


@pytest.mark.parametrize(("second_min", "saving"), [(1380, 0.0), (1440, 0.01 * 10_000 / 28 - 0.02 * 2)])
def test_a_swap_that_raises_the_months_peak_is_charged_for_it(tmp_path, second_min, saving):
    """Only `a` has a demand charge. A swap there on 31 January pays for a peak that lasts until midnight.

    February has no peak yet, so 1% of a day's charge for 10 kW counts.
    """
    settings = {
        "grid": None,
        "tariff": {"energy": 0.1},
        "stations__1__demand_per_kw": 1000,
        "time": {"start": "2026-01-31T00:00:00", "interval_min": 60, "intervals": 29 * 24},
        "scheduler__method": "nearest",
    }
    out = town.run(tmp_path, [(0, 4, 0, 0.5), (second_min, 4, 0, 0.5)], **settings)
    _, second = measure(runs.stored_scenario(out), LogReader(out))
    assert second.cost == pytest.approx(saving, abs=1e-5)

import numpy as np
import pytest

from scenarios.reading.load import load
from sim.sizing import days
from sim.sizing.design import charged_with
from sim.world.station import first_lacking_kwh
from tests import small


@pytest.mark.parametrize(
    ("trace", "settings", "hours"),
    [
        ([(600, 0, 0, 0.5)], {}, 24),
        ([(0, 0, 0, 0.5), (1500, 0, 0, 0.5)], {}, 48),
        ([(10, 0, 0, 0.5)], {"time__intervals": 8}, 2),
        (None, {"demand__per_hour": 1, "demand__hours": 5}, 5),
        (None, {"demand__per_hour": 1}, 24),
    ],
)
def test_the_demand_repeats_after_the_set_length_or_after_whole_days(tmp_path, trace, settings, hours):
    assert days.period_s(small.scenario(tmp_path, trace, **settings)) == 3600 * hours


def test_another_day_of_generated_demand_is_the_scenario_with_that_seed(tmp_path):
    scenario = small.scenario(tmp_path, demand__per_hour=20, time__intervals=8)
    found, wanted = days.another_day(scenario, 9).demand, load(scenario.source.override({"seed": 9})).demand
    assert (found.time_s.tolist(), found.xy_km.tolist()) == (wanted.time_s.tolist(), wanted.xy_km.tolist())


def test_a_redrawn_trace_keeps_its_rush_and_varies_as_a_poisson_count_does(tmp_path):
    trace = [(60 + n / 10, 1, 0, 0.5) for n in range(100)] + [(600, 9, 0, 0.2)]
    scenario = small.scenario(tmp_path, trace)
    drawn = [days.another_day(scenario, seed).demand for seed in range(300)]
    counts = [len(demand) for demand in drawn]
    assert (np.mean(counts), np.var(counts)) == (pytest.approx(101, rel=0.02), pytest.approx(101, rel=0.25))
    for demand in drawn:
        minutes, in_the_rush = demand.time_s / 60, demand.xy_km[:, 0] == 1
        assert (np.diff(minutes) >= 0).all()
        assert np.where(in_the_rush, (minutes >= 60) & (minutes <= 85), (minutes >= 585) & (minutes <= 600)).all()
        assert (demand.soc == np.where(in_the_rush, 0.5, 0.2)).all()


def test_a_station_starts_with_as_many_full_batteries_as_leave_it_lacking_enough(tmp_path):
    scenario, design = small.scenario(tmp_path, [(0, 0, 0, 0.5)]), np.full((3, 2), 10)
    for lacking_kwh in (25, 60, 61, 150):
        depleted = 10 - charged_with(scenario, design, np.full(2, lacking_kwh))[0]
        assert sum(first_lacking_kwh(depleted - 1, 40)) < lacking_kwh <= sum(first_lacking_kwh(depleted, 40))
    assert charged_with(scenario, design, np.array([0, 1000])).tolist() == [10, 0]

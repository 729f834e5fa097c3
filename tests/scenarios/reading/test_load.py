from datetime import datetime

import pytest

from online.errors import InputError
from scenarios import bundled
from scenarios.parties import build_utility
from scenarios.reading.check import cautions, check_limits, load_for_any_command
from scenarios.reading.load import load
from scenarios.reading.source import Source
from tests import small

ONE = [(0, 1, 0, 0.5)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"network__los": 0.1}, r"unknown key network\.los; did you mean loss\?"),
        ({"fleet__loss": 0.1}, r"did you mean network\.loss\?"),
        ({"netwrok__loss": 0.1}, r"did you mean network\?"),
        ({"stations__2__bateries": 1}, r"stations\.2\.bateries; did you mean batteries\?"),
        ({"network__loss": 30}, r"network\.loss: should be less than or equal to 1 \(it is 30\)"),
        ({"seed": "1"}, "seed: should be a valid integer"),
        ({"format": 2}, "format 2 needs a newer gridswap"),
        ({"grid__feeder": None}, r"grid\.feeder is missing"),
        ({"stations": None}, "stations is missing"),
        ({"demand__trace": None}, "exactly one of trace, per_hour and count"),
        ({"demand__area": [0, 0, 1, 1]}, "area has no effect without per_hour or count"),
        ({"stations__1__charged": 6}, r"stations\.1: charged \(6\) is above batteries \(5\)"),
        ({"stations__2__bus": 9}, r"stations\.2: bus 9 is not on the feeder"),
        ({"stations__id": "a"}, "the id 'a' is used twice"),
        ({"stations__2__x_km": None}, "station 'b' needs x_km and y_km"),
        ({"scheduler__method": "duel"}, r"did you mean dual\?"),
        ({"time__zone": "Berlin"}, "Europe/Berlin"),
        ({"grid__v_min_pu": 1.1}, r"v_min_pu \(1\.1\) is above v_max_pu"),
        ({"generators": [{"bus": 1, "cost": [-1, 0]}]}, "convex"),
        ({"faults__station_outages": [{"station": "c"}]}, "no station 'c'"),
    ],
)
def test_a_bad_key_is_named_with_its_cause(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        small.scenario(tmp_path, ONE, **settings)


@pytest.mark.parametrize("name", [name for name in bundled.scenarios() if name not in ("manhattan", "city")])
def test_bundled_scenarios_load_with_nothing_to_warn_of(name):
    scenario = load(Source.read(name))
    assert scenario.config.description
    assert [*scenario.notes, *cautions(scenario), *check_limits(scenario)] == []


@pytest.mark.parametrize("name", ["manhattan", "city"])
def test_real_data_is_asked_for_by_its_command(name, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDSWAP_DATA", str(tmp_path))
    with pytest.raises(InputError, match="gridswap fetch"):
        load(Source.read(name))


def test_a_trace_starts_the_run_at_its_first_interval(tmp_path):
    scenario = small.scenario(tmp_path, [("2024-07-01 08:37", 1, 0)], header="time,x_km,y_km")
    assert (scenario.calendar.start, scenario.intervals) == (datetime(2024, 7, 1, 8, 30), None)
    assert scenario.demand.time_s.tolist() == [420]


def test_listed_generators_replace_the_feeders_own_but_for_its_supply(tmp_path):
    feeder = small.scenario(
        tmp_path, ONE, grid__feeder="sce56-paper", generators=[{"bus": 7, "p_max_mw": 2}]
    ).feeder
    assert {str(gen.bus): gen.p_max_mw for gen in feeder.generators} == {"7": 2, "1": 4}


def test_a_trace_without_times_is_good_for_solve_alone(tmp_path):
    source = Source.read(small.write(tmp_path, [(1, 0)], header="x_km,y_km"))
    assert "`solve` can use this scenario, but not `run`" in load_for_any_command(source).notes[-1]


@pytest.mark.parametrize("judge", [check_limits, build_utility])
def test_a_feeder_beyond_its_limits_names_the_limit_the_bus_and_the_key(tmp_path, judge):
    source = Source.read(small.write(tmp_path, ONE))
    (tmp_path / "grid/loads.csv").write_text("bus,load_mw,load_mvar\n3,0.45,0\n")  # 0.9 * 0.1 = 0.2 * 0.45
    with pytest.raises(InputError, match=r"bus 3 is at 0\.9000 p\.u\., below its limit of 0\.95; grid\.v_min_pu"):
        judge(load(source))
    judge(load(source.override({"grid.v_min_pu": 0.89})))


def test_limits_broken_at_the_peak_alone_are_a_warning(tmp_path):
    (tmp_path / "p.csv").write_text("time,load_scale\n00:00,1\n18:00,600\n")
    [warning] = check_limits(small.scenario(tmp_path, ONE, grid__profile="p.csv"))
    assert warning.startswith("with no EV at all, bus 2")


def test_the_refusal_says_when_the_feeders_generators_were_replaced():
    source = Source.read("paper-i").override({"generators": [{"bus": 1.0, "p_max_mw": 4}]})
    with pytest.raises(InputError, match=r"with \[\[generators\]\] in place of its own, sce56-paper breaks"):
        check_limits(load(source))


def test_a_load_above_all_generation_needs_no_solver_to_refuse():
    with pytest.raises(InputError, match=r"above the 11\.5 MW that its generators can give"):
        check_limits(load(Source.read("paper-i").override({"grid.load_scale": 3})))


@pytest.mark.parametrize(
    ("trace", "settings", "caution"),
    [
        ([], {}, "there is no request at all"),
        ([(1, 1, 0, 0.5), (14, 1, 0, 0.5)], {"fleet__patience_min": 5}, "1 requests will give up"),
        ([*ONE, (400 * 1440, 1, 0, 0.5)], {}, "there is no request for 400 days"),
        (ONE, {"stations__chargers": 1}, "immediate charging asks the utility for one more charger"),
    ],
)
def test_what_is_seldom_meant_gets_a_caution(tmp_path, trace, settings, caution):
    [found] = cautions(small.scenario(tmp_path, trace, **settings))
    assert found.startswith(caution)

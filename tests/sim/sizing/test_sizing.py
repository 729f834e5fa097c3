"""Whole sizings of the small town, through the command."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from gridswap._cli import main
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.report import read_page
from sim.sizing import search
from sim.sizing.target import Target
from tests import small
from tests.sim.studies.test_sweep import cluster

NEAR_B = {"demand": {"per_hour": 12, "hours": 4, "area": [9, -1, 11, 1]}, "fleet__charge_kw": 40}
"""Twelve swaps an hour of about 26 kWh each need some 315 kW, all at `b`."""
RUSH = {**NEAR_B, "demand__per_hour": [12, 12, 0, 0, 0, 0] * 4, "demand__hours": 6}


@pytest.fixture
def size(tmp_path, monkeypatch, capsys):
    """Gives the exit code, the JSON document if there is one, and standard error."""
    monkeypatch.chdir(tmp_path)

    def call(*options, trace=None, scenario=None, workers=("--jobs=1",), **settings):
        scenario = scenario or small.write(tmp_path / "town", trace, **settings)
        usual = ["--served=0.95", "--p95-wait-min=25", "--out=out", "--seeds=3", "--json", *workers]
        monkeypatch.setattr(sys, "argv", ["gridswap", "size", str(scenario), *usual, *options])
        with pytest.raises(SystemExit) as ended:
            main()
        printed, errors = capsys.readouterr()
        return ended.value.code or 0, printed and json.loads(printed), errors

    return call


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "settings", "words"),
    [
        (["--p95-wait-min=10"], {}, 'with scheduler.answer = "at_once" it is 3.0 min'),
        (["--p95-wait-min=2"], {"scheduler__answer": "at_once"}, "the wait is 3.0 min: the drive"),
        ([], {"faults__no_show": 0.1}, "10.00% are no-shows"),
        ([], {"demand__area": [5, 0, 5, 0], "demand__soc": 0.01}, "100.00% have no station in range"),
        ([], {"time__intervals": 4}, "come after the last of time.intervals"),
        ([], {"stations__connection_kw": 50}, "all connections give 100 kW"),
    ],
)
def test_what_no_hardware_can_reach_is_named_before_any_run(size, options, settings, words):
    demand = {"per_hour": 12, "hours": 1, "area": [0, 0, 0, 0]}
    code, found, errors = size(*options, grid=None, demand=demand, **settings)
    assert (code, found["status"], found["runs"], found["capital_cost"]) == (1, "unreachable", 0, None)
    assert words in errors
    assert not Path("out/scenario.toml").exists()
    assert any(words in warning for warning in read_page(Path("out")).warnings)


@pytest.mark.parametrize(
    ("options", "settings", "words"),
    [
        (["--served=99"], {}, "--served 99: it is a share"),
        (["--p95-wait-min=nan"], {}, "--p95-wait-min nan"),
        (["--seeds=1"], {}, "--seeds 1"),
        (["--cluster=tcp://127.0.0.1:1"], {}, "--jobs or --cluster, not both"),
        (["--set=capital.bay=0"], {}, "capital.bay"),
        ([], {"demand__per_hour": 0}, "there is no request"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(size, options, settings, words):
    code, _, errors = size(*options, grid=None, **NEAR_B | settings)
    assert (code, Path("out").exists()) == (2, False)
    assert words in errors


def test_nothing_is_overwritten_unasked_and_a_users_own_scenario_never(size):
    Path("out").mkdir()
    Path("out/scenario.toml").write_text("mine")
    hopeless = {"grid": None, "faults__no_show": 1, **NEAR_B}
    assert size("--force", **hopeless)[0] == 2
    assert Path("out/scenario.toml").read_text() == "mine"
    assert [size("--out=new", *more, **hopeless)[0] for more in ([], [], ["--force"])] == [1, 2, 1]


@pytest.mark.slow
def test_the_sized_scenario_stands_alone_and_serves_its_trace_for_days_on_end(size, tmp_path):
    draws = np.random.default_rng(5)
    day = [(minute, draws.uniform(-1, 1), 0, 0.4) for minute in np.sort(draws.uniform(0, 1440, 50))]
    settings = {"stations__batteries": 200, "fleet__charge_kw": 20, "capital__charger": 50_000}
    code, found, errors = size(trace=day, **settings)
    assert (code, found["status"], found["redrawn"]) == (0, "confirmed", True)
    assert "redraw its requests" in errors
    searched = {seed for attempt in found["tried"][:-1] for seed in attempt["seeds"]}
    assert len(set(found["confirmation"]["seeds"]) - searched) in (6, 12)
    # The day needs 50 times 24 kWh, which is more than two chargers give. Dear as they are, it gets a third.
    assert found["stations"][0]["chargers"] >= 3
    assert [figure.name for figure in read_page(Path("out")).figures()] == ["capital", "cost-wait", "cost-served"]

    shutil.rmtree(tmp_path / "town")
    sized = Source.read(Path(shutil.move("out", tmp_path / "moved")) / "scenario.toml")
    summary = runs.run(load(sized), tmp_path / "once")
    assert summary["p95_wait_min"] == found["confirmation"]["as_written"]["p95_wait_min"]
    small.write(tmp_path / "week", [(minute + 1440 * n, *rest) for n in range(5) for minute, *rest in day])
    summary = runs.run(load(sized.override({"demand.trace": tmp_path / "week/trace.csv"})), tmp_path / "days")
    assert (summary["service_rate"] >= 0.95, summary["p95_wait_min"] <= 25) == (True, True)


@pytest.mark.slow
def test_a_connection_that_is_too_small_is_named_with_the_power_that_is_needed(size):
    code, found, _ = size(grid=None, stations__b__connection_kw=150, **NEAR_B)
    (cause,) = found["causes"]
    assert (code, cause["kind"], cause["station"], cause["available_kw"]) == (1, "connection", "b", 150)
    assert cause["needed_kw"] == pytest.approx(315, rel=0.05)


@pytest.mark.slow
def test_batteries_make_up_for_a_connection_that_is_enough_on_average(size):
    free, limited = (size("--force", grid=None, stations__b__connection_kw=kw, **RUSH)[1] for kw in (None, 160))
    assert (limited["status"], limited["stations"][1]["peak_kw"] <= 160.001) == ("confirmed", True)
    assert limited["stations"][1]["batteries"] > free["stations"][1]["batteries"]


@pytest.mark.slow
def test_a_rush_that_the_feeder_cannot_carry_under_the_papers_rule_can_be_met_under_ceilings(size):
    code, found, errors = size(**RUSH)
    cause = found["causes"][0]
    assert (code, found["status"], cause["kind"], cause["station"]) == (1, "unreachable", "feeder", "b")
    assert cause["available_kw"] == pytest.approx(237.5, abs=0.5)
    assert "however many batteries are full" in errors
    assert size("--force", "--set=scheduler.answer=at_once", **RUSH)[0] == 0


@pytest.mark.slow
def test_lost_messages_are_named(size):
    code, _, errors = size(grid=None, faults={"blackouts": [{"share": 0.3}]}, **NEAR_B)
    assert code == 1
    assert "are never heard" in errors


@pytest.mark.slow
def test_a_design_that_fails_its_confirmation_grows_and_meets_other_fresh_seeds(size, monkeypatch):
    monkeypatch.setattr(
        search.Search, "_cut_down", lambda _, design: np.ceil(design * [[0.7], [1], [1]]).astype(int)
    )
    code, found, _ = size(grid=None, **RUSH)
    first, *_, last = (attempt for attempt in found["tried"] if attempt["purpose"] == "confirmation")
    assert (code, first["sure"], last["sure"]) == (0, False, True)
    assert last["capital_cost"] > first["capital_cost"]
    assert set(first["seeds"]).isdisjoint(last["seeds"])


@pytest.mark.slow
def test_a_design_that_is_never_confirmed_is_not_passed_off_as_a_result(size, monkeypatch):
    misses = Target.misses
    monkeypatch.setattr(Target, "misses", lambda *a, strictly=False: ["wait"] if strictly else misses(*a))
    code, found, errors = size("--seeds=2", grid=None, **RUSH)
    assert (code, found["status"], found["stations"], found["capital_cost"]) == (1, "unconfirmed", [], None)
    assert "no design was confirmed" in errors
    assert not Path("out/scenario.toml").exists()


@pytest.mark.slow
def test_where_the_model_finds_nothing_real_runs_alone_find_a_design(size, monkeypatch):
    by_model = size(grid=None, **RUSH)[1]["capital_cost"]
    monkeypatch.setattr(search.Descent, "cheapest", lambda *_: None)
    code, found, _ = size("--force", grid=None, **RUSH)
    assert (code, found["tried"][0]["purpose"]) == (0, "probe")
    assert found["capital_cost"] < min(1.5 * by_model, found["tried"][0]["capital_cost"])


class Broken:
    async def schedule(self, session):
        raise RuntimeError("a bug in the method")


@pytest.mark.slow
def test_a_run_that_fails_stops_the_sizing(size, monkeypatch):
    monkeypatch.setitem(sys.modules, "broken", sys.modules[__name__])
    code, found, errors = size("--method=broken:Broken", grid=None, **RUSH)
    assert (code, found["status"]) == (1, "failed")
    assert "a bug in the method" in errors


@pytest.mark.slow
def test_local_workers_and_a_cluster_give_the_same_result_even_from_the_folder_that_is_replaced(size, tmp_path):
    settings = {"grid": None, "tariff": {"energy": 0.2}, "scheduler__charging": "planned", **RUSH}
    alone = size("--seeds=2", **settings)[1]
    again = {"scenario": "out/inputs/scenario.toml"}
    with cluster(tmp_path / "workers", 1) as address:
        for workers in ("--jobs=2", f"--cluster={address}"):
            found = size("--seeds=2", "--force", workers=[workers], **again)[1]
            assert (found["status"], found["tried"]) == ("confirmed", alone["tried"])


@pytest.mark.slow
def test_a_trace_of_one_request_is_sized_although_some_redrawn_days_are_empty(size):
    code, found, _ = size(trace=[(5, 0, 0, 0.5)], grid=None, stations=[{"id": "a", "x_km": 0, "y_km": 0}])
    assert (code, found["stations"][0]["bays"], found["stations"][0]["batteries"] <= 4) == (0, 1, True)

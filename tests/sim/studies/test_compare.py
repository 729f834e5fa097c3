import csv
import json
import sys

import pytest
import tomli_w
from typer.testing import CliRunner

import gridswap
from gridswap._cli import app, main
from online.errors import InputError
from online.operator.methods import plugged
from scenarios.reading.load import load
from sim import runs
from sim.studies.compare import compare

QUICK = {"bound": False}


class Broken:
    async def schedule(self, session):
        raise ZeroDivisionError("planted")


def test_each_folder_is_the_run_that_its_method_gives_alone(small, tmp_path):
    found = compare(small, {"scheduler.method": ["dual", "nearest"]}, tmp_path / "both")
    runs.run(load(small.override({"scheduler.method": "nearest"})), tmp_path / "alone")
    for name in ("requests.csv", "intervals.csv", "stations.csv", "summary.json"):
        assert (tmp_path / "both/nearest" / name).read_bytes() == (tmp_path / "alone" / name).read_bytes()
    assert found == json.loads((tmp_path / "both/compare.json").read_text())
    dual, nearest = csv.DictReader((tmp_path / "both/compare.csv").read_text().splitlines())
    assert (dual["label"], dual["served"], dual["unserved_by_reason.turned_away"]) == ("dual", "24", "0")
    assert int(nearest["unserved_by_reason.turned_away"]) == 24 - int(nearest["served"]) > 0
    assert found["lower_bound"]["net_cost"] <= min(float(dual["net_cost"]), float(nearest["net_cost"])) + 1e-6


def test_a_failed_run_is_recorded_and_the_next_goes_on(small, tmp_path):
    with plugged({"object:Broken": Broken}):
        broken, nearest = compare(small, {"scheduler.method": ["object:Broken", "nearest"]}, tmp_path, **QUICK)[
            "runs"
        ]
    assert broken["error"].startswith("ZeroDivisionError: planted (test_compare.py, line")
    assert nearest["summary"]["requests"] == 24


def test_what_run_would_refuse_is_refused_before_anything_is_written(small, tmp_path):
    with pytest.raises(InputError, match="limits"):
        compare(small, {"grid.load_scale": [9, 1]}, tmp_path / "out", **QUICK)
    assert not (tmp_path / "out").exists()


def test_names_cannot_leave_the_folder_and_force_keeps_the_users_files(small, tmp_path):
    source, out = small.override({"scheduler.method": "nearest"}), tmp_path / "out"
    found = compare(source, {"description": ["../Inputs", "=1+1"]}, out)
    assert [run["folder"] for run in found["runs"]] == ["Inputs-2", "1+1"]
    assert "differ in description" in found["lower_bound"]["why_not"]
    assert ",'=1+1," in (out / "compare.csv").read_text()
    (out / "1+1/mine.txt").write_text("keep")
    with pytest.raises(InputError, match="--force"):
        compare(source, {"network.loss": [0]}, out, **QUICK)
    with pytest.raises(InputError, match="holds a run, not a comparison"):
        compare(source, {"network.loss": [0]}, out / "1+1", force=True, **QUICK)
    compare(source, {"network.loss": [0]}, out, force=True, **QUICK)
    assert {path.name for path in out.iterdir()} == {"0", "1+1", "inputs", "compare.csv", "compare.json"}
    assert [path.name for path in (out / "1+1").iterdir()] == ["mine.txt"]


def test_the_command_sets_service_and_waits_beside_cost(tmp_path, monkeypatch, capsys):
    words = "compare lossy --set demand.count=8 --methods relaxed,nearest --no-bound --out"
    monkeypatch.setattr(sys, "argv", ["gridswap", *words.split(), str(tmp_path)])
    with pytest.raises(SystemExit, match="0"):
        main()
    header, relaxed, *_ = capsys.readouterr().out.splitlines()
    summary = json.loads((tmp_path / "relaxed/summary.json").read_text())
    assert header.split()[:6] == ["Served", "Wait", "min", "p95", "min", "Cost"]
    assert relaxed.split()[:5] == [
        "relaxed",
        "100.0%",
        f"{summary['mean_wait_min']:.1f}",
        f"{summary['p95_wait_min']:.1f}",
        f"{summary['cost']:.2f}",
    ]
    assert all((tmp_path / name / "report.html").is_file() for name in (".", "relaxed", "nearest"))


def test_method_takes_the_place_of_dual_among_the_defaults(tmp_path, monkeypatch, capsys):
    words = "compare lossy --set demand.count=4 --method benders --no-bound --no-report --json --out"
    monkeypatch.setattr(sys, "argv", ["gridswap", *words.split(), str(tmp_path)])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert [run["label"] for run in json.loads(capsys.readouterr().out)["runs"]] == [
        "benders",
        "relaxed",
        "nearest",
        "benders+at_once",
        "greedy",
    ]


def test_the_bound_and_the_excess_are_not_claimed_for_a_run_that_answers_at_once(tmp_path, monkeypatch, capsys):
    words = "compare lossy --set demand.count=4 --methods dual+at_once,dual --no-report --out"
    monkeypatch.setattr(sys, "argv", ["gridswap", *words.split(), str(tmp_path)])
    with pytest.raises(SystemExit, match="0"):
        main()
    printed = capsys.readouterr().out
    assert "it does not bound dual+at_once" in printed
    assert "Cost $" not in printed
    at_once, by_interval = csv.DictReader((tmp_path / "compare.csv").read_text().splitlines())
    for name in ("excess", "measured_share", "gap_bound", "certified_share"):
        assert (bool(by_interval[name]), at_once[name]) == (True, "")
    columns = list(at_once)
    assert columns[columns.index("error") + 1] == "answer"


def test_there_is_no_bound_if_every_run_answers_at_once(small, tmp_path):
    bound = compare(small, {"scheduler.method": ["greedy"]}, tmp_path)["lower_bound"]
    assert bound["net_cost"] is None
    assert "every run answers at once" in bound["why_not"]


class Idle:
    async def schedule(self, session):
        return gridswap.Schedule(0 * session.batch.first_choice - 1)


def test_the_bound_is_not_for_a_run_that_served_nobody(small, tmp_path):
    with plugged({"object:Idle": Idle}):
        both = compare(small, {"scheduler.method": ["object:Idle", "dual"]}, tmp_path / "both")
    alone = compare(small, {"scheduler.method": ["dual"]}, tmp_path / "alone")
    assert both["runs"][0]["summary"]["served"] == 0
    assert both["lower_bound"]["net_cost"] == pytest.approx(alone["lower_bound"]["net_cost"], rel=0.01)


def test_there_is_no_excess_where_time_has_a_price(small, tmp_path):
    free, priced = compare(small, {"fleet.time_cost_per_h": [0, 15]}, tmp_path, **QUICK)["runs"]
    assert (free["summary"]["excess"] is None, priced["summary"]["excess"] is None) == (False, True)


def test_the_api_has_the_command_s_default_methods(tmp_path):
    found = gridswap.compare(gridswap.load("lossy", {"demand.count": 4}), tmp_path, bound=False, report=False)
    assert list(found.runs) == ["dual", "relaxed", "nearest", "dual+at_once", "greedy"]
    requests = found.runs["greedy"].requests()
    assert (requests["swapped_at"] - requests["arrived_at"]).dt.total_seconds().min() > 0


@pytest.mark.parametrize(("length", "is_said"), [({"time": {"intervals": 2}}, True), ({"hours": 0.5}, False)])
def test_it_is_said_if_only_some_runs_could_take_in_the_last_requests(tmp_path, length, is_said):
    stations = [{"id": "a", "bus": 5, "x_km": 0, "y_km": 0, "batteries": 40}]
    demand = {"per_hour": 30, "area": [0, 0, 1, 1]} | ({} if is_said else length)
    town = {"grid": {"feeder": "sce56-paper"}, "stations": stations, "demand": demand} | (
        length if is_said else {}
    )
    (tmp_path / "town.toml").write_text(tomli_w.dumps(town))
    words = ["--methods=dual,dual+at_once", "--no-report", "--no-bound", f"--out={tmp_path / 'out'}"]
    said = CliRunner().invoke(app, ["compare", str(tmp_path / "town.toml"), *words], catch_exceptions=False).output
    assert ("came after the last interval opened" in said) == is_said
    served = {run.summary["served"] for run in gridswap.open_results(tmp_path / "out").runs.values()}
    assert len(served) == 1 + is_said

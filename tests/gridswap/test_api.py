import asyncio
import inspect
import re
import subprocess
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridswap

MANUAL = (Path(__file__).parents[2] / "docs/api.md").read_text(encoding="utf-8")
SMALL = {"demand.count": 12, "network.loss": 0, "network.late": 0}


class FirstFew:
    """Serves `limit` EVs, and fewer each time that it is used again."""

    def __init__(self, limit=5):
        self.limit = limit

    async def schedule(self, session):
        station = session.batch.first_choice.copy()
        station[self.limit :] = gridswap.NONE
        self.limit -= 1
        return gridswap.Schedule(station)


@pytest.fixture(scope="module")
def small():
    return gridswap.load("lossy", SMALL)


def test_the_manual_lists_every_name_and_no_other():
    listed = re.findall(r"^\| `gridswap\.(\w+)(\(.*?\))?`", MANUAL, re.MULTILINE)
    assert sorted(name for name, _ in listed) == sorted(gridswap.__all__)
    assert {name for name in vars(gridswap) if not name.startswith("_")} == set(gridswap.__all__)
    for name, arguments in listed:
        if inspect.isfunction(call := getattr(gridswap, name)):
            assert re.findall(r"(\w+)(?:=\w+)?", arguments) == list(inspect.signature(call).parameters)


@pytest.mark.parametrize("name", [name for name in gridswap.__all__ if name[1].islower() and name[0].isupper()])
def test_the_manual_names_every_member(name):
    kind = getattr(gridswap, name)
    members = {*vars(kind), *(field.name for field in (fields(kind) if is_dataclass(kind) else ()))}
    assert [member for member in members if member[0] != "_" and not re.search(rf"`{member}[`(]", MANUAL)] == []


def test_importing_it_loads_nothing_heavy():
    heavy = "{'cvxpy', 'scipy', 'pandas', 'matplotlib', 'trio', 'pydantic', 'sim'}"
    code = f"import sys, gridswap; print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_scenario_survives_a_trip_through_a_dict(tmp_path, monkeypatch):
    day = gridswap.load("day", {"network.loss": np.float64(0.5), "network.delay_p99_ms": None})
    monkeypatch.chdir(tmp_path)
    tables = gridswap.load(day.to_dict()).to_dict()
    assert tables["network"] == {"loss": 0.5, "delay_ms": 80}
    assert Path(tables["grid"]["profile"]).is_file()
    tables["network"]["loss"] = 2
    assert day.to_dict()["network"]["loss"] == 0.5
    with pytest.raises(gridswap.InputError, match=r"network\.loss"):
        gridswap.load(tables)


def test_a_method_is_a_name_a_class_or_an_instance(small):
    given = FirstFew(3)
    solutions = [gridswap.solve(small, method=method) for method in ("relaxed", FirstFew, given, given)]
    assert [sum(solution.station_counts.values()) for solution in solutions] == [12, 5, 3, 3]
    assert solutions[3].method == "object:FirstFew"
    with pytest.raises(gridswap.InputError, match="give it again"):
        gridswap.solve(small, method="object:FirstFew")
    with pytest.raises(gridswap.InputError, match="async def schedule"):
        gridswap.solve(small, method=object)


def test_it_works_in_a_running_event_loop_with_a_class_from_a_cell(small, tmp_path):
    """As in a notebook, whose kernel runs each cell inside asyncio, in a module that cannot be imported."""
    cell = {"__name__": "__main__", "gridswap": gridswap}
    exec(inspect.getsource(FirstFew), cell)
    method = cell["FirstFew"]

    async def main():
        here = gridswap.compare(small, tmp_path / "a", methods=[method(2), method(4)], bound=False, report=False)
        aside = asyncio.to_thread(gridswap.sweep, small, tmp_path / "b", methods=[method], jobs=1, report=False)
        return here, await aside

    comparison, sweep = asyncio.run(main())
    assert comparison.table()["served"].to_dict() == {"object:FirstFew": 2, "object:FirstFew-2": 4}
    assert comparison.runs["object:FirstFew-2"].summary["served"] == 4
    assert sweep.table()["served"].tolist() == [5]
    assert sweep.figures()["wait"]._repr_png_().startswith(b"\x89PNG")
    assert [gridswap.open_results(tmp_path / name) for name in "ab"] == [comparison, sweep]


def test_frames_keep_ids_as_text_and_times_as_times(tmp_path):
    (trace := tmp_path / "trace.csv").write_text(
        "request,time,x_km,y_km\n007,2026-03-29T01:50,0,0\n=1+1,2026-03-29T03:05,4,4\n", encoding="utf-8"
    )
    stations = [{"id": "NA", "bus": 5, "x_km": 0, "y_km": 0}, {"id": "-x", "bus": 43, "x_km": 4, "y_km": 4}]
    tables = {"grid": {"feeder": "sce56-paper"}, "stations": stations, "demand": {"trace": trace}}
    run = gridswap.run(tables | {"time": {"zone": "Europe/Paris"}}, tmp_path / "run")
    requests = run.requests()
    assert requests[["request", "station"]].to_numpy().tolist() == [["007", "NA"], ["=1+1", "-x"]]
    assert requests["time"].diff()[1] == pd.Timedelta(minutes=15)  # the clocks went forward between them
    assert requests["time"][1].hour == 3
    assert run.stations()["committed"].sum() == run.intervals()["committed"].sum() == 2
    assert (run.folder / "report.html").is_file()


def test_replay_and_audit_notice_an_edited_record(small, tmp_path):
    run = gridswap.run(small, tmp_path / "run", report=False)
    assert gridswap.audit(run) == []
    assert gridswap.replay(run, tmp_path / "same", report=False).summary == run.summary
    silent = gridswap.replay(run.folder, tmp_path / "what-if", settings={"network.loss": 1}, report=False)
    assert (silent.summary["requests"], silent.summary["served"]) == (12, 0)

    log = run.folder / "events.jsonl"
    log.write_text(re.sub(r'"available":\[200,', '"available":[999,', log.read_text()))
    assert gridswap.audit(run)
    with pytest.raises(RuntimeError, match="available"):
        gridswap.replay(run, tmp_path / "other", report=False)


def test_failures_and_mistakes_are_never_silent(small, tmp_path):
    with pytest.warns(UserWarning, match="1 of 1 runs failed"):
        failed = gridswap.sweep(small, tmp_path / "a", methods=[FirstFew("five")], jobs=1, report=False)
    assert failed.table()["error"][0].startswith("TypeError")
    with pytest.raises(gridswap.InputError, match="give a list"):
        gridswap.compare(small, tmp_path / "b", methods="dual")
    with pytest.raises(gridswap.InputError, match="not the folder"):
        gridswap.open_results(tmp_path)


def test_a_users_file_that_hides_a_package_is_named(tmp_path):
    (tmp_path / "scenarios.py").touch()
    done = subprocess.run([sys.executable, "-c", "import gridswap"], cwd=tmp_path, capture_output=True, text=True)
    assert "scenarios.py hides gridswap's package 'scenarios'" in done.stderr

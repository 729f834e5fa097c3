"""The auditor on folders that were edited, cut short or damaged. tests/faults plants bugs in the code instead."""

import ast
import csv
import json
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import sim.audit
from gridswap._cli import main
from online.errors import InputError
from sim.audit import audit
from sim.replay import replay
from tests import small

TRACE = [("=first", 0, 1, 0, 0.5), ("far", 0, 5, 40, 0.1), ("third", 1, 9, 0, 0.9), ("last", 900, 2, 0, 0.9)]


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """It has an idle stretch, which spans a change of the clocks."""
    time = {"start": "2026-03-28T18:00:00", "zone": "Europe/Berlin"}
    return small.run(tmp_path_factory.mktemp("record"), TRACE, header="request,time_min,x_km,y_km,soc", time=time)


@pytest.fixture
def out(record, tmp_path):
    return shutil.copytree(record, tmp_path / "out")


@pytest.fixture
def gridswap_audit(monkeypatch, capsys):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["gridswap", "audit", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code or 0, *capsys.readouterr()

    return call


def edit_table(out, table, change):
    rows = small.rows(out, table)
    header = list(rows[0])
    change(rows)
    with (out / f"{table}.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, header)
        writer.writeheader()
        writer.writerows(rows)


def test_a_sound_run_is_clean(record):
    result = audit(record)
    assert '"idle"' in (record / "events.jsonl").read_text()
    assert (result.violations, result.notes, result.finished) == ((), (), True)
    assert (result.requests, result.commits) == (4, 3)
    assert result.intervals == len(small.rows(record, "intervals")) > result.power_flows > 0


@pytest.mark.parametrize("table", ["requests", "intervals", "stations"])
def test_an_edit_to_any_column_is_caught(out, table):
    original = (out / f"{table}.csv").read_bytes()
    for column, cell in small.rows(out, table)[0].items():
        edited = cell.replace("T18", "T19") if "T18" in cell else f"{cell}x"
        with suppress(ValueError):
            edited = float(cell) + 1e-5
        edit_table(out, table, lambda rows, change={column: edited}: rows[0].update(change))
        (violation,) = audit(out).violations
        assert f"{table}.csv, line 2: {column} is" in violation.text
        (out / f"{table}.csv").write_bytes(original)


@pytest.mark.parametrize("table", ["requests", "intervals", "stations"])
@pytest.mark.parametrize("change", [list.pop, lambda rows: rows.append(rows[0]), list.reverse])
def test_rows_that_are_removed_added_or_moved_are_caught(out, table, change):
    edit_table(out, table, change)
    assert set(audit(out).counts) == {"records"}


def test_an_edit_to_the_summary_is_caught(out):
    summary = small.summary(out)
    for key in ("served", "cost", "mean_wait_min", "voltage_violations", "final_stored_kwh", "unserved_by_reason"):
        edited = {} if isinstance(summary[key], dict) else summary[key] + 0.01
        (out / "summary.json").write_text(json.dumps({**summary, key: edited}))
        assert [key in violation.text for violation in audit(out).violations] == [True]


@pytest.mark.parametrize("name", [*small.TABLES, "summary.json"])
def test_a_finished_run_needs_its_tables(out, name):
    (out / name).unlink()
    assert [violation.text.split(";")[0] for violation in audit(out).violations] == [f"{name} is missing"]


@pytest.mark.parametrize(
    ("event", "change", "check", "where"),
    [
        ("decision", {"named": [[1]]}, "named", (0, "=first", "a")),
        ("decision", {"approved_mw": None}, "verified", (0, None, None)),
        ("decision", {"rounds": 31}, "deadline", (0, None, None)),
        ("decision", {"released": [1]}, "reservation", (0, "far", None)),
        ("requests", {"range_km": [0.5, 25]}, "range", (0, "=first", "a")),
        ("requests", {"x_km": [1, 6]}, "records", (None, "far", None)),
        ("messages", {"counts": {"commits_not_in_journal": 1}}, "reservation", (0, None, None)),
        ("interval", {"depleted": [1, 1]}, "batteries", (0, None, "b")),
        ("interval", {"voltage_pu": [1, 1, 0.99]}, "voltage", (0, None, None)),
        ("idle", {"state": [0]}, "deadline", None),
        ("start", {"sees_positions": True}, "named", (None, None, None)),
        ("start", {"seed": 2}, "records", (None, None, None)),
    ],
)
def test_a_violation_says_where_it_is(out, event, change, check, where):
    small.edit_log(out, event, lambda values: values.update(change))
    first = next(violation for violation in audit(out).violations if violation.check == check)
    assert where in (None, (first.interval, first.request, first.station))


def test_a_request_of_the_trace_that_the_log_lacks_is_caught(out):
    with next((out / "inputs").rglob("trace.csv")).open("a") as file:
        file.write("forgotten,901,2,0,0.9\n")
    assert audit(out).counts == {"outcome": 1}


def test_a_what_if_is_held_to_its_recorded_requests(record, tmp_path):
    replay(record, tmp_path / "what-if", {"fleet.full_range_km": 900, "scheduler.method": "nearest"})
    assert audit(tmp_path / "what-if").violations == ()


def test_a_log_cut_anywhere_is_checked_as_far_as_it_goes(out):
    log = (out / "events.jsonl").read_bytes()
    for size in range(len(log) - 1, log.index(b"\n"), -len(log) // 12):
        os.truncate(out / "events.jsonl", size)
        result = audit(out)
        assert (result.violations, result.finished) == ((), False)
        assert "unfinished" in result.notes[-1]


def test_a_violation_in_an_interval_that_never_closed_is_found(out):
    small.edit_log(out, "decision", lambda decision: decision.update(named=[[]]))
    log = (out / "events.jsonl").read_text()
    (out / "events.jsonl").write_text(log[: log.index('"messages"')])
    assert audit(out).counts == {"named": 1}


@pytest.mark.parametrize("value", [None, "text", [[]], -1, [7, 7, 7]])
def test_a_damaged_field_is_a_violation_or_is_refused_by_line(out, value):
    log = (out / "events.jsonl").read_bytes()
    for field in ("station", "available", "load_mw", "committed_s", "full", "in_service", "interval"):
        small.edit_log(out, "decision", lambda decision, change={field: value}: decision.update(change))
        try:
            verdict = audit(out).counts
        except InputError as error:
            verdict = "events.jsonl, line 3: damaged" in str(error)
        assert verdict, field
        (out / "events.jsonl").write_bytes(log)


def test_the_command_exits_with_0_1_or_2(out, gridswap_audit, tmp_path):
    code, text, _ = gridswap_audit(out)
    assert (code, text.split()[-1]) == (0, "clean")
    edit_table(out, "requests", lambda rows: rows[1].update(outcome="served"))
    code, text, _ = gridswap_audit(out)
    assert code == 1
    assert "request far: requests.csv, line 3: outcome is 'served', and the log gives 'out_of_range'" in text
    code, text, _ = gridswap_audit(out, "--json")
    assert (code, json.loads(text)["clean"], json.loads(text)["violations"][0]["request"]) == (1, False, "far")
    code, text, error = gridswap_audit(tmp_path / "nowhere", "--json")
    assert (code, text, "not a run's folder" in error) == (2, "", True)


def test_it_shares_only_readers_and_records_with_the_rest():
    allowed = ("sim.audit", "sim.records.log", "sim.records.folder", "online.arrays", "online.errors")
    allowed += (
        "scenarios.reading",
        "scenarios.scenario",
        "scenarios.tariff",
        "scenarios.calendar",
        "scenarios.demand",
    )
    allowed += ("online.utility.balanced.feeder", "online.utility.grid", "sim.records.release")
    allowed += tuple(f"online.utility.unbalanced.{name}" for name in ("feeder", "engine", "pool"))
    trees = [ast.parse(path.read_text()) for path in Path(sim.audit.__file__).parent.glob("*.py")]
    modules = {node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    ours = {module for module in modules if module.startswith(("sim", "online", "scenarios"))}
    assert ours
    assert not {module for module in ours if not module.startswith(allowed)}

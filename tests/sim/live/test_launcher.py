"""One run of the real processes, with kills, and all that can be asked of its folder."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import trio
from typer.testing import CliRunner

from gridswap._cli import app
from online.errors import InputError
from online.service import access
from sim.audit import audit
from sim.live import launcher
from sim.records.log import LogReader
from sim.replay import replay
from tests.online.service.rig import TOWN

SCENARIO = """
time = { interval_min = 15, intervals = 10 }
grid.feeder = "sce56-paper"
stations = [
    { id = "west", bus = 5, x_km = 1.0, y_km = 1.0, batteries = 30 },
    { id = "east", bus = 31, x_km = 3.0, y_km = 1.0, batteries = 30 },
]
fleet = { charge_kw = 20, patience_min = 120 }
demand = { per_hour = 24, area = [0, 0, 4, 2] }
network = { loss = 0.3, delay_ms = 80, duplicate = 0.05 }
faults.no_show = 0.1
scheduler.hold_min = 45
"""


AT_ONCE = (
    SCENARIO.replace("charge_kw = 20", "charge_kw = 20, time_cost_per_h = 15") + 'scheduler.answer = "at_once"'
)
NO_GRID = (
    SCENARIO.replace('grid.feeder = "sce56-paper"', "tariff = { energy = 0.2, demand_per_kw = 12 }")
    .replace("bus = 5", "connection_kw = 50")
    .replace("interval_min = 15", "interval_min = 20")
)


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(SCENARIO, id="interval", marks=pytest.mark.slow),
        pytest.param(AT_ONCE, id="at_once", marks=pytest.mark.slow),
        pytest.param(NO_GRID, id="no_grid", marks=pytest.mark.slow),
    ],
)
def run(tmp_path_factory, request):
    folder = tmp_path_factory.mktemp("live")
    (folder / "town.toml").write_text(request.param)
    tokens, children, open_process = [], [], trio.lowlevel.open_process

    def issue(*arguments):
        tokens.append(access.issue(*arguments))
        return tokens[-1]

    async def start(*arguments, **options):
        children.append(await open_process(*arguments, **options))
        return children[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(launcher, "issue", issue)
        patch.setattr(trio.lowlevel, "open_process", start)
        options = ["--out", str(folder / "run"), "--speed=750", "--kills=2", "--connections=3", "--json"]
        result = CliRunner().invoke(app, ["live", str(folder / "town.toml"), *options], catch_exceptions=False)
    return folder / "run", json.loads(result.stdout), tokens, children


def test_kills_leave_the_audit_clean(run):
    folder, summary, _, children = run
    found = audit(folder)
    # Whether a process gets the processor in time is up to the machine. test_loop.py checks the margin.
    assert [str(v) for v in found.violations if "after its deadline" not in v.text] == []
    assert summary["violations"] == [str(v) for v in found.violations]
    assert summary["kills"] == ({"coordinator": 2} if summary["bill"] else {**summary["kills"], "coordinator": 1})
    assert found.finished
    assert summary["served"] > 0
    assert 0.2 < summary["messages"]["lost"] / summary["messages"]["sent"] < 0.4
    assert len(children) == 1 + len(summary["kills"]) + sum(summary["kills"].values())
    assert None not in [child.returncode for child in children]


def test_the_stations_reported_the_stock_of_the_world_in_the_log(run):
    full, compared = [30, 30], 0
    for event in LogReader(run[0]):
        if event["event"] == "decision" and not event["silent"]:
            assert event["full"] == full
            compared += 1
        full = event["full"] if event["event"] == "interval" else full
    assert compared


def test_no_token_is_in_the_folder_or_among_the_arguments(run):
    folder, summary, tokens, children = run
    seen = [path.read_bytes().decode("latin-1") for path in folder.rglob("*") if path.is_file()]
    seen += [json.dumps(summary), *(str(child.args) for child in children)]
    assert len(tokens) == (2 if summary["bill"] else 3)
    assert not [token for token in tokens for text in seen if token in text]


@pytest.fixture
def moved(run, tmp_path):
    return shutil.copytree(run[0], tmp_path / "moved", ignore=shutil.ignore_patterns(launcher.WORK))


def test_a_replay_needs_no_journal_and_gives_the_same_bytes(moved, tmp_path):
    assert replay(moved, tmp_path / "again").divergence is None
    for name in ("requests.csv", "intervals.csv", "stations.csv", "summary.json"):
        assert (tmp_path / "again" / name).read_bytes() == (moved / name).read_bytes()


def test_a_replay_names_a_decision_that_the_tapes_do_not_give(moved, tmp_path):
    events = list(LogReader(moved))
    decisions = [event for event in events if event["event"] in ("decision", "answer")]
    decision = next(event for event in decisions if max(event["station"], default=-1) >= 0)
    i = decision["station"].index(max(decision["station"]))
    decision["station"][i] = 1 - decision["station"][i]
    (moved / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    divergence = replay(moved, tmp_path / "again").divergence
    assert divergence.startswith(f"interval {decision['interval']}, {decision['event']}.station[{i}]")


def test_a_run_that_was_stopped_replays_as_far_as_it_went(moved, tmp_path):
    lines = (moved / "events.jsonl").read_text().splitlines(keepends=True)
    closing = [i for i, line in enumerate(lines) if json.loads(line)["event"] == "interval"]
    (moved / "events.jsonl").write_text("".join(lines[: closing[-2] + 1]))
    done = replay(moved, tmp_path / "again")
    assert (done.divergence, done.summary["intervals"], done.summary["complete"]) == (None, 9, False)


def test_a_what_if_simulates_the_same_requests(moved, tmp_path):
    assert replay(moved, tmp_path / "nearest", {"scheduler.method": "nearest"}).what_if
    then, now = (csv.reader((f / "requests.csv").read_text().splitlines()) for f in (moved, tmp_path / "nearest"))
    assert [row[:2] for row in now] == [row[:2] for row in then]


def test_it_has_a_report(run):
    assert "east" in (run[0] / "report.html").read_text()


def test_serve_needs_no_feeder_and_no_demand_and_stops_cleanly(tmp_path):
    (tmp_path / "town.toml").write_text(TOWN)
    command = [sys.executable, "-m", "sim", "serve", tmp_path / "town.toml", "--port=0", "--until-eof"]
    command += ["--set=grid.feeder=missing.m", "--set=demand.trace=missing.csv", f"--journal={tmp_path / 'j'}"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, cwd=Path(__file__).parents[3], **pipes) as process:
        assert process.stdout.readline().startswith("ws://127.0.0.1:")
        os.kill(process.pid, signal.SIGTERM)
        assert (process.wait(60), process.stdout.read()) == (0, "stopped\n")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["j", "town.toml"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["live", "lossy", "--method=admm"], "needs the EVs' positions"),
        (["live", "lossy", "--speed=0"], "must be above 0 and at most 7200"),
        (["live", "lossy", "--speed=nan"], "must be above 0"),
        (["serve", "lossy", "--host=192.0.2.7"], "--tokens is required"),
        (["serve", "lossy", "--wall-clock", "--speed=2"], "cannot go with"),
        (["fleet", "lossy", "--url=http://127.0.0.1"], "write it as ws://"),
        (["utility", "lossy", "--set=grid=", "--set=generators="], "no .grid., so there is no utility"),
        (["token", "admin", "me"], "unknown role"),
    ],
)
def test_bad_input_is_refused_before_any_file_or_socket_is_made(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(trio, "run", lambda *_: pytest.fail("it went on"))
    with pytest.raises(InputError, match=cause):
        CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert not list(tmp_path.iterdir())


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "prometheus_client", None)
    with pytest.raises(InputError, match=r"pip install 'gridswap\[live\]'"):
        CliRunner().invoke(app, ["live", "day"], catch_exceptions=False)

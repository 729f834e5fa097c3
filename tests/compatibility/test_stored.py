"""What users stored with release 0.1.0 must open whole in every later release.

Release 0.1.0 wrote everything in format-1/, for a made-up town. Never record it again: a new format gets a folder
of its own. These tests use only the commands and the public API, so that no change of layout has to touch them.

| Folder | Made by |
|---|---|
| sweep | `sweep --vary network.loss=0,0.4 --seeds 2` |
| comparison | `compare --methods dual+planned,benders,nearest` |
| cut-run | `run`, cut in the middle of a line in its fifth interval. cut-run-unbroken has the whole run's tables |
| live-run | `live --speed 300 --kills 1`, which missed one interval |
| service | `serve --speed 100`, stopped after two intervals with two batteries held and one request waiting |

A finished simulation is in tests/sim/records/format-1.
"""

import csv
import json
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from websockets.sync.client import connect

import gridswap

STORED = Path(__file__).with_name("format-1")
TABLES = ("requests.csv", "intervals.csv", "stations.csv")
RUNS = ("comparison/dual+planned", "comparison/benders", "comparison/nearest", "live-run")
COMMAND = (sys.executable, "-m", "sim")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def command(*words):
    done = subprocess.run([*COMMAND, *words], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def assert_same_figures(path, recorded_path):
    """A later release may add columns."""
    now, then = rows(path), rows(recorded_path)
    assert [{name: row[name] for name in then[0]} for row in now] == then


def test_a_sweep_opens_with_its_table_figures_and_report(stored):
    sweep, recorded = gridswap.open_results(stored / "sweep"), rows(STORED / "sweep/sweep.csv")
    table = sweep.table()
    assert len(recorded) == 4
    assert set(table.columns) >= set(recorded[0])
    for name in ("network.loss", "seed", "served", "net_cost", "excess"):
        assert table[name].tolist() == pytest.approx([float(row[name]) for row in recorded], rel=1e-9)
    assert set(sweep.figures()) >= {"excess", "rounds", "service_rate", "wait"}
    command("report", sweep.folder)
    assert "network.loss" in (sweep.folder / "report.html").read_text(encoding="utf-8")


def test_a_comparison_opens_with_its_runs_bound_and_report(stored):
    comparison = gridswap.open_results(stored / "comparison")
    assert comparison.table()["served"].to_dict() == {"dual+planned": 8, "benders": 7, "nearest": 7}
    assert [len(run.requests()) for run in comparison.runs.values()] == [13, 13, 13]
    assert comparison.lower_bound == pytest.approx(4.88, abs=0.005)
    command("report", comparison.folder)
    assert "dual+planned" in (comparison.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", RUNS)
def test_a_run_passes_the_audit(stored, name):
    assert gridswap.audit(stored / name) == []


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", RUNS)
def test_an_exact_replay_gives_the_recorded_figures(stored, tmp_path, name):
    again = gridswap.replay(stored / name, tmp_path / "again")
    for table in TABLES:
        assert_same_figures(again.folder / table, STORED / name / table)
    assert again.summary.items() >= json.loads((STORED / name / "summary.json").read_bytes()).items()
    assert gridswap.audit(again) == []


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_cut_run_replays_as_far_as_it_got(stored, tmp_path):
    again = gridswap.replay(stored / "cut-run", tmp_path / "again", report=False)
    assert (again.summary["intervals"], again.summary["complete"]) == (4, False)
    unbroken = rows(STORED / "cut-run-unbroken/stations.csv")[:8]
    assert [{name: row[name] for name in unbroken[0]} for row in rows(again.folder / "stations.csv")] == unbroken


def test_a_cut_run_resumes_and_keeps_what_it_had_recorded(stored):
    command("run", "--resume", "--out", stored / "cut-run")
    recorded = (STORED / "cut-run/events.jsonl").read_bytes().splitlines()[:19]
    assert (stored / "cut-run/events.jsonl").read_bytes().splitlines()[:19] == recorded
    run = gridswap.Run(stored / "cut-run")
    assert (run.summary["intervals"], run.summary["requests"], run.summary["complete"]) == (6, 22, True)
    assert gridswap.audit(run) == []


def test_a_live_run_can_be_simulated_as_a_what_if(stored, tmp_path):
    what_if = gridswap.replay(stored / "live-run", tmp_path / "what-if", method="nearest", report=False)
    assert what_if.requests()["time"].tolist() == gridswap.Run(stored / "live-run").requests()["time"].tolist()


def test_a_service_goes_on_from_its_journal_with_its_holds_and_its_tokens(stored):
    folder = stored / "service"
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db, db:
        # The run's clock goes on while the service is down, so make it seem to have stopped a moment ago.
        db.execute("UPDATE facts SET value = ? WHERE name = 'epoch'", (json.dumps(time.time() - 15),))
    words = [*COMMAND, "serve", folder / "scenario.toml", "--port=0", "--speed=100", "--until-eof"]
    words += [f"--journal={folder / 'journal.sqlite'}", f"--tokens={folder / 'tokens.txt'}"]
    with ExitStack() as stack:
        server = stack.enter_context(subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        stack.callback(server.terminate)
        url = server.stdout.readline().decode().strip()
        evs, stations, utility = (
            stack.enter_context(
                connect(
                    f"{url}/v1/{role}",
                    additional_headers={"Authorization": f"Bearer gs_example-{role}"},
                    proxy=None,
                )
            )
            for role in ("ev", "station", "utility")
        )
        stations.send(json.dumps([{"type": "attach", "station": name} for name in ("north", "south")]))
        again = {"type": "request", "request": "r", "station": "south", "posting": None}
        evs.send(json.dumps([{**again, "ev": ev} for ev in ("acknowledged", "unacknowledged", "waiting")]))

        heard, give_up_at = {}, time.monotonic() + 60
        while ("waiting", "waiting") not in heard and time.monotonic() < give_up_at:
            heard |= {(message["type"], message.get("ev")): message for message in arrivals(evs)}
            for poll in (message for message in arrivals(stations) if message["type"] == "poll"):
                report = {"type": "report", "station": poll["station"], "poll": poll["poll"], "full": 1}
                stations.send(json.dumps([report]))
            for query in (message for message in arrivals(utility) if message["type"] == "query"):
                answer = {"feasible": True, "marginal": [7.5, 7.5]}
                utility.send(json.dumps([{"type": "answer", "id": query["id"], "answer": answer}]))

    commits = {ev: (m["station"], m["expires_s"]) for (kind, ev), m in heard.items() if kind == "commit"}
    assert commits == {"acknowledged": ("north", 5437.957), "unacknowledged": ("south", 5437.957)}
    assert heard["receipt", "waiting"]["gives_up_s"] == 7200
    assert heard["waiting", "waiting"]["reason"] == "no_stock", "each station's one battery is still held"


def arrivals(connection):
    try:
        return json.loads(connection.recv(timeout=0.02))
    except TimeoutError:
        return []

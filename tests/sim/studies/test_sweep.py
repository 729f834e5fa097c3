import csv
import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from gridswap._cli import main
from online.errors import InputError
from online.operator.methods import plugged
from online.operator.methods.dual.method import Dual
from online.operator.methods.nearest import Nearest
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.studies.sweep import sweep
from sim.studies.sweep_results import read_sweep

VARY = {"network.loss": [0.4, 1]}
OWN = """
import os
from gridswap import Schedule

class Idle:
    async def schedule(self, session):
        print("chatter")
        return Schedule(0 * session.batch.first_choice - 1)

class Raises:
    async def schedule(self, session):
        raise KeyError("planted")

class Dies:
    async def schedule(self, session):
        os._exit(9)
"""


def quick(source, folder, vary=VARY, **options):
    return sweep(source, vary, folder, **{"seeds": 2, "jobs": 1} | options)


def table(folder):
    return (folder / "sweep.csv").read_bytes()


@pytest.fixture(scope="module")
def reference(small, tmp_path_factory):
    quick(small, folder := tmp_path_factory.mktemp("reference"))
    return folder


@pytest.fixture
def own_methods(tmp_path, monkeypatch):
    """A module that only this process can import."""
    (tmp_path / "client").mkdir()
    (tmp_path / "client/own.py").write_text(OWN)
    monkeypatch.chdir(tmp_path / "client")
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("own", None)


@contextmanager
def cluster(folder, workers):
    """A real scheduler, and worker processes with another working folder, all on loopback."""
    import dask
    from distributed import LocalCluster

    folder.mkdir()
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=0, protocol="tcp://", **quiet) as scheduler,
    ):
        address = scheduler.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host=127.0.0.1", "--no-nanny"]
        command += ["--nthreads=2", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        started = [subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) for _ in range(workers)]
        try:
            scheduler.wait_for_workers(workers, timeout=120)
            yield address
        finally:
            for process in started:
                process.kill()
                process.wait()


def test_a_row_is_the_run_with_those_keys_and_that_seed(small, reference, tmp_path):
    rows = list(csv.DictReader(table(reference).decode().splitlines()))
    assert [(row["network.loss"], row["seed"]) for row in rows] == [
        ("0.4", "1"),
        ("0.4", "2"),
        ("1", "1"),
        ("1", "2"),
    ]
    alone = runs.run(load(small.override({"network.loss": 0.4, "seed": 2})), tmp_path)
    assert all(name in rows[1] for name, value in alone.items() if not isinstance(value, dict))
    assert float(rows[1]["cost"]) == pytest.approx(alone["cost"], rel=1e-9)
    assert int(rows[1]["messages.lost"]) == alone["messages"]["lost"]
    assert (rows[3]["served"], rows[3]["excess"], rows[3]["error"]) == ("0", "", "")
    assert not (reference / "runs").exists()


@pytest.mark.slow
def test_two_workers_write_the_same_bytes_as_one(small, reference, tmp_path):
    quick(small, tmp_path, jobs=2)
    assert table(tmp_path) == table(reference)


def test_an_interrupted_sweep_runs_only_what_is_missing(small, reference, tmp_path):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        quick(small, tmp_path, progress=interrupt)
    results = tmp_path / "results.jsonl"
    os.truncate(results, results.stat().st_size - 20)
    partial = read_sweep(tmp_path)
    assert (partial.complete, len(partial.rows)) == (False, 2)
    told = []
    assert quick(small, tmp_path, progress=lambda done, _: told.append(done)).complete
    assert told == [2, 3, 4]
    assert table(tmp_path) == table(reference)


def test_more_seeds_extend_a_sweep(small, reference, tmp_path):
    shutil.copytree(reference, tmp_path / "more")
    told = []
    found = quick(small, tmp_path / "more", seeds=3, progress=lambda done, _: told.append(done))
    assert told == [4, 5, 6]
    assert [row["seed"] for row in found.rows] == [1, 2, 3, 1, 2, 3]


@pytest.mark.parametrize(
    ("settings", "options", "cause"),
    [
        ({}, {"vary": {"network.loss": [0.4, 0.9]}}, "other varied keys or values"),
        ({}, {"seeds": 1}, "seeds that this one lacks"),
        ({"seed": 2}, {}, "seeds that this one lacks"),
        ({"fleet.speed_kmh": 30}, {}, "another scenario"),
        ({}, {"seeds": 0}, "at least 1"),
        ({}, {"cluster": ""}, "not both"),
    ],
)
def test_a_folder_of_another_sweep_is_left_as_it_is(small, reference, settings, options, cause):
    before = {path: path.read_bytes() for path in reference.glob("*.*")}
    with pytest.raises(InputError, match=cause):
        quick(small.override(settings), reference, **options)
    assert before == {path: path.read_bytes() for path in reference.glob("*.*")}


def test_an_edited_input_file_is_another_sweep(small, tmp_path):
    (trace := tmp_path / "trace.csv").write_text("time,x_km,y_km\n2026-01-05T00:00,1,1\n")
    source, options = small.override({"demand.trace": trace}), {"vary": {}, "seeds": 1, "keep_runs": True}
    quick(source, tmp_path / "out", **options)
    trace.write_text("time,x_km,y_km\n2026-01-05T00:00,3,3\n")
    with pytest.raises(InputError, match="input file"):
        quick(source, tmp_path / "out", **options)
    quick(source, tmp_path / "out", force=True, **options)
    assert ",served,s4," in (tmp_path / "out/runs/1-seed-1/requests.csv").read_text()


def test_a_method_given_as_an_object_is_never_taken_from_earlier_results(small, tmp_path):
    rounds = []
    for method in (Nearest(), Dual()):
        with plugged({"object:Mine": method}):
            rounds += [
                quick(small, tmp_path, {"scheduler.method": ["object:Mine"]}, seeds=1).rows[0]["mean_rounds"]
            ]
    assert rounds[0] == 0 < rounds[1]


@pytest.mark.usefixtures("own_methods")
def test_the_command_reports_a_failed_run_and_keeps_the_rest(monkeypatch, capsys):
    words = "gridswap sweep lossy --set demand.count=4 --methods own:Raises,own:Idle --jobs 1 --out out --json"
    monkeypatch.setattr(sys, "argv", words.split())
    with pytest.raises(SystemExit, match="1"):
        main()
    printed = capsys.readouterr()
    failed, idle = json.loads(printed.out)["rows"]
    assert failed["error"] == "KeyError: 'planted' (own.py, line 12, in schedule)"
    assert (idle["error"], idle["requests"]) == (None, 4)
    assert "1 of 2 runs failed" in printed.err
    assert {path.name for path in Path("out/plots").iterdir()} == {
        f"{name}.{kind}" for name in ("excess", "rounds", "service_rate", "wait") for kind in ("png", "svg")
    }


@pytest.mark.usefixtures("own_methods")
@pytest.mark.slow
def test_a_cluster_gets_files_and_methods_from_the_client(small, reference, tmp_path):
    source = Source.read(small.save(tmp_path / "client/inputs"))

    def remove_the_originals(*_):
        shutil.rmtree(tmp_path / "client/inputs", ignore_errors=True)

    with cluster(tmp_path / "workers", 2) as address:
        there = {"jobs": None, "cluster": address}
        quick(source, tmp_path / "a", progress=remove_the_originals, **there)
        own = quick(small, tmp_path / "b", {"scheduler.method": ["own:Idle"]}, seeds=1, keep_runs=True, **there)
    assert table(tmp_path / "a") == table(reference)
    assert (own.rows[0]["error"], own.rows[0]["served"]) == (None, 0)
    assert (tmp_path / "b/runs/1-seed-1/events.jsonl").is_file()


@pytest.mark.slow
@pytest.mark.usefixtures("own_methods")
def test_a_run_that_kills_its_process_fails_alone(small, tmp_path):
    found = quick(small, tmp_path / "out", {"scheduler.method": ["dual", "own:Dies", "nearest"]}, seeds=1, jobs=2)
    assert [row["error"] and row["error"][:15] for row in found.rows] == [None, "its worker died", None]


@pytest.mark.slow
@pytest.mark.usefixtures("own_methods")
def test_a_run_that_kills_a_worker_of_the_cluster_fails_alone(small, tmp_path):
    vary = {"scheduler.method": ["dual", "own:Dies", "nearest"]}
    with cluster(tmp_path / "workers", 3) as address:
        found = quick(small, tmp_path / "out", vary, seeds=1, jobs=None, cluster=address)
    assert [row["error"] and row["error"][:15] for row in found.rows] == [None, "its worker died", None]

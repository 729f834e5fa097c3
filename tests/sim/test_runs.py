import itertools
import shutil
from pathlib import Path

import pytest

from online.errors import InputError
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.records.folder import claim, locked
from sim.records.log import LogReader
from tests import small

ONE = [(0, 1, 0, 0.5)]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return small.run(tmp_path_factory.mktemp("whole"), **small.ROUGH)


def cut(whole, folder, size):
    """The folder as a kill leaves it, with `size` bytes of log."""
    shutil.copytree(whole / "inputs", folder / "inputs")
    (folder / "events.jsonl").write_bytes((whole / "events.jsonl").read_bytes()[:size])
    return folder


def line_ends(out):
    return list(itertools.accumulate(map(len, (out / "events.jsonl").read_bytes().splitlines(keepends=True))))


def test_a_run_cut_anywhere_resumes_to_the_same_bytes(whole, tmp_path):
    ends = line_ends(whole)
    for size in (0, 1, ends[0] - 1, ends[0], *ends[7::7], *(end - 7 for end in ends[4::11]), ends[-1] - 1):
        folder = cut(whole, tmp_path / str(size), size)
        _, torn = runs.resume(folder)
        assert (torn is None) == (size in (0, *ends))
        assert small.results(folder) == small.results(whole), size
        assert (folder / "events.jsonl").read_bytes() == (whole / "events.jsonl").read_bytes(), size


@pytest.mark.parametrize(
    "settings",
    [
        *({"scheduler__method": method} for method in ("subgradient", "admm", "relaxed", "benders", "nearest")),
        {"scheduler__charging": "planned", "scheduler__horizon": 4},
        {"demand__per_hour": 2, "time__intervals": 60, "demand__soc": 0.95},
    ],
    ids=lambda settings: str(next(iter(settings.values()))),
)
def test_every_kind_of_run_resumes(tmp_path, settings):
    whole = small.run(tmp_path, **small.ROUGH | {"time__intervals": 4, "scheduler__max_rounds": 5} | settings)
    folder = cut(whole, tmp_path / "cut", int(0.75 * line_ends(whole)[-1]))
    runs.resume(folder)
    assert small.results(folder) == small.results(whole)


class Killed(BaseException):
    pass


@pytest.mark.parametrize("replacing", [False, True])
def test_a_kill_at_any_step_of_claiming_the_folder_can_be_resumed(tmp_path, monkeypatch, replacing):
    brief = {"scheduler__method": "nearest", "time__intervals": 1}
    old, expected = small.run(tmp_path / "old", ONE * 2, **brief), small.run(tmp_path / "new", ONE, **brief)
    new = Source.read(tmp_path / "new/town.toml")

    def dying(action):
        def step(*args, **options):
            if next(steps) == fatal:
                raise Killed
            return action(*args, **options)

        return step

    for fatal in itertools.count():
        folder, steps = tmp_path / str(fatal), itertools.count()
        if replacing:
            shutil.copytree(old, folder)
        with monkeypatch.context() as patch:
            for owner, name in ((shutil, "copyfile"), (Path, "unlink"), (Path, "rename"), (Path, "touch")):
                patch.setattr(owner, name, dying(getattr(owner, name)))
            try:
                claim(folder, new, force=True)
                break
            except Killed:
                pass
        if replacing and not (folder / ".inputs-whole").exists():
            assert small.results(folder) == small.results(old)
        else:
            runs.resume(folder, None if replacing else new)
            assert small.results(folder) == small.results(expected), fatal
    assert fatal > 12


def test_resume_refuses_another_scenario(whole, tmp_path):
    folder, source = cut(whole, tmp_path, 5000), Source.read(whole.parent / "town.toml")
    with pytest.raises(InputError, match=r"another network\.loss"):
        runs.resume(folder, source.override({"network.loss": 0.1}))
    with pytest.raises(InputError, match=r"another grid\.feeder"):
        runs.resume(folder, source.override({"grid.feeder": "sce56"}))
    assert (folder / "events.jsonl").stat().st_size == 5000


def test_resume_refuses_inputs_that_no_longer_give_the_record(whole, tmp_path):
    stored = cut(whole, tmp_path, line_ends(whole)[-3]) / "inputs/scenario.toml"
    stored.write_text(stored.read_text().replace("per_hour = 25", "per_hour = 30"))
    with pytest.raises(InputError, match="no longer give its record"):
        runs.resume(tmp_path)


def test_resume_needs_a_scenario_where_nothing_has_begun(tmp_path):
    with pytest.raises(InputError, match="name the SCENARIO"):
        runs.resume(tmp_path / "nothing")
    assert not (tmp_path / "nothing").exists()


def test_results_are_replaced_only_when_asked(tmp_path):
    out = small.run(tmp_path, [*ONE, (1, "", "", 0.5)])
    before = small.results(out)
    (out / "my notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        runs.run(small.scenario(tmp_path, ONE * 2), out)
    assert small.results(out) == before
    assert small.rows(out, "skipped") == [{"line": "3", "reason": "x_km is blank"}]

    assert runs.run(small.scenario(tmp_path, ONE * 2), out, force=True)["requests"] == 2
    assert (out / "my notes.txt").read_text() == "mine"
    assert not (out / "skipped.csv").exists()


@pytest.mark.parametrize("name", ["requests.csv", "events.jsonl", "inputs"])
def test_a_users_own_file_is_not_replaced_even_by_force(tmp_path, name):
    (tmp_path / name).write_text('{"time": 0}\n')
    with pytest.raises(InputError, match=name):
        runs.run(small.scenario(tmp_path, ONE), tmp_path, force=True)
    assert (tmp_path / name).read_text() == '{"time": 0}\n'


def test_a_run_can_be_forced_from_its_own_inputs(whole, tmp_path):
    shutil.copytree(whole, tmp_path / "out")
    runs.run(load(Source.read(tmp_path / "out/inputs/scenario.toml")), tmp_path / "out", force=True)
    assert small.results(tmp_path / "out") == small.results(whole)


def test_a_folder_in_use_is_left_alone(whole, tmp_path):
    with locked(cut(whole, tmp_path, 5000)), pytest.raises(InputError, match="still writing"):
        runs.resume(tmp_path)
    assert (tmp_path / "events.jsonl").stat().st_size == 5000


@pytest.mark.parametrize("feeder", ["grid", "grid/feeder.toml"])
def test_the_folder_holds_the_inputs_and_nothing_else_of_the_machine(tmp_path, feeder):
    home = tmp_path / "home-of-ada"
    small.write(home, [(0, 1, 0, "x"), (9000, 1, 0, "y")], header="time_min,x_km,y_km,remark")
    (home / "grid/salaries.txt").write_text("private")
    (home / "grid/loads.csv").write_text("bus,load_mw,load_mvar,owner\n2,1,0,x\n")
    paths = {"demand.trace": home / "trace.csv", "grid.feeder": home / feeder, "demand.until": "2026-01-06"}
    runs.run(load(Source.read(home / "town.toml").override(paths)), tmp_path / "out")

    files = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert not [path for path in files if b"home-of-ada" in path.read_bytes() or b"private" in path.read_bytes()]
    notes = LogReader(tmp_path / "out").start["notes"]
    assert {"trace.csv: columns not used: 'remark'", "loads.csv: the column 'owner' is not used"} <= set(notes)
    shutil.rmtree(home)
    assert len(runs.stored_scenario(tmp_path / "out").feeder.buses) == 3

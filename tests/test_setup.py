"""gridswap works as it declares: with the packages that it names, and on an imitation of Windows."""

import json
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from itertools import chain
from pathlib import Path

import pytest

from gridswap._cli import main, terminal
from online.errors import InputError
from sim.records.folder import locked
from tests import small, windows

ROOT = Path(__file__).parents[1]
PACKAGES = ("gridswap", "online", "scenarios", "sim")
EVS = [(minute, 1, 0, 0.5) for minute in range(4)]


def on_windows(folder, *arguments):
    """A text file that is opened with no encoding would get the code page, so that is an error here."""
    strict = [f"-Werror::EncodingWarning:{module}" for module in map(module_name, source_files())]
    command = [sys.executable, "-X", "warn_default_encoding", *strict, "-m", "tests.windows", *arguments]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode("cp1252")


def source_files():
    return [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def output_of(monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", ["gridswap", *arguments])
    with pytest.raises(SystemExit):
        main()
    return capsys.readouterr().out


def test_the_declared_packages_are_those_that_are_imported():
    imported = set()
    for path in source_files():
        lines = re.findall(
            r"^ *(?:import|from) \w[\w.]*(?: import |$| as )", path.read_text(encoding="utf-8"), re.M
        )
        imported |= {line.split()[1].partition(".")[0] for line in lines}
    providers = packages_distributions()
    used = {
        providers[name][0].lower().replace("_", "-") for name in imported - {*PACKAGES, *sys.stdlib_module_names}
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [needs for name, needs in project["optional-dependencies"].items() if name not in ("test", "dev")]
    declared = {re.match(r"[\w-]+", need)[0] for need in chain(project["dependencies"], *extras)}
    assert used - {"distributed", "pydantic-core"} == declared - {"tzdata"}


@pytest.mark.parametrize("command", [[], ["run"]])
def test_the_help_shows_no_value_for_a_flag(monkeypatch, capsys, command):
    assert re.search(r"--help +Show this message", output_of(monkeypatch, capsys, *command, "--help"))


def test_on_windows_a_wildcard_is_not_turned_into_file_names(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "depot-notes.txt").touch()
    windows.imitate_shell(monkeypatch)
    output_of(monkeypatch, capsys, "token", "station", "depot-*", "--tokens", "tokens.txt")
    assert (tmp_path / "tokens.txt").read_text().endswith(" station depot-*\n")
    assert [terminal.quoted(path) for path in (r"runs\day", r"my runs\day")] == [r"runs\day", r'"my runs\day"']


def test_on_windows_a_folder_in_use_is_refused_and_keeps_no_lock(tmp_path, monkeypatch):
    windows.imitate_locks(monkeypatch)
    with locked(tmp_path), pytest.raises(InputError, match="still writing"), locked(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_on_windows_live_survives_a_kill_and_writes_its_tables(tmp_path):
    small.write(tmp_path, EVS, time__intervals=8)
    summary = json.loads(
        on_windows(tmp_path, "live", "town.toml", "--out=out", "--speed=300", "--kills=1", "--json")
    )
    assert (summary["complete"], summary["kills"]["coordinator"]) == (True, 1)
    assert len(small.rows(tmp_path / "out", "requests")) == len(EVS)


@pytest.mark.slow
def test_on_windows_results_are_replaced_and_any_name_is_printed(tmp_path):
    small.write(tmp_path, EVS, stations__1__id="深圳", grid__feeder=r".\grid")
    for _ in range(2):
        on_windows(tmp_path, "run", "town.toml", "--out=out", "--force")
        table = on_windows(tmp_path, "compare", "town.toml", "--vary=description=北,南", "--out=both", "--force")
    assert r"description=\u5317" in table
    assert "the same as the record" in on_windows(tmp_path, "replay", "out", "--out=again")
    assert "clean" in on_windows(tmp_path, "audit", "again")
    on_windows(
        tmp_path, "sweep", "town.toml", "--vary=network.loss=0,0.1", "--jobs=1", "--keep-runs", "--out=sweep"
    )
    assert small.column(tmp_path / "sweep/runs/1-seed-1", "stations", "station")[0] == "深圳"

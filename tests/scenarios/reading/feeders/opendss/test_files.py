"""Finding and decoding the files of a script, and keeping them in a run's folder."""

import os
import shutil

import pytest

from online.errors import InputError
from scenarios.reading.feeders import feeder_files
from scenarios.reading.feeders.opendss import files
from scenarios.reading.feeders.opendss.script import read_script
from scenarios.reading.source import Source
from sim.runs import _difference
from sim.studies.bundle import Bundler
from tests.dss_scripts import CIRCUIT, master, texts, write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("ending", "last"), [("\n", ""), ("\r\n", "\x1a"), ("\r", "")])
def test_a_script_as_editors_save_it(tmp_path, encoding, ending, last):
    text = CIRCUIT + "New Load.caf\u00e9 bus1=b ! 5 \u20ac\n"
    path = write(tmp_path, {"m.dss": (text.replace("\n", ending) + last).encode(encoding)})
    assert read_script(path).commands[-1] == ("New Load.caf\u00e9 Bus1=b", "m.dss, line 11")


def scattered(folder):
    """A run file whose four files of loads have the same name."""
    run = f"""Compile (..\\My Model\\MASTER)
        Redirect loads.dss
        cd "{folder}/far"
        Redirect loads.dss
        Set DataPath=..\\run
        Redirect 'C:\\Users\\me\\run\\sub\\loads.dss'
        Redirect loads.dss
        BusCoords ../far/xy.csv
        Show voltages"""
    loads = {f"{at}/Loads.dss": f"load.x.kw={kw}" for kw, at in enumerate(["My Model", "far", "run/sub", "run"])}
    return write(folder, {"run/run.dss": run, "My Model/master.dss": CIRCUIT, "far/xy.csv": "A 0.1 2", **loads})


def test_paths_are_followed_as_on_windows(tmp_path):
    path = scattered(tmp_path)
    assert texts(path)[-4:] == [f"Edit Load.x kW=[{kw}]" for kw in range(4)]
    assert "a full path that does not exist here was taken to mean sub/Loads.dss" in read_script(path).notes
    assert feeder_files(path)[0] == path
    assert {file.resolve() for file in feeder_files(path)} == set(tmp_path.resolve().rglob("*.*"))


def test_the_list_of_files_follows_an_edit(tmp_path):
    assert feeder_files(path := master(tmp_path)) == [path]
    other = write(tmp_path, {"other.dss": ""})
    assert feeder_files(master(tmp_path, "Redirect other.dss")) == [path, other]


def source_of(path):
    return Source.read("day").override({"grid.feeder": path})


def test_a_saved_scenario_stands_alone_and_shows_no_path(tmp_path):
    path = scattered(tmp_path / "mine")
    source, original = source_of(path), read_script(path)
    saved = Source.read(source.save(tmp_path / "saved"))
    assert _difference(source, saved) is None
    write(tmp_path, {"mine/far/Loads.dss": "load.x.kw=9"})
    assert _difference(source, saved) == "grid.feeder"
    shutil.rmtree(tmp_path / "mine")

    (file,) = saved.contents("grid.feeder", saved.document["grid"]["feeder"])
    copy = read_script(file)
    assert (copy.commands, copy.coordinates, copy.notes) == (original.commands, {"a": (0.1, 2)}, original.notes)
    assert file.name == "run.dss"
    assert not any(word in file.read_text(encoding="utf-8") for word in (tmp_path.name, "mine", "Users"))


def test_a_worker_of_a_study_is_sent_the_whole_model(tmp_path):
    path, bundler = scattered(tmp_path / "mine"), Bundler(pickle_methods=False)
    name = bundler.pack(source_of(path)).document["grid"]["feeder"]
    assert texts(write(tmp_path / "worker", {name: bundler.files[name]})) == texts(path)


@pytest.mark.parametrize(
    ("others", "cause"),
    [
        ({}, r"master.dss, line 11: no file a.dss"),
        ({"a.dss": "\nRedirect ./master.dss"}, r"a.dss, line 2: master.dss is already being read"),
        ({"a.dss/b": ""}, "line 11: a.dss is a folder, a pipe or a device"),
        ({"a.dss": b"\x7fELF\2\1\1\0\0\0\3"}, "line 11: a.dss is not a text file"),
        ({"a.dss": "\x1a\nload.x.kw=1"}, "line 11: a.dss goes on after a Ctrl-Z"),
        ({"a.dss": "Redirect 0", **{f"{n}.dss": f"Redirect {n + 1}" for n in range(40)}}, "over 30 deep"),
    ],
)
def test_a_redirect_that_cannot_be_followed_is_refused(tmp_path, others, cause):
    path = write(tmp_path, {"master.dss": CIRCUIT + "Redirect a.dss", **others})
    with pytest.raises(InputError, match=cause):
        read_script(path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="Windows has no named pipes among its files")
def test_a_pipe_is_not_opened(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.dss")
    for path in (pipe, master(tmp_path, "Redirect pipe.dss")):
        with pytest.raises(InputError, match=r"pipe\.dss is a folder, a pipe or a device"):
            read_script(path)


def test_redirects_that_multiply_are_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_READS", 50)
    write(tmp_path, {"20.dss": "", **{f"{n}.dss": f"Redirect {n + 1}\n" * 2 for n in range(20)}})
    with pytest.raises(InputError, match="or 50 files"):
        read_script(master(tmp_path, "Redirect 0"))

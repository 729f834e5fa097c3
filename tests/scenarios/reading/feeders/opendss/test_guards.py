"""Reading a script and building its circuit touch nothing, where OpenDSS itself does."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from online.errors import InputError
from online.utility.unbalanced.engine import new_engine, run
from online.utility.unbalanced.library import load_dss
from scenarios.reading.feeders.opendss.script import read_script
from scenarios.reading.feeders.opendss.vocabulary import vocabulary
from tests.dss_scripts import built, compiled, master, texts, voltages, write

SHAPE = "New Loadshape.s npts=2 mult=[1 2] useactual=yes"
WRITERS = [
    "Solve\nExport voltages kept.txt",
    "Solve\nvar @do=expo\n@do voltages kept.txt",
    'Solve\n"exp" voltages kept.txt',
    "Save circuit dir=saved",
    "Solve\nsh voltages",
    "Dump Load.x",
    "AlignFile kept.txt",
    "Solve\nDistribute kw=10 file=made.dss",
    "Set tracecontrol=yes",
    "Solve tracec=yes",
    "Set controlmode=static yes",
    "Set recorder=yes",
    "Set querylog=yes\n? load.x.kw",
    "Set datapath={folder}/made",
    "New EnergyMeter.m line.one\nSet demand=yes casename=made\nSolve mode=daily number=1\nCloseDI",
    "RegControl.r.debugtrace=yes",
    "Edit RegControl.r tapdelay=2 yes",
    "BatchEdit RegControl..* deb=y",
    "New Generator.g bus1=b kv=12.47\n~ debugtrace=true",
    f"{SHAPE} action=dblsave",
    f"{SHAPE}\nact=s",
    "New TShape.s npts=2 temp=[1 2] action=sngsave",
    "New EnergyMeter.m line.one\nSolve\nEnergyMeter.m.action=zonedump\nAllocateLoads",
    "New EnergyMeter.m line.one 1 save",
]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    "more", [pytest.param(more, marks=[pytest.mark.slow] * (at % 16 > 0)) for at, more in enumerate(WRITERS)]
)
def test_no_file_is_written(tmp_path, monkeypatch, more):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, {"kept.txt": "mine"})
    path = master(tmp_path, more.format(folder=tmp_path))
    before, engine = contents(tmp_path), new_engine()
    engine.DataPath = str(tmp_path)
    run(engine, read_script(path).commands)
    voltages(engine)
    assert contents(tmp_path) == before
    assert read_script(path).notes
    compiled(path)
    assert contents(tmp_path) != before


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="the program is a shell script")
@pytest.mark.parametrize("more", ["Set editor={0}\nSolve\nShow voltages", "DOScmd {0}"])
def test_no_program_is_run(tmp_path, more):
    """Each engine here has all of its own guards off, and so gets a process of its own."""
    program = write(tmp_path, {"program": f"#!/bin/sh\ntouch '{tmp_path}/marker'\n"})
    program.chmod(0o700)
    path = master(tmp_path, more.format(program))
    code = "import sys; from dss import DSS\nDSS.AllowEditor = DSS.AllowDOScmd = True\n"
    code += "for line in sys.argv[1:]: DSS.Text.Command = line"
    for lines, ran in ((texts(path), False), ([f'Compile "{path}"'], True)):
        subprocess.run([sys.executable, "-c", code, *lines], cwd=tmp_path, check=True, timeout=60)
        assert (tmp_path / "marker").exists() == ran


@pytest.mark.parametrize("more", ["Generator.g usermodel", "Generator.g shaftm", "Storage.s dynadll"])
def test_no_library_is_loaded(tmp_path, more):
    path = master(tmp_path, f"New {more}={tmp_path}/absent.so bus1=b kv=12.47")
    assert "absent" not in "".join(texts(path))
    assert "load a library" in read_script(path).notes[0]
    with pytest.raises(load_dss().DSSException, match="Not Loaded"):
        compiled(path)


def test_the_commands_need_no_file_and_the_working_folder_stays(tmp_path):
    data = write(tmp_path, {"sub/kvar.txt": "450\n"})
    path, here = master(tmp_path, "cd sub\nNew Capacitor.k bus1=b kvar=('file' = kvar.txt)"), Path.cwd()
    assert built(path).ActiveCircuit.Capacitors.Count == 1
    assert texts(path)[-1] == "New Capacitor.k Bus1=b kvar=[450.0]"
    assert read_script(path).files == (path, data)
    assert Path.cwd() == here


@pytest.mark.parametrize(
    "more",
    [
        """var @a=(y" debugtrace="yes)\nRegControl.r.bus=@a""",
        """Edit RegControl.r bus='b" debugtrace="yes'""",
        "Edit RegControl.r bus=b\x0bdebugtrace",
        "Set voltagebases=(file=kept.txt)",
        "Edit Transformer.t kvs=(file=kept.txt)",
        "Edit Load.x bus1=@lastfile",
    ],
)
def test_a_value_cannot_carry_a_setting_or_a_file(tmp_path, more):
    with pytest.raises(InputError, match=r"master\.dss, line 1[12]"):
        read_script(master(tmp_path, more))


@pytest.mark.slow
def test_no_property_of_any_class_passes_on_the_name_of_a_file(tmp_path):
    write(tmp_path, {"data.csv": "1,2,3\n4,5,6\n"})
    inlined = 0
    for of in vocabulary().classes.values():
        for name, kind in of.types.items():
            value = "data.csv" if kind == "File" else "(file=data.csv)"
            try:
                text = texts(master(tmp_path, f"New {of.name}.o {name}={value}"))[-1]
            except InputError:
                continue
            assert "data.csv" not in text
            inlined += "1.0 4.0" in text
    assert inlined >= 20

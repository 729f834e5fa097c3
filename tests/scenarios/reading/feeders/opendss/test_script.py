"""A script as users write it builds the circuit that OpenDSS's own Compile builds."""

import re
import shutil

import numpy as np
import pytest

from online.errors import InputError
from online.utility.unbalanced.library import load_dss
from scenarios.reading.feeders.opendss.script import read_script
from tests import wheels
from tests.dss_scripts import CIRCUIT, built, compiled, master, texts, voltages, write

DATA = {
    "shape.csv": "hour,kw\n1,200\n2,700\n3,400\n4,9000\n",
    "pq.csv": "200,10\n700,300\n",
    "curve.csv": "0,0.5\n2,0.7\n",
    "shape.sng": np.array([100, 650], "<f4").tobytes(),
    "shape.dbl": np.array([0, 100, 5, 450], "<f8").tobytes(),
    "steps.txt": "300\n600\n",
}
PV = "New PVSystem.p bus1=c kv=12.47 kva=900 pmpp=900 effcurve=e"
CHANGES = [
    "ed load.x kw=(1000 2 *) pf = .8 ! kw=1\n// load.x.kw=1",
    "New object=Load.z 3 c 12.47 500\n~ pf=.7\nmore vminpu=.7, model=2\nm kvar=100",
    'New "Load.a b" bus1="c" kv={12.47} kw=\'400\'',
    "Load.x.kw=2000 0.7\npf=0.8\ny.kw=10",
    "/* load.x.kw=1\nload.y.kw=1 */ load.y.kw=2\nload.x.kw=1500",
    "var @p=900 @bus=c @verb=edit\n@verb load.y bus1=@bus.2 kw=(@p 2 /)",
    "BatchEdit Load..* kw=50\nbatchedit line.^T length=30",
    "Open Line.two term=1 cond=2\nopen line.one 2\nclose line.one 2",
    "Disable Load.*\nEnable load.y",
    "Select Load.x\n~ kw=5\nSet object=line.one\n~ length=2",
    "New Load.z like=x bus1=c\n~ kw=5",
    "Edit Load.absent kw=1\nDisable Line.absent\nload.x.kw=1,,kvar=900",
    "Solve\nSet controlmode=off\nSet loadmu=2",
    "Solve loadmult=3\nSolve mode=snap loadmult=1 controlm=off",
    "Set year=5 %growth=10",
    "Set allowduplicates=yes\nNew Load.x bus1=c kv=12.47\n~ kw=700",
    "Set DefaultBaseFrequency=50 earthmodel=carson\nload.x.kw=1\n" + CIRCUIT,
    "New EnergyMeter.m line.one 1 peakcurrent=[90 90 90]\nload.x.xfkva=900\nSolve\nAllocateLoads",
    "New Loadshape.s npts=3 mult=(file=shape.csv col=2 header=y) useactual=y\nload.x.daily=s",
    "New Loadshape.s npts=9 pqcsvfile=pq.csv\n~ useactual=y\nload.x.yearly=s",
    "New Loadshape.s npts=2 mult=[sng=shape.sng]\nNew Loadshape.t like=s useactual=y\nload.x.daily=t",
    "New Loadshape.s npts=2 interval=0 dblfile=shape.dbl useactual=y\nload.x.daily=s",
    f"New XYcurve.e npts=2 csvfile=curve.csv\n{PV}",
    "New Capacitor.k bus1=c kv=12.47 numsteps=2 kvar=(file=steps.txt)",
]


@pytest.fixture(scope="module")
def unchanged(tmp_path_factory):
    return voltages(built(master(tmp_path_factory.mktemp("plain"))))


@pytest.mark.parametrize(
    "more", [pytest.param(more, marks=[pytest.mark.slow] * (at > 1)) for at, more in enumerate(CHANGES)]
)
def test_the_circuit_is_that_of_compile(tmp_path, unchanged, more):
    write(tmp_path, DATA)
    path = master(tmp_path, more)
    ours = voltages(built(path))
    assert ours == pytest.approx(voltages(compiled(path)), abs=1e-6)
    assert ours != pytest.approx(unchanged, abs=1e-2)
    script = read_script(path)
    copy = read_script(write(tmp_path, {"elsewhere/master.dss": script.flattened()}))
    assert (copy.commands, copy.notes) == (script.commands, script.notes)


def test_the_points_of_a_curve_become_two_arrays(tmp_path):
    engine = built(master(tmp_path, f"New XYcurve.e npts=2 points=[0, 0.5  2, 0.7]\n{PV}"))
    curve = engine.ActiveCircuit.XYCurves
    curve.Name = "e"
    assert (list(curve.Xarray), list(curve.Yarray)) == ([0, 2], [0.5, 0.7])


def test_what_only_shows_results_or_runs_studies_is_skipped_and_noted(tmp_path):
    more = """New Loadshape.year npts=8760 mult=(file=absent.csv)
        load.x.yearly=year
        New Monitor.m line.one
        ~ mode=1
        New EnergyMeter.m line.one
        Solve
        sh voltages
        Solve
        Plot profile
        Show taps
        Solve mode=yearly number=8760
        Set loadmodel=admittance maxiter=1e6
        Solve"""
    path = master(tmp_path, more)
    assert texts(path)[9:] == [
        "New LoadShape.year",
        "Edit Load.x Yearly=[year]",
        "Solve",
        "Set mode=Snapshot",
        "Set maxiterations=1000",
    ]
    assert read_script(path).notes == (
        "master.dss, line 22: kept each load's own model, in place of LoadModel=Admittance",
        "master.dss, line 22: lowered maxiterations to 1,000",
        "skipped 3 commands for showing, saving or exporting results (Show, Plot)",
        "skipped 1 option with no bearing on a snapshot power flow (number)",
        "skipped 2 solves or steps of studies other than a snapshot power flow (Yearly)",
    )


def test_a_solve_that_runs_out_of_control_iterations_leaves_the_taps_where_they_got_to(tmp_path):
    engine = built(master(tmp_path, "RegControl.r.maxtapchange=1\nSolve maxcontroliter=2\n? transformer.t.tap"))
    engine.Text.Command = "? Transformer.t.tap"
    assert float(engine.Text.Result) == 1.00625


@pytest.mark.parametrize("more", ["Set mode=duty controlmode=time", "Set controlmode=event mode=daily"])
def test_regulators_still_act_after_a_study_with_timed_controls(tmp_path, unchanged, more):
    assert voltages(built(master(tmp_path, more))) == pytest.approx(unchanged)


def test_a_repeated_new_is_an_edit(tmp_path):
    path = master(tmp_path, "New load.X kw=7")
    assert texts(path)[-1] == "Edit Load.x kW=7"
    assert read_script(path).notes == ("took 1 repeated New command as Edit (Load.x)",)


def test_coordinates(tmp_path):
    write(tmp_path, {"xy.csv": "bus,x,y\nA, 1, 2\n\n! c,0,0\nb 3 4 // far\nc,,1\n", "ll.txt": "c,46.5,-119\n"})
    more = "BusCoords XY.csv\nLatLongCoords ll.txt\nSetBusXY b y=9 x=(4 2 *)\nBusCoords D:\\me\\none.csv"
    script = read_script(master(tmp_path, more))
    assert script.coordinates == {"a": (1, 2), "b": (8, 9), "c": (-119, 46.5)}
    assert script.notes == (
        "xy.csv, line 1 and 1 more: skipped, as not a bus and two numbers",
        "master.dss, line 14: no file 'none.csv' of coordinates",
    )


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("Slove", "unknown command 'Slove'; did you mean Solve"),
        ("New Lod.z", "unknown class 'Lod'; did you mean Load"),
        ("load.x.kwatts=1", "unknown Load property 'kwatts'"),
        ("load.x.like=y 3", "no Load property is left for the value '3'"),
        ("load.z.kw=1", "there is no Load called 'z'"),
        ("Set loadmultiplier=2", "unknown option"),
        ("Set mode=weekly", "unknown solution mode"),
        ("Set loadm=2", "unknown LoadModel '2'"),
        ("Reduce", "does not carry out Reduce"),
        ("New Circuit.again", "a second circuit"),
        ("load.x.kw=@p", "no `var` command has set '@p'"),
        ("New Load.z bus1=[c kw=1", "is a closing quote or bracket missing"),
        ("New Load.z\u00a0bus1", "an unusual space"),
        ("BatchEdit Load.(x+)+y kw=1", "too intricate"),
        ("BatchEdit Load.* kw=1", "`Load..*` means all"),
        ("New XYcurve.e npts=2 csvfile=master.dss", "master.dss, line 1: 'Clear' is not a number"),
        ("New Generator.g model=6 usermodel=m", "Generator.g is modelled by a library"),
        ("New CapControl.k usermodel=m", "CapControl.k is run by a library"),
        ("New Load.z phases=7", "Phases is '7', but must be from 1 to 3"),
        ("New Line.z phases=(30 2 *)", "must be from 1 to 24"),
        ("New Line.z phases=(w)", "'w' is not a number"),
        ("New Line.z seasons=2e9", "must be from 0 to 100"),
        ("New Line.z bus1=b.-1", "'b.-1' is not a bus"),
        ("New Transformer.z buses=[c b" + ".1" * 200 + "]", "is not a bus"),
        ("RegControl.r.winding=0", "must be from 1 to 10"),
        ("New XYcurve.e xarray=[1 2] npts=2", "NPts must come before XArray"),
        ("New Load.z phases=1 conn=wye phases=2", "put Conn after Phases"),
        ("New Reactor.z rmatrix=[ ]", "RMatrix is empty"),
    ],
)
def test_a_line_that_cannot_be_honoured_is_refused(tmp_path, more, cause):
    with pytest.raises(InputError, match=rf"master\.dss, line 11: .*{re.escape(cause)}"):
        read_script(master(tmp_path, more))


@pytest.mark.parametrize("last", ["", "Solve"])
@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("New Load.z like=x", "Load.z has no bus"),
        ("New Reactor.z bus1=b phases=1 rmatrix=[1]", "needs XMatrix"),
        ("New Recloser.r phasetrip=9", "needs MonitoredObj"),
        ("New LineGeometry.g nconds=1 nphases=2", "more phases than conductors"),
        (
            "New XfmrCode.k phases=1\nNew Transformer.z xfmrcode=k buses=[b d] phases=3",
            "put Windings after Phases",
        ),
        ("New GenDispatcher.d element=line.one genlist=[g]", "has 'g', which is not an enabled element"),
        ("New PVSystem.p bus1=b\nNew InvControl.i derlist=[pvsystem.p]\nDisable PVSystem.*", "not an enabled"),
        ("New InvControl.i monbus=[b.1]", "needs MonBusesVBase"),
        ("New Load.z bus1=d\nSetLoadAndGenKV", "needs CalcVoltageBases"),
    ],
)
def test_an_object_whose_solve_would_crash_the_engine_is_refused(tmp_path, more, cause, last):
    with pytest.raises(InputError, match=rf"master\.dss.*{cause}"):
        read_script(master(tmp_path, f"{more}\n{last}"))


@pytest.mark.parametrize("text", ["", "New Load.x kw=1", "New Linecode.c r1=1", "Solve", CIRCUIT + "Clear"])
def test_a_file_that_leaves_no_circuit_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"no circuit.*master file"):
        read_script(write(tmp_path, {"part.dss": text}))


def test_a_script_cannot_solve_without_end(tmp_path):
    with pytest.raises(InputError, match="solves over 100 times"):
        read_script(master(tmp_path, "load.x.kw=5\nSolve\n" * 101))


REFUSED_CASES = {
    "4wire-Delta/Kersting4wireIndMotor.dss": "modelled by a library",
    "4wire-Delta/Kersting4wire_Lagging.dss": "modelled by a library",
    "4wire-Delta/Kersting4wire_Leading.dss": "modelled by a library",
    "9500-primary-network/Master-unbal-initial-config.dss": "no Line called",
    "9500-primary-network/ieee9500bal.dss": "no file",
    "9500-primary-network/ieee9500unbal.dss": "no Line called",
    "ieee123_dss/Run_YearlySim.dss": "no file",
}
WINDOWS_ONLY = {"RevRegTest.dss", "SolarRamp-Mack.DSS", "SolarRamp.DSS", "WindRamp.DSS", "WindRampRevRegTest.DSS"}
"""OpenDSS cannot compile these here, for a path's letter case or drive."""


@pytest.mark.slow
def test_real_models_give_the_voltages_of_compile(tmp_path):
    cases, compared = shutil.copytree(wheels.opendss_cases(), tmp_path / "cases"), 0
    for path in sorted(cases.rglob("*.[dD][sS][sS]")):
        text = path.read_bytes()
        if not re.search(rb"(?im)^\s*(new\s+(object=)?circuit|compile|redirect\s+master)", text):
            continue
        if cause := REFUSED_CASES.get(path.relative_to(cases).as_posix()):
            with pytest.raises(InputError, match=cause):
                read_script(path)
            with pytest.raises(load_dss().DSSException):
                compiled(path)
            continue
        script, ours = read_script(path), voltages(built(path))
        assert read_script(write(tmp_path, {"copy.dss": script.flattened()})).flattened() == script.flattened()
        if path.name not in WINDOWS_ONLY:
            if any("DutyCycle" in note or "Yearly" in note for note in script.notes):
                path = path.with_name("snapshot.dss")
                path.write_bytes(re.split(rb"(?im)^\s*(?:set|solve) .*mode=(?:duty|yearly)", text)[0])
            assert ours == pytest.approx(voltages(compiled(path)), rel=1e-4, abs=1e-6), path
            compared += 1
    assert compared >= 35

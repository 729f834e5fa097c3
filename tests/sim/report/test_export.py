"""Figures as files, through the `report` command."""

import json
import subprocess
import sys
from pathlib import Path
from typing import get_args
from xml.etree import ElementTree

import matplotlib.image
import pytest
from typer.testing import CliRunner

from gridswap._cli import app
from online.errors import InputError
from sim.report import read_page
from sim.report.export import export_figures
from sim.report.figure import Mark


def report(*arguments):
    return json.loads(
        CliRunner().invoke(app, ["report", *map(str, arguments), "--json"], catch_exceptions=False).stdout
    )


def texts(path):
    return {element.text for element in ElementTree.parse(path).iterfind(".//{*}text")}


def test_names_stay_text_and_files_are_replaced_only_when_forced(made, names, tmp_path):
    arguments = (made("named"), "--figures", "svg,PNG", "--only", "stock", "--out", tmp_path, "--width", 3.5)
    svg, png = map(Path, report(*arguments)["figures"])
    assert {*names, "Available (batteries)"} <= texts(svg)
    assert matplotlib.image.imread(png).shape[1] == 3.5 * 300

    first = svg.read_bytes()
    svg.write_text("edited by hand")
    with pytest.raises(InputError, match="add --force"):
        report(*arguments)
    assert svg.read_text() == "edited by hand"
    report(*arguments, "--force")
    assert svg.read_bytes() == first


def test_every_mark_can_be_exported(made, tmp_path):
    chosen = {
        "collapse": ["map", "feeder", "voltage", "waits"],
        "forest": ["stock", "round-prices"],
        "village": ["phase-3"],
        "comparison": ["net-cost"],
        "sweep-of-names": ["service-rate"],
    }
    marks = set()
    for name, only in chosen.items():
        for figure in (figure for figure in read_page(made(name)).figures() if figure.name in only):
            (path,) = export_figures(made(name), tmp_path, ["svg"], only=[figure.name])
            assert {figure.x.label, figure.y.label, figure.ramp and figure.ramp.label} - {"", None} <= texts(path)
            marks |= {layer.mark for layer in figure.layers}
    assert marks == set(get_args(Mark))


def test_interval_chooses_the_moment(made, tmp_path):
    def paths(interval):
        (path,) = export_figures(made("nearest"), tmp_path, ["svg"], only=["map"], interval=interval, force=True)
        return len(ElementTree.parse(path).findall(".//{*}g[@id='LineCollection_1']/{*}path"))

    assert [paths(0), paths(1)] == [0, 15]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--figures", "jpg"], "cannot be saved as 'jpg'"),
        (["--figures", "svg", "--only", "mop"], "no figure is named 'mop'; it has power, station-power, map"),
        (["--figures", "svg", "--interval", -1], "it has intervals 0 to"),
        (["--figures", "svg", "--width", "nan"], "from 2.5 to 20 inches"),
        (["--interval", 0], "add --figures"),
    ],
)
def test_bad_options_write_nothing(made, arguments, message):
    with pytest.raises(InputError, match=message):
        report(made("nearest"), *arguments)
    assert not (made("nearest") / "figures").exists()


def test_another_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="not the folder of a run, a comparison, a sweep or a sizing"):
        report(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_report_of_a_run_needs_no_solver_and_no_matplotlib(made):
    script = (
        "import sys, pathlib, sim.report; sim.report.write_report(pathlib.Path(sys.argv[1])); print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, made("named")], capture_output=True, text=True, check=True
    )
    assert not {"cvxpy", "clarabel", "highspy", "matplotlib"} & set(done.stdout.split())

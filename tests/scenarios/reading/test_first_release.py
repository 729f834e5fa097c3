import shutil
from datetime import datetime
from pathlib import Path

import pytest

from online.errors import InputError
from scenarios.calendar import Calendar
from scenarios.reading.first_release import with_first_feeder, with_first_tables
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim.records.folder import stored_source

CALENDAR = Calendar(datetime(2026, 1, 5))


def source(folder, text, **columns):
    (folder / "p.csv").write_text(text)
    grid = {"feeder": "sce56", "profile": {"file": "p.csv", "columns": columns}}
    stations = [{"id": "a", "bus": 5, "x_km": 0, "y_km": 0}]
    return Source("s.toml", {"grid": grid, "stations": stations, "demand": {"count": 1}}, folder)


@pytest.mark.parametrize(
    ("text", "columns", "at_two"),
    [
        ("hour,load_scale\n" + "".join(f"{hour},{hour}\n" for hour in range(1, 25)), {}, 2),
        ("time,Load (MW)\n00:00,3\n", {"load_scale": "Load (MW)"}, 3),
    ],
)
def test_a_table_that_is_now_read_otherwise_or_refused_keeps_its_first_reading(tmp_path, text, columns, at_two):
    scenario = load(with_first_tables(source(tmp_path, text, **columns), CALENDAR))
    assert scenario.profile.at(7200).load_scale == at_two
    assert any("unset `read_as`" in note for note in scenario.notes)


def test_a_table_that_is_read_the_same_gets_no_key(tmp_path):
    stored = source(tmp_path, "time,load_scale\n00:00,0.5\n")
    assert with_first_tables(stored, CALENDAR) == stored


def test_the_folder_of_an_old_run_is_opened_with_its_first_reading(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "compatibility/format-1/cut-run", tmp_path / "run")
    stored = stored_source(folder)
    (tmp_path / "p.csv").write_text("time,Load (MW)\n00:00,0.5\n")
    profile = {"file": str(tmp_path / "p.csv"), "columns": {"load_scale": "Load (MW)"}}
    stored.override({"grid.profile": profile}).save(tmp_path / "inputs")
    shutil.rmtree(folder / "inputs")
    (tmp_path / "inputs").rename(folder / "inputs")
    assert load(stored_source(folder)).profile.at(0).load_scale == 0.5


def test_a_feeder_folder_whose_unit_is_now_refused_keeps_its_first_reading(tmp_path):
    (town := tmp_path / "town").mkdir()
    (town / "feeder.toml").write_text("base_kv = 10\n[loads]\ncolumns = { load_mvar = 'Q (kVA)' }")
    (town / "lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\n1,5,0.1,0.1\n")
    (town / "loads.csv").write_text("bus,load_mw,Q (kVA)\n5,0.2,0.1\n")
    stored = source(tmp_path, "time,load_scale\n00:00,1\n").override({"grid.feeder": str(town)})
    with pytest.raises(InputError, match="kVA"):
        load(stored)
    assert load(with_first_feeder(stored)).feeder.buses[1].load_mvar == 0.1

import gzip
import tempfile
from math import inf, sqrt
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scenarios
from online.errors import InputError
from online.utility.balanced.feeder import Generator, Line, Rating, Substation
from online.utility.balanced.powerflow import base_case_flow
from scenarios.reading.feeders import checks, read_feeder

FILES = {
    "feeder.toml": "format = 1\nbase_kv = 10\nv_min_pu = 0.94\nv_max_pu = 1.06\n"
    "substations = [{ bus = 'HV', v_pu = 1.03 }]\n",
    "buses.csv": "bus,base_kv,v_min_pu\nHV,110,\n3,,0.92\n",
    "lines.csv": (
        "from_bus,to_bus,r_ohm,x_ohm,b_us,tap,limit_mva,limit_a,closed\n"
        "HV,2,0.1,0.4,,0.98,20,,\n2,3,1,2,100,,,200,yes\n3,HV,1,1,,,,,no\n"
    ),
    "loads.csv": "bus,load_mw,load_mvar,peak_mva,power_factor\n2,1,0.25,,\n3,,,0.5,0.8\n3,0.6,,,0.6\n",
    "devices.csv": "bus,kind,rating\n2,capacitor_mvar,0.6\n3,pv_mw,2\n",
    "generators.csv": "bus,p_max_mw,q_min_mvar,cost_per_mw2h,cost_per_mwh\nHV,4,-2,0.3,30\n",
}
PLAIN = {"feeder.toml": "base_kv = 10", "lines.csv": "from_bus,to_bus,r_ohm,x_ohm\n1,2,1,2\n"}


def read(files):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "town")
        folder.mkdir()
        for name, content in files.items():
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_feeder(folder)


def test_a_table_of_lines_with_only_a_header_is_called_empty():
    with pytest.raises(InputError, match=r"lines\.csv: no lines below the header"):
        read(PLAIN | {"lines.csv": "from_bus,to_bus,r_ohm,x_ohm\n"})


def test_each_column_has_its_meaning():
    feeder = read(FILES)
    _, far, near = feeder.buses
    amperes_mva, charging = pytest.approx(2 * sqrt(3)), pytest.approx(0.005j)
    cable = tuple(Rating(end, amperes_mva, charging, current=True) for end in (True, False))
    assert feeder.lines == (
        Line("HV", 2, 0.001, 0.004, 0.98, 20, terminal_ratings=(Rating(True, 20), Rating(False, 20))),
        Line(2, 3, 0.01, 0.02, limit_mva=amperes_mva, terminal_ratings=cable),
    )
    assert (near.load_mw, near.load_mvar, near.capacitor_mvar, near.v_min_pu) == (1, 0.25, 0.6, 0.94)
    assert (far.load_mw, far.load_mvar, far.shunt_mvar, far.v_min_pu) == pytest.approx((1, 1.1, 0.005, 0.92))
    assert feeder.substations == (Substation("HV", 1.03),)
    assert feeder.generators == (
        Generator("HV", 0, 4, -2, inf, cost=(0.3, 30, 0)),
        Generator(3, 0, 2, 0, 0, cost=(0, 0, 0), solar=True, p_mw=2),
    )
    assert feeder.notes == ()


@pytest.mark.parametrize("name", ["sce56", "sce56-paper"])
def test_the_bundled_feeders_assume_nothing_and_have_the_papers_generators(name):
    feeder = read_feeder(Path(scenarios.__file__).parent / "feeders" / name)
    assert (feeder.name, len(feeder.buses), feeder.notes) == (name, 56, ())
    assert feeder.generators[:4] == (
        Generator(1, 0, 4, -2, 2, cost=(0.3, 30, 0)),
        *(Generator(bus, 0, 2.5, -1.5, 1.5, cost=(0.1, 20, 0)) for bus in (4, 26, 34)),
    )


def test_a_base_voltage_is_all_that_must_be_stated_and_the_rest_is_noted():
    feeder = read(PLAIN | {"loads.csv": "bus,peak_mva,owner\n2,1,town\n", "transformers.csv": ""})
    assert feeder.substations == (Substation(1, 1.0),)
    assert feeder.generators == (Generator(1, p_min_mw=-inf),)
    assert (feeder.buses[1].load_mw, feeder.buses[1].v_min_pu, feeder.buses[1].v_max_pu) == (0.9, 0.9, 1.1)
    for assumed in (
        "power factor",
        "voltage limit",
        "as the substation",
        "no generator",
        "'owner'",
        "transformers",
    ):
        assert sum(assumed in note for note in feeder.notes) == 1


@pytest.mark.parametrize(
    "files",
    [
        {"Loads.CSV": "Loads in 2024;;\n\nQ (kvar);Node;P (kW);\r\n250,0;02;1500,0;\r\n".encode("utf-16")},
        {"loads.jsonl.gz": gzip.compress(b'{"bus": 2.0, "load_mw": 1.5, "load_mvar": 0.25}\n')},
        {
            "loads.csv": 'Knoten,load_kw,load_kvar\n2,"1,500",250\n',
            "feeder.toml": "base_kv = 10\n[loads]\ndecimal = '.'\ncolumns = { bus = 'Knoten' }",
        },
    ],
)
def test_tables_may_come_as_people_save_them(files):
    bus = read(PLAIN | files).buses[1]
    assert (bus.id, bus.load_mw, bus.load_mvar) == (2, 1.5, 0.25)


def test_a_generator_with_a_blank_rating_is_unlimited_and_says_so():
    feeder = read(FILES | {"generators.csv": "bus,p_max_mw,cost_per_mwh\nHV,,30\n"})
    assert feeder.generators[0].p_max_mw == inf
    assert feeder.notes == ("the generator at bus HV has no p_max_mw: it is unlimited",)


def test_parallel_lines_become_one_that_is_full_when_either_is():
    feeder = read(PLAIN | {"lines.csv": "from,to,r_ohm,x_ohm,limit_mva\n1,2,3,6,2\n1,2,6,12,5\n"})
    (line,) = feeder.lines
    assert (line.r_pu, line.x_pu, min(rating.limit_mva for rating in line.ratings)) == pytest.approx(
        (0.02, 0.04, 3)
    )


def test_a_folder_of_bare_tables_is_told_what_to_add():
    with pytest.raises(InputError, match=r"feeder.toml: .*create this file with a line such as `base_kv = "):
        read({"lines.csv": PLAIN["lines.csv"]})


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("feeder.toml", "format = 1", "format = 2", "this is format 2"),
        ("feeder.toml", "base_kv", "basekv", "did you mean base_kv"),
        ("feeder.toml", "base_kv = 10", "base_kv = 10000", "base_kv must be a number from"),
        ("feeder.toml", "'HV'", "'MV'", "there is no bus MV"),
        ("lines.csv", "2,3,1,2", "2,3,,2", "line 3, column 'r_ohm'.* blank"),
        ("lines.csv", "limit_mva", "limit_mvx", "did you mean limit_mva"),
        ("lines.csv", "r_ohm", "r_ohm_per_km", r"no r_ohm column.*under \[lines\] in feeder.toml"),
        ("lines.csv", ",no", ",yes", "buses HV-2-3-HV form a loop"),
        ("lines.csv", "0.98", "11", "line HV-2: the tap ratio is 11"),
        ("loads.csv", "2,1,0.25,", "9,1,0.25,", "line 2, column 'bus': '9' is not a bus"),
        ("loads.csv", "2,1,0.25,", "2,1,0.25,3", "line 2: give either"),
        ("loads.csv", "2,1,0.25,", "2,n/a,0.25,", "line 2: the load has no number"),
        ("loads.csv", "0.8", "80", "line 3.* is above 1"),
        ("devices.csv", "pv_mw", "wind_mw", "line 3.*'wind_mw' is not one of"),
        ("generators.csv", "0.3", "-0.3", "only convex costs"),
    ],
)
def test_a_fault_is_named_with_its_place(name, old, new, message):
    with pytest.raises(InputError, match=f"town.*{message}"):
        read(FILES | {name: FILES[name].replace(old, new)})


def test_a_feeder_over_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(checks, "MAX_BUSES", 2)
    with pytest.raises(InputError, match="3 buses are more than the limit of 2"):
        read(FILES)


def test_a_path_that_is_no_feeder_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"grid\.dss: No such file"):
        read_feeder(tmp_path / "grid.dss")
    (tmp_path / "grid.raw").touch()
    with pytest.raises(InputError, match="a feeder is a MATPOWER"):
        read_feeder(tmp_path / "grid.raw")


@settings(derandomize=True, deadline=None, max_examples=120)
@given(st.randoms(use_true_random=True))
def test_a_damaged_folder_gives_a_flow_or_names_itself(random):
    name = random.choice(list(FILES))
    start = random.randrange(len(FILES[name]))
    damage = random.choice(["", "0", "-", "e300", "e-300", "inf", "nan", ",", "\n", '"', "[", "\0"])
    text = FILES[name][:start] + damage + FILES[name][start + random.randrange(3) :]
    try:
        outcome = base_case_flow(read(FILES | {name: text})).converged
    except InputError as error:
        outcome = "town" in str(error)
    assert outcome


@pytest.mark.parametrize(
    ("settings", "loads"),
    [
        ("[loads]\nseparator = 'tab'", "bus\tload_kw\tload_kvar\n2\t12\t4"),
        ("[loads]\ncolumns = { bus = 'NODES', load_kw = 'PD', load_kvar = 'QD' }", "NODES,PD,QD\n2,12,4"),
        ("[loads]\ncolumns = { load_mw = 'PD (kW)' }", "bus,PD (kW),Q [var]\n2,12,4000"),
        ("load_scale = 0.001\n[loads]\ncolumns = { load_mw = 'P_kW', load_mvar = 'Q' }", "bus,P_kW,Q\n2,12,4"),
        ("[loads]\nwhere = { case = 'winter' }", "case,bus,p_kw,q_kvar\nsummer,2,9,3\nwinter,2,12,4"),
        ("", "bus,load_kw,load_kvar\n2,12,4\n\nSource: the survey, of 2025, by phase"),
    ],
)
def test_loads_keep_their_unit_however_they_are_found(settings, loads):
    bus = read(PLAIN | {"feeder.toml": f"base_kv = 10\n{settings}", "loads.csv": loads}).buses[1]
    assert (bus.load_mw, bus.load_mvar) == pytest.approx((0.012, 0.004))


def test_json_is_a_table_only_where_there_is_no_other():
    files = PLAIN | {"loads.json": '[{"bus": 2, "load_kw": 12}]'}
    assert read(files).buses[1].load_mw == 0.012
    assert read(files | {"loads.csv": "bus,load_mw\n2,1"}).buses[1].load_mw == 1

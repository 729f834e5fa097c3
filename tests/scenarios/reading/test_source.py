from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online.errors import InputError
from scenarios.reading.load import load
from scenarios.reading.source import Source, parse_settings
from tests import small

TEXT = 'description = "Caf\u00e9"\n[grid]\nfeeder = "sce56"\n[demand]\ncount = 3\n'


def changed(name, *texts):
    return Source.read(name).override(parse_settings(texts))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_scenario_as_editors_save_it(tmp_path, encoding, ending):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    config = Source.read(tmp_path / "s.toml").config()
    assert (config.description, config.demand.count) == ("Caf\u00e9", 3)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        (r'trace = "C:\Users\ada\trips.csv"', "single quotes"),
        ("trace = trips.csv", "put text in quotes"),
        ("trace = \u201ctrips.csv\u201d", "straight quotes"),
        ("soc = 0,5", "decimals with a point"),
        ("soc =\u00a00.5", "no-break space"),
        ("since = 2026-01-05 08:00", "needs its seconds"),
        ("soc = True", "lower case"),
    ],
)
def test_a_slip_in_toml_gets_its_line_and_a_hint(tmp_path, line, hint):
    (tmp_path / "s.toml").write_text(f"{TEXT}{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=rf"s\.toml: not valid TOML.*line 6.*{hint}"):
        Source.read(tmp_path / "s.toml")


def test_a_legacy_code_page_is_refused_by_line(tmp_path):
    (tmp_path / "s.toml").write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(InputError, match="line 1: not UTF-8"):
        Source.read(tmp_path / "s.toml")


def test_a_wrong_name_gets_the_nearest_right_one(tmp_path):
    source = Source.read(small.write(tmp_path, []))
    for action, hint in (
        (lambda: Source.read("manhatan"), "did you mean manhattan"),
        (lambda: Source.read(tmp_path / "town"), r"did you mean .*town\.toml"),
        (lambda: source.path("demand.trace", "traces.csv"), r"did you mean trace\.csv"),
        (lambda: source.path("grid.feeder", "sce-56"), "did you mean sce56"),
        (lambda: source.path("demand.trace", "data\trace.csv"), "single quotes"),
    ):
        with pytest.raises(InputError, match=hint):
            action()


def test_settings_are_toml_or_else_text():
    texts = ["a=1", "b = [1, 2]", "c=dual", "d=2026-01-05T08:00:00", "e=x=y", 'f=""', "g="]
    values = [1, [1, 2], "dual", datetime(2026, 1, 5, 8), "x=y", "", None]
    assert parse_settings(texts) == dict(zip("abcdefg", values, strict=True))
    with pytest.raises(InputError, match=r"table\.key=value"):
        parse_settings(["loss"])


def test_stations_are_set_all_at_once_by_number_or_by_id():
    config = changed("day", "stations.bays=7", "stations.1.bays=1", "stations.s3.bays=3").config()
    assert [station.bays for station in config.stations] == [1, 7, 3, 7]
    with pytest.raises(InputError, match="there are 4 of these"):
        changed("day", "stations.5.bays=1")


def test_stations_from_a_file_can_be_set_too():
    stations = changed("manhattan", "stations.Harlem.batteries=9").config().stations
    assert (len(stations), stations[0].batteries, stations[-1].batteries) == (12, 160, 9)


def test_a_table_named_by_its_path_takes_options():
    profile = changed("day", "grid.profile.decimal=,").config().grid.profile
    assert (profile.file, profile.decimal) == ("day-profile.csv", ",")


def test_an_empty_value_goes_back_to_the_default():
    assert changed("day", "network.loss=").config().network.loss == 0


def test_another_source_of_demand_replaces_the_old_one_and_its_keys():
    demand = changed("day", "demand.trace=mine.csv").config().demand
    assert (demand.trace, demand.per_hour, demand.hot_spots) == ("mine.csv", None, [])


def test_paths_start_at_the_scenario_and_those_of_settings_at_the_working_folder(tmp_path, monkeypatch):
    path = small.write(tmp_path / "town", [(0, 1, 0, 0.5)], grid__feeder=".\\grid")
    (tmp_path / "trace.csv").write_text("time,x_km,y_km\n0,1,1\n5,1,1\n")
    monkeypatch.chdir(tmp_path)
    assert len(load(Source.read(path)).demand) == 1
    assert len(load(changed(path, "demand.trace=trace.csv")).demand) == 2


def test_a_linked_file_is_saved_under_the_name_that_says_its_format(tmp_path):
    (tmp_path / "blob").write_text("case")
    (tmp_path / "case.m").symlink_to("blob")
    Source("s", {"grid": {"feeder": "case.m"}}, tmp_path).save(tmp_path / "copy")
    assert (tmp_path / "copy/feeder/case.m").read_text() == "case"


PARTS = st.sampled_from(
    [
        *("time", "grid", "stations", "demand", "network", "faults", "blackouts", "profile", "file", "trace", ""),
        *("start", "zone", "intervals", "feeder", "id", "bus", "lat", "per_hour", "hot_spots", "preset", "1", "0"),
    ]
)
VALUES = st.sampled_from(
    ["", "0", "-1", "2", "1e30", "nan", "x", "true", "[]", "[[]]", "{}", "[{}]", '""', "0001-01-01", "08:00:00"]
)


@settings(derandomize=True, max_examples=80, deadline=None)
@given(st.lists(PARTS, min_size=1, max_size=3), VALUES)
def test_any_setting_gives_a_scenario_or_a_clear_error(parts, value):
    try:
        outcome = len(load(changed("lossy", f"{'.'.join(parts)}={value}")).stations)
    except InputError as error:
        outcome = str(error)
    assert outcome == 4 or 0 < len(outcome) < 400

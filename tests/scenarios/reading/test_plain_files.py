"""Ordinary files that resemble a publisher's export, a footer or a unit. Each means what it plainly says."""

from datetime import datetime

import pytest

from scenarios.reading.load import load
from scenarios.reading.source import Source

INF = float("inf")
FIRST = {"read_as": "0.1.0"}


@pytest.fixture
def read(tmp_path):
    def read(key, text, zone="America/New_York", **options):
        """Load a run of 6 July 2026 with this table, in which `|` ends a line."""
        (tmp_path / "t.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        document = {
            "time": {"start": datetime(2026, 7, 6), "zone": zone},
            "grid": {"feeder": "sce56"},
            "stations": [{"id": "a", "bus": 5, "x_km": 0, "y_km": 0}],
            "demand": {"count": 1},
        }
        table = {"trace" if key == "demand" else "file": "t.csv", **options}
        section, _, name = key.partition(".")
        document[section] = {**document.get(section, {}), name: table} if name else table
        return load(Source("s.toml", document, tmp_path))

    return read


@pytest.mark.parametrize(
    ("header", "rows", "hours", "note"),
    [
        ("hour", "1|2|3", [1, 2, 3], 'if it ends then, set `time_label = "end"`'),
        ("date,hour", "2026-07-06,1|2026-07-06,2|2026-07-06,3", [1, 2, 3], "time_label"),
        ("time", "2026-07-06 22:00|2026-07-06 23:00|2026-07-06 24:00", [22, 23, 24], "time_label"),
        ("time", "2026-07-06 00:00-04:00|2026-11-03 00:00-05:00", [0, 120 * 24 + 1], ""),
        ("hour,period,period", "0,off,A|6,peak,B", [0, 6], ""),
        ("date,period,period", "2026-07-06,off,A|2026-07-07,peak,B", [0, 24], "column 2, not column 3"),
        ("key,hour", "night,0|day,6", [0, 6], "not used: 'key'"),
        ("hour,period_end", "0,06:00|6,24:00", [0, 6], "not used: 'period_end'"),
        ("delivery_date,hour", "2024-03-01,0|2024-03-01,6", [0, 6], "is not the run's"),
        ("delivery_date,time", "2024-03-01,00:00|2024-03-01,06:00", [0, 6], "is not the run's"),
        ("time,SETTLEMENTDATE,RRP", "2026-07-06 00:00,x,y|2026-07-06 06:00,x,y", [0, 6], ""),
    ],
)
def test_a_profile_holds_from_the_times_that_it_gives(read, header, rows, hours, note):
    text = "|".join([f"{header},load_scale", *(f"{row},{n}" for n, row in enumerate(rows.split("|")))])
    profile = read("grid.profile", text).profile
    assert [time_s / 3600 for time_s in profile.times_s] == hours
    assert [step.load_scale for step in profile.conditions] == list(range(len(hours)))
    assert note in " ".join(profile.notes)


def test_a_header_that_names_both_ends_gives_the_start(read):
    profile = read("grid.profile", "from_to,pv_scale|00:00,0|06:00,1", columns={"time": "from_to"}).profile
    assert profile.at(7 * 3600).pv_scale == 1


@pytest.mark.parametrize(
    ("header", "rows", "options", "hours"),
    [
        ("time,delivery_date", "08:00,2026-07-09", {}, [8]),
        ("minute,period", "30,peak", {}, [0.5]),
        ("date,slot", "2026-07-06,3|2026-07-07,1", {}, [0, 24]),
        ("slot", "0|1800|5400", {"columns": {"time": "slot"}}, [0, 0.5, 1.5]),
        ("period", "112.5|225", {"columns": {"time": "period"}}, [1 / 32, 1 / 16]),
        ("interval", "1783339200", {"columns": {"time": "interval"}}, [8]),
        ("time,year,year", "08:00,2019,2026", {}, [8]),
        ("time_s,time_utc", "5,2026-07-06 12:00", {}, [8]),
        ("time", "08-30|09-45", {"time_format": "%H-%M"}, [8.5, 9.75]),
        ("time,tz", "2026-07-06 08:00,EST", {}, [8]),
        ("time,tz", "2026-07-06 08:00,EST", {"zone": "America/Los_Angeles"}, [6]),
        ("# converted from times in UTC|time", "2026-07-06 08:00", {}, [8]),
        ("driver,time,soc", "Ann,08:00,0.2|Bo,09:00,0.3|Max,10:00,", {}, [8, 9, 10]),
        ("ev,time,soc", "1,08:00,0.2|2,09:00,0.3|Max,10:00,0.5", {}, [8, 9, 10]),
        ("minute", "30|90", FIRST, [0.5, 1.5]),
        ("hour,local_time", "8,2026-07-06 09:00", FIRST, [8]),
    ],
)
def test_a_request_is_made_at_the_time_that_it_gives(read, header, rows, options, hours):
    text = "|".join([f"{header},x_km,y_km", *(f"{row},1,1" for row in rows.split("|"))])
    assert (read("demand", text, **options).demand.time_s / 3600).tolist() == hours


@pytest.mark.parametrize(
    ("header", "row", "choice"),
    [
        ("hr,local_time", "3,2026-07-06 08:00", "'local_time', not 'hr'"),
        ("hr,when", "3,2026-07-06 08:00", "'hr', not 'when'"),
        ("date,local_time", "2026-07-06 07:00,2026-07-06 08:00", "'local_time', not 'date'"),
        ("start_time,timestamp_utc", "2026-07-06 07:00,2026-07-06 12:00", "'timestamp_utc', not 'start_time'"),
        ("date,hr", "2026-07-06,3", "'date' and 'hr'"),
        ("date,hour", "2026-07-06,3", None),
        ("local_time", "2026-07-06 08:00", None),
    ],
)
def test_a_choice_among_columns_of_time_is_noted(read, header, row, choice):
    notes = read("demand", f"{header},x_km,y_km|{row},1,1").notes
    found = [note.partition("time is read from ")[2] for note in notes if "time is read from" in note]
    assert found == ([f"{choice} (see `columns`)"] if choice else [])


@pytest.mark.parametrize(("name", "header"), [("bays", "Bays (A)"), ("chargers", "dc_kw_chargers")])
def test_a_count_may_have_a_label_that_looks_like_a_unit(read, name, header):
    scenario = read("stations", f"id,bus,x_km,y_km,{header}|a,5,1,1,3", columns={name: header})
    assert getattr(scenario.stations[0], name) == 3
    assert any("looks like a unit" in note for note in scenario.notes)


def test_a_factor_may_have_a_label_that_looks_like_a_unit(read):
    profile = read("grid.profile", "time,factor (A)|00:00,0.4", columns={"load_scale": "factor (A)"}).profile
    assert profile.at(0).load_scale == 0.4


def test_a_column_that_picks_the_rows_is_not_called_unused(read):
    profile = read("grid.profile", "time,Node,pv_scale|00:00,a,0.4|00:00,b,1", where={"node": "a"}).profile
    assert profile.notes == ()


@pytest.mark.parametrize(("last", "kept"), [("Max,5,3,3,30", 3), ("Total,5,9,9,", 3), ("Total,,,,30", 2)])
def test_a_station_may_have_the_name_of_a_total(read, last, kept):
    assert len(read("stations", f"id,bus,x_km,y_km,batteries|a,5,1,1,10|b,5,2,2,20|{last}").stations) == kept


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("ev,time,rtt_ms|Ann,0,10|Bo,5,20|Max,9,", {}, [10, 20, INF]),
        ("time,rtt_min|0,10", {"columns": {"round_trip_ms": "rtt_min"}}, [10]),
        ("time,rtt,rtt_s|0,14,0.01", FIRST, [14]),
    ],
)
def test_every_measurement_of_a_link_is_kept(read, text, options, expected):
    assert read("network.links", text, **options).links.measured_ms.tolist() == expected


def test_a_unit_that_the_first_release_did_not_know_is_not_read_for_its_runs(read):
    text = "time,x_km,y_km,soc,range_m|08:00,1,1,0.5,9000"
    assert read("demand", text).demand.range_km.tolist() == [9]
    without = read("demand", "time,x_km,y_km,soc|08:00,1,1,0.5").demand.range_km
    assert read("demand", text, **FIRST).demand.range_km == without


def test_output_for_each_kilowatt_installed_is_a_factor(read):
    profile = read("grid.profile", "time,PV (kW/kWp)|00:00,0.4", columns={"pv_scale": "PV (kW/kWp)"}).profile
    assert profile.at(0).pv_scale == 0.4

from datetime import datetime

import numpy as np
import pytest

from online.errors import InputError
from scenarios.projection import Projection
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.trace import read_trace

MANHATTAN = Projection((40.75, -73.98))
KM = Projection()


@pytest.fixture
def trace(write):
    def trace(*lines, options=None, projection=KM, **keywords):
        return read_trace(
            write(*lines),
            TableOptions(**options or {}),
            projection=projection,
            station_xy_km=np.zeros((1, 2)),
            interval_s=900,
            **keywords,
        )

    return trace


@pytest.fixture
def timed(trace):
    return lambda *times, **keywords: trace("time,x_km,y_km", *(f"{t},1,1" for t in times), **keywords)


def test_rows_are_sorted_stably_from_a_floored_start(timed):
    read = timed("2026-03-02 09:00", "2026-03-02 08:20:00.25", "2026-03-02 09:00")
    assert read.calendar.iso(0) == "2026-03-02T08:15:00"
    assert read.request.tolist() == ["1", "0", "2"]
    assert read.time_s.tolist() == [300.25, 2700, 2700]


def test_optional_columns(trace):
    read = trace("time,x_km,y_km,Vehicle ID,SoC,range (mi)", "0,0,0,7.0,40,10", "5,60,0,NA,,", "9,1,1,7,5%,")
    assert read.calendar.iso(0) == "2026-01-05T00:00:00"
    assert read.xy_km.tolist() == [[0, 0], [60, 0], [1, 1]]
    assert read.ev.tolist() == ["7", "", "7"]
    np.testing.assert_allclose(read.soc, [0.4, np.nan, 0.05])
    np.testing.assert_allclose(read.range_km, [16.09344, np.nan, np.nan])


@pytest.mark.parametrize(
    ("header", "values", "unit", "expected"),
    [
        ("soc", [0.3, 1], None, [0.3, 1]),
        ("soc", [30, 0.5, 80], None, [0.3, 0.005, 0.8]),
        ("SoC (%)", [1, 0], None, [0.01, 0]),
        ("soc", [0.5], "percent", [0.005]),
        ("soc", [0.3, 0.4, 45], None, None),
        ("soc_pct", [0.3, 0.4], None, None),
    ],
)
def test_soc_unit(trace, header, values, unit, expected):
    lines = [f"time,x_km,y_km,{header}", *(f"0,1,1,{value}" for value in values)]
    if expected is None:
        with pytest.raises(InputError, match="`soc_unit`"):
            trace(*lines)
    else:
        assert trace(*lines, options={"soc_unit": unit}).soc == pytest.approx(expected)


def test_repeated_ids_become_unique_without_taking_another(trace):
    read = trace("request,time,x_km,y_km", *(f"{name},0,1,1" for name in ("a", "a", "a#2", "", "3", "a")))
    assert read.request.tolist() == ["a", "a#3", "a#2", "3#2", "3", "a#4"]
    assert any("line 3, is now 'a#3'" in note for note in read.notes)


def test_bad_rows_are_skipped_with_their_line(trace):
    positions = ["0,0", "40.7,-74", ",-74", "34,-118", "-74,40.7", "401,-74", "40.8,-73.9"]
    rows = [f"2026-01-05 0{hour}:00,{position}" for hour, position in enumerate(positions)]
    read = trace("pickup_datetime,pickup_latitude,lng", *rows, ",40.7,-74", "8 rows", projection=MANHATTAN)
    assert read.request.tolist() == ["1", "6"]
    assert read.calendar.iso(0) == "2026-01-05T01:00:00"
    assert dict(read.skipped) == {
        2: "position is 0,0",
        4: "lat is blank",
        5: "more than 100 km from every station",
        6: "latitude and longitude are swapped",
        7: "position is not on the globe",
        9: "time is blank",
    }
    assert any("line 10 ('8 rows')" in note for note in read.notes)


@pytest.mark.parametrize(
    ("lines", "projection", "message"),
    [
        (["time,lat,lon", "0,-73.99,40.7"], MANHATTAN, "line 2: latitude and longitude are swapped"),
        (["time,lat,lon", "0,35.7,139.7"], MANHATTAN, "no usable row.*line 2: more than 100 km"),
        (["time,lat,lon", "0,40.7,-74"], KM, "lat and lon.*the stations have x_km and y_km"),
        (["time,x_km,y_km", "0,1,1"], MANHATTAN, "x_km and y_km.*the stations have lat and lon"),
        (["x_km,y_km", "1,1"], KM, "no time column"),
        (["minute,second,x_km,y_km", "8,30,1,1"], KM, "split over"),
        (["date,heure,x_km,y_km", "2026-01-05,08:30,1,1"], KM, "only dates; if 'heure'"),
        (["time,x_km,y_km", "2026-01-05T08:00Z,1,1", "2026-01-05T08:00,1,1"], KM, "line 3.*`time.zone`"),
    ],
)
def test_faults(trace, lines, projection, message):
    with pytest.raises(InputError, match=message):
        trace(*lines, projection=projection)


def test_columns_undoes_a_swap(trace):
    options = {"columns": {"lat": "lon", "lon": "lat"}}
    read = trace("time,lat,lon", "0,-73.98,40.75", projection=MANHATTAN, options=options)
    np.testing.assert_allclose(read.xy_km, [[0, 0]], atol=1e-9)


def test_dates_may_be_apart_or_alone(trace):
    apart = trace("Date;Time;x;y", "13.01.2026;08:30;1;1", ";08:40;1;1")
    alone = trace("date,x,y", "2026-01-13 08:30,1,1")
    assert apart.calendar.iso(0) == alone.calendar.iso(0) == "2026-01-13T08:30:00"
    assert apart.skipped == ((3, "time is blank"),)


def test_no_rows_or_no_times(trace):
    assert trace("time,x_km,y_km").xy_km.shape == (0, 2)
    assert trace("x_km,y_km", "1,2", "3,4", need_time=False).time_s.tolist() == [0, 0]


def test_window_and_start(timed):
    days = [f"2026-0{month}-01 00:00" for month in (1, 2, 3, 4)]
    read = timed(*days, window=(datetime(2026, 2, 1), datetime(2026, 4, 1)))
    assert (read.time_s.tolist(), read.outside_window, read.skipped) == ([0, 28 * 86400], 2, ())
    read = timed(*days, start=datetime(2026, 3, 31))
    assert (read.time_s.tolist(), read.outside_window) == ([86400], 3)
    with pytest.raises(InputError, match="runs from 2026-01-01T00:00:00 to 2026-04-01"):
        timed(*days, start=datetime(2027, 1, 1))


def test_daylight_saving(timed):
    spring = timed("2026-03-08 01:45", "2026-03-08 03:00", zone="America/New_York")
    assert spring.time_s.tolist() == [0, 900]
    autumn = timed(*(f"2026-11-01 {t}" for t in ("01:15", "01:45", "01:15", "02:00")), zone="America/New_York")
    assert autumn.time_s.tolist() == [0, 1800, 3600, 6300]
    assert autumn.calendar.iso(3600) == "2026-11-01T01:15:00-05:00"


def test_offsets_and_epochs(timed):
    mixed = ["2026-01-05T09:00+01:00", "2026-07-01T09:00+02:00", "2026-07-01T07:10Z"]
    summer = timed(*mixed, start=datetime(2026, 7, 1, 8, 45))
    assert (summer.calendar.iso(0), summer.time_s.tolist()) == ("2026-07-01T08:45:00+02:00", [900, 1500])
    assert timed(1768293060, zone="Asia/Kolkata").calendar.iso(0) == "2026-01-13T14:00:00+05:30"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("year,month,day,hour,minute", "2026,1,13,8,30"),
        ("Year,Month,Day,Time", "2026,Jan,13,08:30"),
        ("date,hour,minute,second", "13.01.2026,8,30,0"),
        ("time,local_time", "2026-01-13 07:30,2026-01-13 08:30"),
        ("time,time_utc", "2026-01-13 08:30,2026-01-13 13:30"),
        ("date,time,local_time", "2026-01-12,23:30,08:30"),
        ("day,month,time,minutes", "1,2,2026-01-13 08:30,90"),
        ("day,month,year,time", "13,1,26,08:30"),
        ("start_time,timestamp_utc", "2026-01-13 08:40,2026-01-13 08:30"),
        ("time", "2026-01-13 08:30 - 2026-01-13 08:55"),
    ],
)
def test_a_time_may_be_in_parts_or_beside_utc(trace, header, row):
    assert trace(f"{header},x_km,y_km", f"{row},1,1").calendar.iso(0).startswith("2026-01-13T08:30:00")


def test_a_trace_with_its_newest_row_first_keeps_the_repeated_hour(timed):
    autumn = timed(*(f"2026-11-01 {t}" for t in ("02:00", "01:15", "01:45", "01:15")), zone="America/New_York")
    assert autumn.time_s.tolist() == [0, 1800, 3600, 6300]


def test_the_end_of_a_trip_is_an_instant_and_an_hour_ending_is_a_period(trace):
    ended = trace("end_time,x,y", "2026-01-13 09:00,1,1", options={"columns": {"time": "end_time"}})
    hourly = trace("date,hour_ending,x,y", "2026-01-13,9,1,1")
    assert (ended.calendar.iso(0), hourly.calendar.iso(0)) == ("2026-01-13T09:00:00", "2026-01-13T08:00:00")


def test_a_state_of_charge_in_kwh_is_refused(trace):
    with pytest.raises(InputError, match="is in kWh"):
        trace("time,x,y,left (kWh)", "0,1,1,12", options={"columns": {"soc": "left (kWh)"}})


@pytest.mark.parametrize(
    ("header", "hour"), [("est_arrival", 8), ("Gate West", 8), ("Arrival (EST)", 13), ("atUTC", 8)]
)
def test_a_word_in_a_header_is_not_a_zone(trace, header, hour):
    read = trace(f"{header},x,y", "2026-01-13 08:00,1,1", options={"columns": {"time": header}}, zone="UTC")
    assert read.calendar.start.hour == hour

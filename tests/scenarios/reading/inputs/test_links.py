from datetime import datetime
from math import inf

import numpy as np
import pytest

from online.errors import InputError
from scenarios.calendar import Calendar
from scenarios.reading.inputs.links import read_links
from scenarios.reading.inputs.options import TableOptions


@pytest.fixture
def links(write):
    return lambda *lines: read_links(write(*lines), TableOptions(), Calendar(datetime(2026, 1, 5), None))


def trips(links, times, ev=""):
    return links.round_trip_ms(np.array(times), np.array([ev] * len(times))).tolist()


@pytest.mark.parametrize(
    "lines",
    [
        ["time,rtt_ms", "10,lost", "0,80", "20,120 ms"],
        ["time,rtt_s", "0,0.08", "10,-1", "20,0.12"],
        ["time,latency", "0,80", "10,", "20,120"],
        ["time,round_trip_ms,status", "0,80,ok", "10,5000,timeout", "20,120,ok"],
        ["time,rtt,lost", "2019-05-01 12:00:00,80,0", "2019-05-01 12:00:10,,1", "2019-05-01 12:00:20,120,0"],
    ],
)
def test_the_newest_measurement_holds_and_the_recording_repeats(links, lines):
    assert trips(links(*lines), [0, 9.9, 10, 20, 29.9, 30, 3010]) == [80, 80, inf, 120, 120, 80, inf]


def test_dates_within_the_run_stay_where_they_are(links):
    read = links("time,rtt_ms", "2026-01-05 01:00,1", "2026-01-05 01:10,2")
    assert trips(read, [0, 700, 3600, 4200]) == [1, 1, 1, 2]


def test_times_within_a_microsecond_are_one(links):
    assert trips(links("time,rtt_ms", "0,1", "1e-310,2"), [0, 1e6]) == [2, 2]


def test_own_rows_come_before_shared_ones(links):
    read = links("time,ev,rtt_ms", "0,,1", "10,,2", "5,a,3", "15,a,4")
    assert trips(read, [0, 12, 15, 26], "a") == [3, 3, 4, 4]
    assert trips(read, [0, 12], "b") == [1, 2]
    assert trips(read, []) == []


def test_unmeasured_evs_are_spread_over_the_measured_whatever_the_row_order(links):
    evs = np.array([f"ev{i}" for i in range(200)])
    forward = links("time,ev,rtt_ms", "0,a,1", "0,b,2").round_trip_ms(np.zeros(200), evs)
    backward = links("time,ev,rtt_ms", "0,b,2", "0,a,1").round_trip_ms(np.zeros(200), evs)
    assert forward.tolist() == backward.tolist()
    assert 70 < (forward == 1).sum() < 130


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["time,ev", "0,a"], "no round_trip_ms column"),
        (["time,rtt_ms"], "no measurements"),
        (["time,rtt_ms", "0,-20"], "line 2.*negative"),
        (["time,rtt_ms,lost", "0,,no"], "not marked as lost"),
        (["time,rtt_ms,loss", "0,80,0.04"], "not yes or no"),
    ],
)
def test_faults(links, lines, message):
    with pytest.raises(InputError, match=message):
        links(*lines)


def test_a_stray_date_does_not_stretch_the_recording(write):
    path = write("time,rtt_ms", "2025-06-01 08:00:00,10", "1970-01-01 00:00:00,99", "2025-06-01 08:00:05,20")
    links = read_links(path, TableOptions(), Calendar(datetime(2026, 1, 5)))
    assert links.round_trip_ms([0, 5, 10], "a").tolist() == [10, 20, 10]
    assert "line 3 is 55 years before" in links.notes[0]

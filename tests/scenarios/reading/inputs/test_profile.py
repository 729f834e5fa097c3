from datetime import datetime

import pytest

from online.errors import InputError
from online.utility.grid import Conditions
from scenarios.calendar import Calendar, time_zone
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.profile import Profile, read_profile

NAIVE = Calendar(datetime(2026, 1, 5), None)


def loads(path, hours, calendar=NAIVE):
    profile = read_profile(path, TableOptions(), calendar)
    return [profile.at(3600 * hour).load_scale for hour in hours]


def test_times_of_day_wrap_and_follow_the_local_clock(write):
    path = write("time,load_scale", "22:00,0.5", "06:00,120%")
    assert loads(path, [0, 5.99, 6, 22, 30]) == [0.5, 0.5, 1.2, 0.5, 1.2]
    short_day = Calendar(datetime(2026, 3, 29), time_zone("Europe/Berlin"))
    assert loads(path, [4.99, 5], short_day) == [0.5, 1.2]


def test_hours_repeat_and_dates_do_not(write):
    assert loads(write("hour,load_scale", "0,1", "12,2", "24,1"), [1, 13, 25, 37]) == [1, 2, 1, 2]
    dated = write("time,load_scale", "2026-01-05 01:00,1", "2026-01-05 12:00,2")
    assert loads(dated, [0, 13, 25]) == [1, 2, 2]


def test_an_hourly_series_keeps_the_repeated_hour(write):
    path = write("time,load_scale", *(f"2026-10-25 0{hour}:00,{i}" for i, hour in enumerate((1, 2, 2, 3))))
    assert loads(path, range(4), Calendar(datetime(2026, 10, 25, 1), time_zone("Europe/Berlin"))) == [
        0,
        1,
        2,
        3,
    ]


def test_absent_scales_are_one(write):
    path = write("time,price_scale,remark", "00:00,-0.5,windy", "08:00,0,", "20:00,-0.5,")
    assert read_profile(path, TableOptions(), NAIVE).steps == (Conditions(1, -0.5, 1), Conditions(1, 0, 1))
    assert Profile.flat().at(1e6) == Conditions(1, 1, 1)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["time,laod_scale,price_scale", "00:00,2,1"], "did you mean load_scale"),
        (["time,load_scale,tariff", "00:00,2,3"], "unknown column 'tariff'"),
        (["time,remark", "00:00,x"], "no load_scale column"),
        (["time,load_scale"], "no steps"),
        (["time,load_scale", "00:00,"], "line 2.*blank"),
        (["time,load_scale", "00:00,-1"], "negative"),
        (["time,load_scale", "25:00,1"], "beyond 24:00"),
        (["time,load_scale", "08:00,1", "8:00,2"], "line 3.*also on line 2"),
        (["time,load_scale", "0,1", "12,2"], "no unit; set `time_format`"),
        (["time,load_scale", "2025-01-05 00:00,1", "2025-01-05 12:00,2"], "the run starts at 2026"),
    ],
)
def test_faults(write, lines, message):
    with pytest.raises(InputError, match=message):
        read_profile(write(*lines), TableOptions(), NAIVE)

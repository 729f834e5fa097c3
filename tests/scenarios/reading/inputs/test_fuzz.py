"""A sound file with some cells replaced gives a sound result or an `InputError` that names the file."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online.errors import InputError
from scenarios.calendar import Calendar, time_zone
from scenarios.projection import Projection
from scenarios.reading.inputs.links import read_links
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.profile import read_profile
from scenarios.reading.inputs.stations import read_station_rows
from scenarios.reading.inputs.trace import read_trace

CELLS = st.text('0123456789.,:-+/ eT%"', max_size=12) | st.sampled_from(
    [
        *("", "NA", "0", "-1", "1e308", "-1e308", "1e-320", "inf", "lost", "Total", "1,234", "5%", "24:00"),
        *("1900-01-01", "2199-12-31T23:59:59-14:00", "2026-03-29 02:30", "02/01/2026", "1768293000", "8:00Z"),
        *("date", "hour", "x_m", "time", "range_mi", "rtt_s"),
        *("period", "month", "day", "minute", "HE", "local_time", "time_utc", "tz", "kW", "0:00 - 1:00", "25"),
    ]
)


def check_trace(path, options, zone):
    trace = read_trace(
        path, options, projection=Projection((48, 11)), station_xy_km=np.zeros((1, 2)), zone=zone, interval_s=900
    )
    assert len(set(trace.request)) == len(trace)
    assert (np.diff(trace.time_s, prepend=0) >= 0).all()
    assert (np.hypot(*trace.xy_km.T) <= 100).all()
    assert not ((trace.soc < 0) | (trace.soc > 1) | (trace.range_km < 0)).any()


def check_stations(path, options, zone):
    for _, row in read_station_rows(path, options):
        assert all(value if isinstance(value, str) else np.isfinite(value) for value in row.values())


def check_profile(path, options, zone):
    profile = read_profile(path, options, Calendar(datetime(2026, 1, 5), time_zone(zone)))
    assert 0 <= profile.at(5000).load_scale < np.inf


def check_links(path, options, zone):
    links = read_links(path, options, Calendar(datetime(2026, 1, 5), time_zone(zone)))
    assert (links.round_trip_ms([0, 1e6], ["a", "z"]) >= 0).all()


@pytest.mark.parametrize(
    ("check", "header", "row"),
    [
        (check_trace, "time id lat lon soc range_km", "2026-01-05T0{}:00 a 48.1 11 0.3 40"),
        (check_stations, "id bus x_km y_km batteries", "s{} 5 1.5 1 30"),
        (check_profile, "time load_scale price_scale", "0{}:00 0.5 1"),
        (check_profile, "date hour period load_scale", "2026-03-29 3 {} 0.5"),
        (check_links, "time ev rtt_ms lost", "{} a 80 0"),
    ],
    ids=["trace", "stations", "profile", "periods", "links"],
)
@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(
    rows=st.integers(1, 3),
    edits=st.lists(st.tuples(st.integers(0, 3), st.integers(0, 5), CELLS), max_size=3),
    zone=st.sampled_from([None, "Europe/Berlin"]),
    time_format=st.sampled_from([None, None, None, "epoch", "excel", "hours", "day-first", "%H:%M"]),
)
def test_damaged_files(tmp_path_factory, check, header, row, rows, edits, zone, time_format):
    grid = [header.split(), *(row.format(i).split() for i in range(rows))]
    for i, j, cell in edits:
        grid[(i + 1) % len(grid)][j % len(grid[0])] = cell
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text("\n".join("\t".join(cells) for cells in grid))
    try:
        check(path, TableOptions(time_format=time_format), zone)
    except InputError as error:
        message = str(error)
    else:
        return
    assert message.startswith(str(path))
    assert "\n" not in message

import pytest

from online.errors import InputError
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.stations import read_station_rows


def test_rows_are_typed_and_leave_out_blanks(write):
    path = write("Sites", "Name;Node;X (m);Y (m);Batteries;Swap (s);Owner", "01;5,0;1500;0;30;90;x", "b;n7;0;0")
    notes = []
    rows = read_station_rows(path, TableOptions(), notes)
    assert rows == [
        ("line 3", {"id": "01", "bus": "5", "x_km": 1.5, "y_km": 0, "batteries": 30, "swap_min": 1.5}),
        ("line 4", {"id": "b", "bus": "n7", "x_km": 0, "y_km": 0}),
    ]
    assert type(rows[0][1]["batteries"]) is int
    assert "'Owner'" in notes[0]


def test_degrees_win_over_x_and_y_without_a_unit(write):
    path = write("X,Y,id,bus,latitude,lng", "583960,4507523,a,5,40.7,-74")
    assert read_station_rows(path, TableOptions()) == [
        ("line 2", {"id": "a", "bus": "5", "lat": 40.7, "lon": -74})
    ]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["id,bus,x_km,y_km"], "no stations"),
        (["id,bus,lat", "a,5,1"], "no lon column"),
        (["id,bus,x_km,y_km,bateries", "a,5,1,1,9"], "did you mean batteries"),
        (["id,bus,x_km,y_km", "a,,1,1"], "line 2, column 'bus'"),
        (["id,bus,x_km,y_km,bays", "a,5,1,1,2.5"], "line 2, column 'bays'.*whole"),
    ],
)
def test_faults(write, lines, message):
    with pytest.raises(InputError, match=message):
        read_station_rows(write(*lines), TableOptions())

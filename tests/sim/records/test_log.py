import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online.errors import InputError
from sim.records.log import EventLog, LogReader
from sim.records.tape import pack, unpack

START = b'{"event":"start","format":1}\n'


def reader(folder, data):
    (folder / "events.jsonl").write_bytes(data)
    return LogReader(folder)


def test_events_are_strict_json_on_one_line_each(tmp_path):
    with (tmp_path / "events.jsonl").open("w") as file:
        EventLog(file)("start", format=1, values=np.array([1.5, np.inf, np.nan]), name="two\nlines")
        assert (tmp_path / "events.jsonl").read_text().count("\n") == 1  # already flushed
    assert list(LogReader(tmp_path)) == [
        {"event": "start", "format": 1, "values": [1.5, None, None], "name": "two\nlines"}
    ]


def test_an_interval_that_never_closed_is_not_whole(tmp_path):
    closed = START + b'{"event":"idle","state":[0,0,0]}\n{"event":"decision"}\n{"event":"interval"}\n'
    log = reader(tmp_path, closed + b'{"event":"decision"}\n{"event":"inter')
    assert [event["event"] for event in log.whole()] == ["start", "idle", "decision", "interval"]
    assert (log.whole_bytes, log.whole_events, log.intervals, log.finished) == (len(closed), 4, 4, False)
    assert "line 6: cut short" in log.torn


def test_a_log_saved_by_an_editor_is_still_read(tmp_path):
    log = reader(tmp_path, b"\xef\xbb\xbf" + (START + b'\n{"event":"end"}\n\n').replace(b"\n", b"\r\n")).scan()
    assert (log.finished, log.whole_events, log.torn) == (True, 2, None)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "stopped before it began"),
        (b'{"event":"start","format":2}\n', "format 2 needs a newer gridswap"),
        (b'{"event":"click"}\n', "line 1: not the start of a gridswap log"),
        (START + b"\0\0\0\n" + START, "line 2: damaged"),
        (START + b"[1]\n", "line 2: damaged"),
        (START + b'{"event":"idle"}\n', "line 2; 'state' is missing"),
    ],
)
def test_other_damage_is_refused(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        _ = reader(tmp_path, data).scan().start


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.integers(-1, 2**31 - 1)))
def test_delays_survive_packing(delays):
    assert unpack(pack(np.array(delays, np.int64))).tolist() == delays

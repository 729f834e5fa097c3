"""Numbers and times."""

from datetime import UTC, datetime

import numpy as np
import pytest

from online.errors import InputError
from scenarios.reading.tables import Column, Dialect, read_table, read_times

MORNING_S = datetime(2026, 1, 13, 8, 30, tzinfo=UTC).timestamp()


@pytest.fixture
def column(tmp_path):
    def column(*cells, other="x", separator="\t", **dialect):
        path = tmp_path / "t.csv"
        rows = [("a", "b"), *((cell, other) for cell in cells)]
        path.write_text("".join(separator.join(row) + "\n" for row in rows), encoding="utf-8")
        return read_table(path, [Column("a"), Column("b")], Dialect(**dialect))

    return column


@pytest.mark.parametrize(
    ("cells", "context", "expected"),
    [
        (["1.234,5", "1.234", "\u22122,5"], {}, [1234.5, 1234, -2.5]),
        (["1,234.5", "1,234", "1e-2"], {}, [1234.5, 1234, 0.01]),
        (["1\u202f234,5", "1'000", "\uff11\uff0e5"], {}, [1234.5, 1000, 1.5]),
        (["1,234"], {"other": "0,5"}, [1.234]),
        (["1,234"], {"other": "0.5"}, [1234]),
        (["1,234"], {"separator": ";"}, [1.234]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["1.234", "NA", "", "null"], {}, [1.234, np.nan, np.nan, np.nan]),
    ],
)
def test_numbers(column, cells, context, expected):
    np.testing.assert_equal(column(*cells, **context).numbers("a"), expected)


@pytest.mark.parametrize("cell", ["1_0", "1,2,3", "inf", "1e999", "5%", "12 34", "0x10", "1,234"])
def test_doubtful_numbers_are_refused(column, cell):
    with pytest.raises(InputError, match=f"t.csv, line 3, column 'a': '{cell}'"):
        column("1", cell).numbers("a")


def test_counts(column):
    assert column("3.0", "1e2").integers("a").tolist() == [3, 100]
    with pytest.raises(InputError, match="not a whole number"):
        column("2.5").integers("a")
    with pytest.raises(InputError, match="`decimal`"):
        column("1.000").integers("a")


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2026-01-13T08:30",
            "2026/1/13 8:30:00",
            "20260113T083000",
            "20260113083000",
            "2026年1月13日 08:30",
        ),
        *("13/01/2026 08:30", "1/13/26 8:30 AM", "13.01.2026, 08.30", "13-01-2026 8h30"),
        *("13 Jan 2026 08:30", "January 13th, 2026 at 8:30 a.m.", "13-JAN-26 08.30.00 AM"),
        "Tue Jan 13 08:30:00 2026",
    ],
)
def test_local_times(column, cell):
    times = read_times(column(cell), "a")
    assert (times.kind, times.seconds[0]) == ("date", MORNING_S)
    assert np.isnan(times.offset_s[0])


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-01-13T08:30:00Z", "2026-01-13 14:00:00+05:30", "2026-01-13 08:30:00 UTC"),
        *("Tue, 13 Jan 2026 03:30:00 -0500", "1/13/2026 12:30 AM PST", "13.01.2026 12:30 PM GMT+4"),
        *("1768293000", "1768293000000", "1768293000000000000", "1.768293E+09"),
    ],
)
def test_instants(column, cell):
    times = read_times(column(cell), "a")
    assert times.seconds[0] - times.offset_s[0] == MORNING_S


@pytest.mark.parametrize(
    ("cells", "time_format", "expected"),
    [
        (["02/01/2026", "13/01/2026"], None, "2026-01-02"),
        (["02/01/2026", "01/13/2026"], None, "2026-02-01"),
        (["02.01.2026"], None, "2026-01-02"),
        (["02/02/2026"], None, "2026-02-02"),
        (["02/01/2026"], "day-first", "2026-01-02"),
        (["02/01/2026"], "month-first", "2026-02-01"),
        (["26-01-02"], "%y-%m-%d", "2026-01-02"),
        (["2026-01-01 24:00"], None, "2026-01-02"),
        (["46027.5"], "excel", "2026-01-05T12:00"),
    ],
)
def test_the_whole_column_decides_the_order(column, cells, time_format, expected):
    seconds = read_times(column(*cells, time_format=time_format), "a").seconds[0]
    assert seconds == datetime.fromisoformat(expected).replace(tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2026", "02/01/2026"], "line 3.*day or the month first; set `time_format`"),
        (["13/01/2026", "01/13/2026"], "line 3.*another order"),
        (["26-01-05 08:00"], "begin or end with the year"),
        (["Jan 5 08:00"], "known form"),
        (["2026-02-30"], "no date"),
        (["2026-01-05 08:00", "09:00"], "line 3.*has no date"),
        (["2026-01-05 13:00 PM"], "AM or PM"),
        (["2026-01-05 08:00 CST"], "unclear time zone"),
        (["0001-01-01"], "1900"),
        (["1768293000", "1768293001", "0"], "line 4.*epoch"),
        (["46027.25", "46027.5"], '"excel" or "seconds"'),
    ],
)
def test_doubtful_times_are_refused(column, cells, message):
    with pytest.raises(InputError, match=message):
        read_times(column(*cells), "a")


def test_times_without_a_date(column):
    clock = read_times(column("12:05 AM", "7:30", "6 pm", "25:00:01.5"), "a")
    assert (clock.kind, clock.seconds.tolist()) == ("clock", [300, 27000, 64800, 90001.5])
    elapsed = read_times(column("0", "1,5", time_format="minutes"), "a")
    assert (elapsed.kind, elapsed.seconds.tolist()) == ("elapsed", [0, 90])
    assert read_times(column("8:30 AM", other="1/13/2026"), "a", date="b").seconds[0] == MORNING_S

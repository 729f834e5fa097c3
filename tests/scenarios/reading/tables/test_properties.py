"""What is written is what is read, and any bytes at all give a table or an `InputError`."""

import csv
import gzip
import io
from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online.errors import InputError
from scenarios.reading.tables import Column, Dialect, read_table, read_times

quick = settings(derandomize=True, database=None, deadline=None, max_examples=60)
COLUMNS = [Column("id"), Column("value")]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "t.csv"


@quick
@given(
    rows=st.lists(st.tuples(st.text('ab ,;|\t"\n#é站', max_size=6), st.floats(-1e9, 1e9)), max_size=6),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from(["", "Every id, by value\n\n"]),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_round_trip(path, rows, separator, mark, encoding, title, pack):
    rows = [(f"<{text}>", value) for text, value in rows]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerows([("id", "value"), *((name, repr(value).replace(".", mark)) for name, value in rows)])
    path.write_bytes(pack((title + text.getvalue()).encode(encoding)))
    table = read_table(path, COLUMNS, Dialect(decimal=mark))
    assert list(zip(table.text("id"), table.numbers("value"), strict=True)) == rows


@quick
@given(
    moments=st.lists(st.datetimes(datetime(1980, 1, 1), datetime(2060, 1, 1)), min_size=1, max_size=4),
    pattern=st.sampled_from(
        ["%d/%m/%Y %H:%M:%S.%f", "%m/%d/%y %I:%M:%S.%f %p", "%d.%m.%Y %H:%M:%S,%f", "%b %d, %Y %H:%M:%S.%f"]
    ),
)
def test_a_date_is_read_rightly_or_asked_about(path, moments, pattern):
    path.write_text("id\tvalue\n" + "".join(f"a\t{moment.strftime(pattern)}\n" for moment in moments))
    table = read_table(path, COLUMNS)
    if "/" in pattern and all(m.day <= 12 for m in moments) and any(m.day != m.month for m in moments):
        with pytest.raises(InputError, match="`time_format`"):
            read_times(table, "value")
    else:
        expected = [moment.replace(tzinfo=UTC).timestamp() for moment in moments]
        assert read_times(table, "value").seconds == pytest.approx(expected, abs=1e-6, rel=0)


@quick
@given(
    start=st.sampled_from([b"", b"id,value\n", b'{"id":', b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04"]),
    rest=st.binary(max_size=40) | st.text('0123456789.,:-/ "\r\n{}eTap', max_size=40).map(str.encode),
)
def test_any_bytes(path, start, rest):
    path.write_bytes(start + rest)
    with suppress(InputError):
        table = read_table(path, COLUMNS)
        for view in (table.numbers, table.integers, table.flags, lambda n: read_times(table, n).seconds):
            with suppress(InputError):
                assert len(view("value")) == len(table.lines)

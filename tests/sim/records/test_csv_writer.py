import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim.records.csv_writer import cell, csv_writer, line


@pytest.mark.parametrize(
    ("value", "text"),
    [
        *(("=1+1", "'=1+1"), (" @SUM(A1)", "' @SUM(A1)"), ("-2+3", "'-2+3"), ("\tx", "'\tx"), ("a=b", "a=b")),
        *(("-12", "-12"), (-0.0, "0"), (0.1 + 0.2, "0.3"), (-1.5, "-1.5"), (None, "")),
    ],
)
def test_cells(value, text):
    assert cell(value) == text


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.text('a,"\r\n \u00e9', max_size=4), min_size=1, max_size=4))
def test_the_csv_module_reads_back_any_row(values):
    assert list(csv.reader(io.StringIO(line(values), newline=""))) == [[cell(value) for value in values]]


def test_a_table_that_fails_half_way_leaves_the_old_one(tmp_path):
    (tmp_path / "t.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), csv_writer(tmp_path / "t.csv", ["a"]):
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]

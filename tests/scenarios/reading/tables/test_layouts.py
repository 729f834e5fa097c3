"""Tables inside documents and archives, without a header, and with other things around them."""

import json
import sys
import zipfile
from datetime import UTC, datetime, timedelta

import pytest
from openpyxl import Workbook

from online.errors import InputError
from scenarios.reading.tables import Column, Dialect, limits, read_table, read_times

COLUMNS = [Column("id", required=True), Column("p_mw", units=["MW"])]
RECORDS = [{"id": "a", "p_mw": 1.234}, {"id": "b", "p_mw": 2}]


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=COLUMNS, **dialect):
        (tmp_path / "t").write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
        return read_table(tmp_path / "t", wanted, Dialect(**dialect))

    return read


def contents(table):
    return list(zip(table.text("id").tolist(), table.numbers("p_mw").tolist(), strict=True))


def feature(geometry, **members):
    return {"type": "Feature", "geometry": geometry, "properties": {"p_mw": 1}, **members}


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "document",
    [
        RECORDS,
        {"id": "export-7", "links": [{"rel": "next"}, {"rel": "last"}], "result": {"items": RECORDS}},
        {"results": [{"rows": RECORDS}]},
        {"hourly": {"id": ["a", "b"], "p_mw": [1.234, 2]}},
        {"id": ["a", "b"], "p_mw": [1.234, 2], "licence": "free"},
        {"id": {"0": "a", "1": "b"}, "p_mw": {"0": 1.234, "1": 2}},
        {"data": {"1700000000": RECORDS[0], "1700003600": RECORDS[1]}},
        {"columns": ["id", "p_mw"], "index": [0, 1], "data": [["a", 1.234], ["b", 2]]},
        {"fields": [{"name": "id"}, {"name": "p_mw"}], "data": [["a", 1.234], ["b", 2]]},
        [["id", "p_mw"], ["a", 1.234], ["b", 2]],
    ],
)
def test_the_table_in_a_json_document_is_found(read, document, indent):
    assert contents(read(json.dumps(document, indent=indent))) == [("a", 1.234), ("b", 2)]


def test_a_document_may_be_one_long_line_or_an_empty_list(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 16)
    assert len(read(RECORDS)) == 2
    assert len(read("[]", [Column("id")])) == 0
    monkeypatch.setattr(limits, "MAX_JSON_BYTES", 32)
    with pytest.raises(InputError, match="over the limit of 32 bytes"):
        read(RECORDS)


def test_an_error_in_a_document_names_the_record(read):
    with pytest.raises(InputError, match="t, record 2, column 'p_mw': 'x' is not a number"):
        read([RECORDS[0], {"id": "b", "p_mw": "x"}]).numbers("p_mw")


def test_geojson_gives_longitude_first(read):
    point = {"type": "Point", "coordinates": [8.605, 50.125, 110]}
    collection = {"type": "FeatureCollection", "features": [feature(point, id="a"), feature(None, id=7)]}
    table = read(collection, [*COLUMNS, Column("lat"), Column("lon")])
    assert contents(table) == [("a", 1), ("7", 1)]
    assert (table.numbers("lat", 0).tolist(), table.numbers("lon", 0).tolist()) == ([50.125, 0], [8.605, 0])


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"features": [feature({"type": "LineString", "coordinates": [[0, 0], [1, 1]]})]}, "1: it is LineString"),
        ({"features": [], "crs": {"properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}}, "25832.*WGS 84"),
    ],
)
def test_geojson_that_has_no_points_in_degrees_is_refused(read, members, message):
    with pytest.raises(InputError, match=message):
        read({"type": "FeatureCollection", **members})


def test_parquet_keeps_types_zones_and_nested_fields(tmp_path):
    import pyarrow as pa
    from pyarrow.parquet import write_table

    moment = datetime(2026, 7, 1, 6, tzinfo=UTC)
    columns = {
        "id": pa.array(["a", "b"]).dictionary_encode(),
        "p": [{"kw": 1234.0}, {"kw": None}],
        "small": pa.array([1.234, 2], pa.float32()),
        "at": pa.array([moment] * 2, pa.timestamp("ns", "Europe/Berlin")),
        "wait": pa.array([timedelta(seconds=90)] * 2, pa.duration("us")),
        "tags": [[1], []],
    }
    write_table(pa.table(columns), path := tmp_path / "t.parquet")
    table = read_table(path, [*COLUMNS, Column("small"), Column("at"), Column("wait", units=["s"])])
    assert table.text("id").tolist() == ["a", "b"]
    assert (table.numbers("p_mw", 0).tolist(), table.numbers("small").tolist()) == ([1.234, 0], [1.234, 2])
    times = read_times(table, "at")
    assert (times.seconds[0] - 7200, times.offset_s[0]) == (moment.timestamp(), 7200)
    assert table.numbers("wait") == pytest.approx([90, 90])
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="not a readable Parquet file"):
        read_table(path, COLUMNS)


def test_missing_pyarrow_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"gridswap\[parquet\]"):
        read("PAR1")


def test_a_zip_of_one_table_is_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/t.csv", "id,p_mw\na,1.5\n")
    assert contents(read_table(tmp_path / "t.zip", COLUMNS)) == [("a", 1.5)]


@pytest.mark.parametrize(
    ("content", "dialect"),
    [
        ("a,1.5\nid,2\n", {}),
        ("Loads of 2026\n\na;1,5\nid;2\n", {}),
        ("a 1.5\nid 2\n", {}),
        ("Name,Leistung\na,1.5\nid,2\n", {}),
        ("0,1\na,1.5\nid,2\n", {"header": True}),
        ('[["a", 1.5], ["id", 2]]', {}),
    ],
)
def test_columns_by_number_lose_no_row(read, content, dialect):
    assert contents(read(content, columns={"id": 1, "p_mw": 2}, **dialect)) == [("a", 1.5), ("id", 2)]


def test_a_first_row_that_columns_names_by_its_values_is_still_data(read):
    assert contents(read("7,1.5\n8,2\n", columns={"id": "7", "p_mw": "1.5"})) == [("7", 1.5), ("8", 2)]
    assert contents(read("bus,2025,2026\n7,1,2\n", columns={"id": "bus", "p_mw": "2026"})) == [("7", 2)]


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("7,1.5\n8,2\n", {}, "line 1: the file has no header"),
        ("0,1\n7,1.5\n", {"id": 1}, "set `header`"),
        ("7,1.5\n", {"id": 3}, "id is column 3, but .* 2 columns"),
    ],
)
def test_a_missing_header_is_named(read, content, columns, message):
    with pytest.raises(InputError, match=message):
        read(content, columns=columns)


@pytest.mark.parametrize(
    "footer",
    [
        "\np_mw: output of the array, in MW, after losses\nMade-up service\n",
        "Source: made up\n",
        "Total,,3.5\n\nNotes\n",
        ",Totals,3.5\n",
        "\nKey,meaning\n",
    ],
)
def test_totals_and_legends_are_left_out_with_a_note(read, footer):
    table = read("id,n,p_mw\na,1,1.5\nb,2,2\n" + footer)
    assert contents(table) == [("a", 1.5), ("b", 2)]
    assert "left out" in table.notes[0]


@pytest.mark.parametrize("last", ["c,", "c,oops", "\nc,3", "Max,3", "Max,3.5", "North Gate,", "\n7,"])
def test_a_doubtful_last_row_stays(read, last):
    assert len(read(f"id,p_mw\n1,1.5\n2,2\n{last}\n")) == 3


def test_where_picks_rows_by_value_whatever_its_case_or_type(read):
    content = "id,Fuel Type,zone,p_mw\na,ELEC,5.0,1\nb,CNG,5,2\nc,elec,6,3\nd,HY,5,4\n"
    assert contents(read(content, where={"fuel_type": ["ELEC", "HY"], "zone": "5"})) == [("a", 1), ("d", 4)]


def test_short_first_rows_are_not_taken_for_titles(read, tmp_path):
    rows = [["a", 1.5], ["b", 2], ["c", 3, "new"]]
    assert len(read("a,1.5\nb,2\nc,3,new\n\nId\n", columns={"id": 1, "p_mw": 2})) == 3
    book = Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert len(read_table(tmp_path / "t.xlsx", COLUMNS, Dialect(columns={"id": 1, "p_mw": 2}))) == 3

"""Formats, encodings, headers and limits."""

import gzip
import sys
from datetime import datetime, time

import numpy as np
import pytest
from openpyxl import Workbook

from online.errors import InputError
from scenarios.reading.tables import Column, Dialect, limits, read_table, read_times

COLUMNS = [Column("id", ("name",), required=True), Column("p_mw", ("power",), units=["MW"])]


@pytest.fixture
def read(tmp_path):
    def read(content, **dialect):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, COLUMNS, Dialect(**dialect))

    return read


def workbook(path, **sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        ("id,p_mw\na,1.5\nb,2\n", [2, 3]),
        ("P (MW)\tNAME\r\n1.5\ta\r\n2\tb", [2, 3]),
        ("id|p_kw\ra|1500\rb|2000\r", [2, 3]),
        ('sep=;\nPower, by "id\n\nid;power;;\n;;;\na;1,5;;\n\n b ; 2 \n', [6, 8]),
        ("# id p_mw\na   1.5\nb 2\n", [2, 3]),
        ("# id,p_mw\nid,p_mw\na,1.5\n# c,3\nid,p_mw\nb,2\n", [3, 6]),
        (',id,remark,p_mw\n0,a,"two\nlines",1.5\n1,"=""b""",,2\n', [2, 4]),
        ("id,p_mw\na,1.5\nb,2\nTotal,3.5\n", [2, 3]),
        ('{"id": "a", "p": {"mw": 1.5}}\n\n{"x": [1], "p": {"mw": 2}, "id": "b"}\n', [1, 3]),
        ('// export\n{"id": "a", "p_mw": 1.5}\n# c\n{"id": "b", "p_mw": 2}', [2, 4]),
        (gzip.compress(b"id,p_mw\na,1.5\nb,2\n", mtime=0), [2, 3]),
    ],
)
def test_one_table_in_many_forms(read, content, lines):
    table = read(content)
    assert table.text("id").tolist() == ["a", "b"]
    assert table.numbers("p_mw").tolist() == [1.5, 2]
    assert table.lines.tolist() == lines


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Zoë 站", wide) for wide in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be")),
        ("Müller Straße", "cp1252"),
        ("Café São João", "latin-1"),
        ("Müller café", "mac_roman"),
        ("Łódź Bałuty", "cp1250"),
        ("Южный вокзал", "cp1251"),
        ("Αθήνα Κέντρο", "cp1253"),
        ("北京南站", "gbk"),
        ("東京タワー", "shift_jis"),
        ("서울역 강남구청 인천공항 부산", "euc_kr"),
    ],
)
def test_encodings(read, name, encoding):
    table = read(f"id,p_mw\n{name},1\n".encode(encoding))
    assert table.text("id").tolist() == [name]
    assert any("`encoding`" in note for note in table.notes) == (not encoding.startswith("utf"))


def test_stated_encoding_is_used(read):
    assert read("id\nŞişli\n".encode("cp1254"), encoding="cp1254").text("id")[0] == "Şişli"


def test_ids_that_look_like_something_else_stay(read):
    ids = ["007", "NA", "#12", "1e3", "Total"]
    assert read("id,p_mw\n" + "".join(f"{i},1\n" for i in ids)).text("id").tolist() == ids
    assert read('{"id": 12345678901234567890}').text("id")[0] == "12345678901234567890"


def test_a_json_key_may_first_appear_late(read):
    table = read('{"id": "a"}\n' * 600 + '{"id": "b", "p_mw": 1.234}')
    assert table.numbers("p_mw", default=0).tolist() == [0] * 600 + [1.234]


def test_columns_overrides_the_aliases(read):
    table = read("id,code,power\n1,a,2\n", columns={"id": "CODE", "p_mw": ""})
    assert table.text("id").tolist() == ["a"]
    assert "p_mw" not in table


@pytest.mark.parametrize(
    ("content", "dialect", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n1,2\n", {}, "line 1: no id column among 'a', 'b'.*`columns"),
        ("id,ID\n1,2\n", {}, "both 'id' and 'ID'"),
        ("id\na\n", {"columns": {"p_mv": "x"}}, "did you mean p_mw"),
        ("id\na\n", {"columns": {"p_mw": "x"}}, "says that p_mw is 'x'"),
        ("id,p_mw\na,1,5\n", {}, "line 2: '5' lies beyond"),
        ('id,p_mw\n"a,1\nb,2\n', {}, "line 2: a double quote"),
        ('id,p_mw\n"a,1\nb,2\n"c,3\n', {}, "line 2: a double quote"),
        ("id\né\n".encode() + b"\xe9\n", {}, "line 3: not utf-8"),
        ("id\n北京\n".encode("gbk"), {}, "line 2: not utf-8 text; set `encoding`"),
        ("id\na\n", {"encoding": "hex"}, "`encoding`"),
        ('{"id": 1}\n{"id": \n', {}, "line 2: each line must be one JSON object"),
        ('{"id": 1, "id": 2}', {}, "repeated"),
        ('{"id": "\\ud800"}', {}, "line 1"),
        pytest.param('{"id":' + "[" * 10**5, {}, "line 1", id="deep"),
        ('[{"id": 1},\n{"id": }]', {}, "line 2: not valid JSON"),
        (gzip.compress(b"id\na\n", mtime=0)[:-6], {}, "cut short"),
        (b"PK\x03\x04 broken", {}, "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", {}, "old or password-protected Excel"),
    ],
)
def test_faults_are_named(read, content, dialect, message):
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        read(content, **dialect)


@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 200), ("MAX_LINES", 9), ("MAX_LINE_BYTES", 16)])
def test_limits_hold_for_what_gzip_unpacks_to(read, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"over the limit of {value} "):
        read(gzip.compress(b"id\n" + (b"a" * 40 + b"\n") * 20))


def test_misspelling_is_refused_unless_disowned(read):
    with pytest.raises(InputError, match="'powr'; did you mean p_mw"):
        read("id,powr\na,1\n").refuse_misspelt()
    read("id,powr\na,1\n", columns={"p_mw": ""}).refuse_misspelt()


def test_workbook_cells_keep_their_type(tmp_path):
    rows = [["Export"], [], ["id", "p_mw", "at", "clock"], [5.0, 1.234, datetime(2026, 1, 5, 8), time(7, 30)]]
    path = workbook(tmp_path / "t.xlsx", cover=[["About"]], data=[*rows, ["b", "2,5"]])
    table = read_table(path, [*COLUMNS, Column("at"), Column("clock")], Dialect(time_format="%d/%m/%Y"))
    assert table.text("id").tolist() == ["5", "b"]
    assert table.numbers("p_mw").tolist() == [1.234, 2.5]
    assert table.lines.tolist() == [4, 5]
    np.testing.assert_equal(read_times(table, "at").seconds, [1767600000, np.nan])
    assert read_times(table, "clock").seconds[0] == 27000


def test_rival_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "t.xlsx", May=[["id"], ["a"]], June=[["id"], ["b"]])
    with pytest.raises(InputError, match=r"'May', 'June'.*`sheet`"):
        read_table(path, COLUMNS)
    assert [read_table(path, COLUMNS, Dialect(sheet=s)).text("id")[0] for s in ("june", 1)] == ["b", "a"]


def test_uncalculated_formula_is_not_a_blank(tmp_path):
    path = workbook(tmp_path / "t.xlsx", data=[["id", "p_mw"], ["a", 1], ["b", "=B2*2"]])
    with pytest.raises(InputError, match=r"line 3.*formula"):
        read_table(path, COLUMNS).numbers("p_mw")


def test_missing_openpyxl_names_the_extra(tmp_path, monkeypatch):
    path = workbook(tmp_path / "t.xlsx", data=[["id"]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"gridswap\[xlsx\]"):
        read_table(path, COLUMNS)

"""Cells with a currency are read in a column of money, and nowhere else."""

import pytest

from online.errors import InputError
from scenarios.reading.tables import Column, Dialect, read_table

COLUMNS = [Column("id"), Column("price", units=["$/MWh"]), Column("load_mw", units=["MW"])]


@pytest.fixture
def read(tmp_path):
    def read(header, cells, name="price", **dialect):
        rows = "".join(f"a\t{cell}\n" for cell in cells.split("|"))
        (tmp_path / "t.tsv").write_text(f"id\t{header}\n{rows}", encoding="utf-8")
        return read_table(tmp_path / "t.tsv", COLUMNS, Dialect(**dialect)).numbers(name)

    return read


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("Price ($/MWh)", "$1.25|-$4.10|($4.10)|$(4.10)|$-4.10|\u2212$4.10", [1.25, *[-4.1] * 5]),
        ("Price ($/MWh)", "$1,250|$ 1,250.50|$ -|0", [1250, 1250.5, 0, 0]),
        ("Price (€/kWh)", "€ 0,31|0,29 €|-0,02\xa0€|(0,02 €)", [310, 290, -20, -20]),
        ("Price (EUR/MWh)", "1.250 EUR|EUR 12,5", [1250, 12.5]),
        ("Price (AUD/MWh)", "A$30|-A$2", [30, -2]),
        ("Price\n\t$/kWh", "$0.25|$0.5", [250, 500]),
    ],
)
def test_money_is_read_with_its_sign_and_its_decimal_mark(read, header, cells, expected):
    assert read(header, cells) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("Price ($/MWh)", "$1.25|€1.25", r"line 3.*is not in \$"),
        ("Price ($/MWh)", "$1.25|31", r"line 3.*is not in \$"),
        ("Price ($/MWh)", "$1.25|(-$4.10)", "line 3.*is not a number"),
        ("Price ($/MWh)", "$1,250", "line 2.*a decimal or a thousands mark"),
        ("Price (ct/kWh)", "€0.31", "is in ct/kWh, but its cells are in €"),
        ("Price", "$0.31", "not said to be for a MWh or a kWh"),
    ],
)
def test_doubtful_money_is_refused(read, header, cells, message):
    with pytest.raises(InputError, match=message):
        read(header, cells)


@pytest.mark.parametrize(
    ("header", "cell", "unit"),
    [("Price", "€0.31", "€/kWh"), ("Price", "A$0.31", "per kWh"), ("Price (ct/kWh)", "£0.31", "£/kWh")],
)
def test_the_unit_that_a_refusal_offers_gives_the_price(read, header, cell, unit):
    with pytest.raises(InputError, match=f'`units = {{ price = "{unit}" }}`'):
        read(header, cell)
    assert read(header, cell, units={"price": unit}) == pytest.approx([310])


def test_money_is_no_load(read):
    with pytest.raises(InputError, match="is not a number"):
        read("load_mw", "$5", "load_mw")

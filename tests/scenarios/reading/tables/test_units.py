"""A unit in a header is converted or refused, however the column was found."""

import pytest

from online.errors import InputError
from scenarios.reading.tables import Column, Dialect, read_table

COLUMNS = [
    Column("id"),
    Column("load_mw", ("p_mw",), units=["MW"]),
    Column("peak_mva", units=["MVA"]),
    Column("range_km", ("range",), units=["km"]),
    Column("rtt_ms", units=["ms"]),
    Column("r_ohm", units=["ohm"]),
    Column("b_us", units=["uS"]),
    Column("price", units=["$/MWh"]),
    Column("batteries"),
]


@pytest.fixture
def read(tmp_path):
    def read(header, **dialect):
        (tmp_path / "t.csv").write_text(f"id;{header}\na;12\n", encoding="utf-8")
        return read_table(tmp_path / "t.csv", COLUMNS, Dialect(**dialect))

    return read


# This maps a column and what 12 comes to in its own unit to the headers under which it does.
CONVERTED = {
    ("load_mw", 0.012): ("PD (kW)", "Pd_kw", "kW", "demandKw", "Leistung in kW", "kW sum", "kW per site"),
    ("load_mw", 12e-6): ("Output [W]",),
    ("load_mw", 12): ("load_a", "Load at 10 kV", "peak_hour"),
    ("batteries", 12): ("Batteries (75 kWh)",),
    ("r_ohm", 12): ("R 20°C", "R (ohm/phase)"),
    ("r_ohm", 0.012): ("R1 (mΩ)",),
    ("range_km", 19.312128): ("Distance left (miles)",),
    ("range_km", 0.012): ("left_m",),
    ("rtt_ms", 0.012): ("answer (µs)",),
    ("rtt_ms", 12_000): ("best min (s)",),
    ("b_us", 12_000): ("B (mS)",),
    ("price", 12): ("LBMP ($/MWHr)", "Spot (EUR/MWhe)", "DE [€/MWh] Original"),
    ("price", 120): ("ct/kWh", "Rate (p/kWh)", "SE3 (öre/kWh)", "cents_per_kwh"),
    ("price", 12_000): ("東京(円/kWh)", "spot_usd_kwh", "tariff_per_kwh"),
}


@pytest.mark.parametrize(("name", "expected"), CONVERTED)
def test_a_named_header_is_converted(read, name, expected):
    for header in CONVERTED[name, expected]:
        assert read(header, columns={name: header}).numbers(name) == pytest.approx([expected]), header


@pytest.mark.parametrize(
    ("header", "dialect", "name", "expected"),
    [
        ("P (W)", {}, "load_mw", 12e-6),
        ("Load in kW", {}, "load_mw", 0.012),
        ("rangeMiles", {}, "range_km", 19.312128),
        ("Price (ct/kWh)", {}, "price", 120),
        ("PD", {"columns": {"load_kw": "PD"}}, "load_mw", 0.012),
        ("left", {"columns": {"range_mi": 2}}, "range_km", 19.312128),
        ("PD", {"columns": {"load_mw": "PD"}, "units": {"load_mw": "kW"}}, "load_mw", 0.012),
        ("load_mw", {"units": {"load_mw": "kW"}}, "load_mw", 0.012),
        ("PD\n-;[kW]", {"columns": {"load_mw": "PD"}}, "load_mw", 0.012),
        ("range\n;mi", {}, "range_km", 19.312128),
    ],
)
def test_a_unit_comes_from_the_header_a_row_of_units_or_a_key(read, header, dialect, name, expected):
    assert read(header, **dialect).numbers(name) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("key", "header", "message"),
    [
        ("load_mw", "Energy (kWh)", "is in kWh, which does not convert to MW"),
        ("load_mw", "P (1000 kW)", "is in 1000 kW"),
        ("load_mw", "P (W/m2)", "does not convert"),
        ("load_mw", "S (kVA)", "if it holds peak_mva"),
        ("load_kw", "P (MW)", "is in kW, but its header says MW"),
        ("r_ohm", "R (ohm/km)", "does not convert"),
        ("r_ohm", "r_ohm_per_km", "does not convert"),
        ("r_ohm", "R (p.u.)", "is in pu"),
        ("r_ohm", "r_pu", "is in pu"),
        ("range_km", "Speed (km/h)", "does not convert"),
        ("rtt_ms", "wait (h)", "does not convert"),
        ("price", "SE3 Price (EUR)", "is in EUR"),
        ("batteries", "Storage (kWh)", "a plain number"),
        ("batteries", "Batteries (V)", "a plain number"),
        ("batteries", "kWh batteries", "a plain number"),
    ],
)
def test_a_unit_that_does_not_convert_is_refused(read, key, header, message):
    with pytest.raises(InputError, match=message):
        read(header, columns={key: header}).numbers(key.replace("_kw", "_mw"))


def test_an_unknown_bracket_is_noted(read):
    table = read("P (horses)", columns={"load_mw": "P (horses)"})
    assert table.numbers("load_mw").tolist() == [12]
    assert "'horses' is no known unit" in table.notes[0]

import re
import tomllib

import pytest

from online.errors import InputError
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.stations import read_station_rows


@pytest.fixture
def terms(write):
    def terms(header, cell, lenient=False, **options):
        """Return what a list with this one more column gives its station, and the notes."""
        path, notes = write(f"id,x_km,y_km,{header}", f"a,0,0,{cell}"), []
        ((_, row),) = read_station_rows(path, TableOptions(**options), notes, need_bus=False, lenient=lenient)
        return {key: row[key] for key in row.keys() - {"id", "x_km", "y_km"}}, " ".join(notes)

    return terms


@pytest.mark.parametrize(
    ("header", "cell", "key", "value", "note"),
    [
        ("connection_kw", "500", "connection_kw", 500, ""),
        ("Grid connection (MW)", "0.5", "connection_kw", 500, ""),
        ("Contracted power [kW]", "500 kW", "connection_kw", 500, ""),
        ("Maximum import capacity (kVA)", "500", "connection_kw", 500, "power factor of 1"),
        ("connection_mva", "0.5", "connection_kw", 500, "power factor of 1"),
        ("Connection", "500", "connection_kw", 500, "read as kW"),
        ("Energy price (ct/kWh)", "25", "energy_per_kwh", 0.25, ""),
        ("energy_per_mwh", "-40", "energy_per_kwh", -0.04, ""),
        ("demand_per_kw", "12", "demand_per_kw", 12, ""),
        ("Demand charge ($/kW-month)", "$12.50", "demand_per_kw", 12.5, ""),
        ("Demand (EUR/kW)", "12", "demand_per_kw", 12, "if it is for a year"),
        ("Leistungspreis (€/kW/a)", "120", "demand_per_kw", 10, "multiplied by 0.08333"),
        ("demand_per_mw", "12000", "demand_per_kw", 12, "multiplied by 0.001"),
        ("Capacity charge (p/kVA/day)", "8", "demand_per_kw", 2.435, "power factor of 1"),
        ("Price node", "7.0", "price_node", "7", ""),
    ],
)
def test_headers_and_units(terms, header, cell, key, value, note):
    row, notes = terms(header, cell)
    assert row == {key: pytest.approx(value)}
    assert note in notes if note else not notes


UNREADABLE = [
    ("Connection (A)", "250", "amperes"),
    ("Connection", "Type 2", "line 2.*not a number"),
    ("connection_kw", "-1", "line 2.*negative"),
    ("conection_kw", "500", "if it is connection_kw"),
    ("demnd_per_kw", "12", "if it is demand_per_kw"),
    ("Energy price", "25", "how much energy"),
    ("Demand charge ($/kWh)", "12", "no charge for a kW"),
]


@pytest.mark.parametrize(("header", "cell", "message"), UNREADABLE)
def test_an_unreadable_column_is_refused_with_advice_that_works(terms, header, cell, message):
    with pytest.raises(InputError, match=message) as refused:
        terms(header, cell)
    *to_read, to_ignore = map(tomllib.loads, re.findall(r"`(\w+ = .*?)`", str(refused.value)))
    assert terms(header, cell, **to_ignore)[0] == {}
    assert all(terms(header, cell, **advice)[0] for advice in to_read)


@pytest.mark.parametrize(("header", "cell", "message"), UNREADABLE)
def test_a_scenario_of_the_first_release_still_loads_with_it(terms, header, cell, message):
    row, notes = terms(header, cell, lenient=True)
    assert row == {}
    assert re.search(message, notes)


def test_such_a_scenario_hears_that_a_connection_counts_and_its_old_runs_ignore_it(terms):
    row, notes = terms("connection_kw", "50", lenient=True)
    assert (row, "as release 0.1.0 did" in notes) == ({"connection_kw": 50}, True)
    assert terms("connection_kw,energy_per_kwh,demand_per_kw,price_node", "50,1,1,N", read_as="0.1.0")[0] == {}


def test_other_columns_are_not_taken_for_terms(terms):
    row, notes = terms("Connections,connection_id,Demand (kW),Max power (kW),connection_kw", "4,871,3,150,n/a")
    assert (row, "if it is" in notes) == ({}, False)
    assert 'set `columns = { connection_kw = "Max power (kW)" }`' in terms("Max power (kW)", "150")[1]
    assert terms("Connections,connection_id", "4,871")[0] == {}

"""The audit of `station_totals.csv`, and of the prices and energy bills in the other tables."""

import csv
import shutil

import pytest

from sim.audit import audit
from sim.records.station_totals import StationTotal
from sim.records.tables import write_tables
from tests import small


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    prices = {"2026-01-05 00:00": 0.1, "2026-01-05 00:20": 0.3, "2026-01-05 01:20": -0.2}
    settings = {"prices": prices, "tariff__demand_per_kw": 9, "time__intervals": 7, "has_grid": False}
    out = small.run(tmp_path_factory.mktemp("town"), [(0, 1, 0, 0.9)], scheduler__answer="at_once", **settings)
    assert audit(out).clean
    return out


@pytest.mark.parametrize(
    ("table", "names"),
    [
        ("station_totals", StationTotal._fields),
        *((t, ("price_per_kwh", "energy_bill")) for t in ("intervals", "stations")),
    ],
)
def test_each_changed_column_is_found(recorded, tmp_path, table, names):
    folder = shutil.copytree(recorded, tmp_path / "run")
    for name in names:
        first, *rest = small.rows(recorded, table)
        with (folder / f"{table}.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(first))
            writer.writeheader()
            writer.writerows([first | {name: "12345"}, *rest])
        (violation,) = audit(folder).violations
        assert f"{table}.csv, line 2: {name} is '12345'" in str(violation)


@pytest.mark.parametrize("event", ["interval", "idle"])
def test_a_wrong_mean_price_in_the_log_is_found(recorded, tmp_path, event):
    folder = shutil.copytree(recorded, tmp_path / "run")
    small.edit_log(folder, event, lambda fields: fields.get("states", [fields])[0].update(price_per_kwh=[7, 7]))
    write_tables(folder)
    assert {violation.check for violation in audit(folder).violations} == {"bill"}

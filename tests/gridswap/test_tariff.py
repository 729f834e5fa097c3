"""The API's calls other than `run`, with a tariff, with and without a grid."""

import shutil

import pytest

import gridswap
from tests import small

TRACE = [(0, 1, 0, 0.5)] * 3 + [(0, 9, 0, 0.5)]
TOWN = {
    "tariff": {"energy": "prices.csv", "demand_per_kw": 31},
    "stations__1__connection_kw": 25,
    "time__intervals": 2,
    "scheduler__method": "relaxed",
}


@pytest.fixture(params=[{"feeder": "grid"}, None], ids=["grid", "no grid"])
def town(request, tmp_path):
    (folder := tmp_path / "town").mkdir()
    (folder / "prices.csv").write_text("time,price (EUR/kWh)\n00:00,0.1\n00:05,0.4\n")
    return small.write(folder, TRACE, grid=request.param, **TOWN)


def test_solve_costs_what_its_load_would_be_billed(town):
    """The load is 25 + 10 kW for a quarter of an hour, at a mean of 0.3 a kWh, on a day of January."""
    found, has_grid = gridswap.solve(town), "[grid]" in town.read_text()
    assert (found.station_counts, found.currency) == ({"a": 3, "b": 1}, "EUR")
    assert (found.energy_bill, found.demand_bill) == pytest.approx((35 / 4 * 0.3, 35 / 96))
    assert found.cost == pytest.approx(35 / 4 * 0.3 + 35 / 96 + 4 * 0.02)
    assert (found.min_voltage_pu is not None, found.generation_cost is not None) == (has_grid, has_grid)


def test_a_replay_needs_only_the_folder_and_a_what_if_can_change_the_tariff(town, tmp_path):
    run = gridswap.run(town, tmp_path / "run", report=False)
    shutil.rmtree(town.parent)
    assert gridswap.replay(run, tmp_path / "again", report=False).summary == run.summary
    flat = gridswap.replay(run, tmp_path / "flat", settings={"tariff.energy": 2}, report=False)
    assert flat.summary["energy_bill"] == pytest.approx(2 * flat.summary["energy_kwh"])
    assert gridswap.audit(flat) == []


@pytest.mark.slow
def test_a_sweep_varies_the_prices_the_demand_charge_and_the_connections(town, tmp_path):
    vary = {"tariff.energy": [2, "prices.csv"], "tariff.demand_per_kw": [0, 31], "stations.connection_kw": [4, 8]}
    table = gridswap.sweep(town, tmp_path / "sweep", vary=vary, jobs=1, report=False).table()
    # Both stations draw all that they can in the second quarter of an hour.
    expected = table["tariff.demand_per_kw"] * 2 * table["stations.connection_kw"] / 31 / 48
    assert table["demand_bill"].tolist() == pytest.approx(expected.tolist())
    assert (table["energy_bill"] / table["energy_kwh"]).tolist() == pytest.approx(4 * [2] + 4 * [0.4], rel=0.03)

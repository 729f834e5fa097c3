import numpy as np
import pytest

from sim.records.summary import NEWER_FIELDS
from sim.studies.folder import flat_rows
from tests import small
from tests.small import column, rows


def test_each_station_has_its_own_price_charge_and_connection(tmp_path):
    """Each has two empty batteries for an hour, a 744th of January. `a` may draw 15 kW, and `b` draws all 20."""
    own = [{"connection_kw": 15, "energy_per_kwh": 0.3}, {"demand_per_kw": 0}]
    stations = [{"id": "ab"[j], "x_km": j, "y_km": 0, "batteries": 2, "charged": 0, **own[j]} for j in (0, 1)]
    settings = {"tariff": {"energy": 0.1, "demand_per_kw": 744}, "demand__per_hour": 0, "time__intervals": 4}
    out = small.run(tmp_path, has_grid=False, stations=stations, **settings)
    names = ("energy_kwh", "peak_kw", "connection_kw", "energy_bill", "demand_bill", "bill", "cost_per_swap")
    assert [[row[name] for name in names] for row in rows(out, "station_totals")] == [
        ["15", "15", "15", "4.5", "15", "19.5", ""],
        ["20", "20", "", "2", "0", "2", ""],
    ]
    assert column(out, "intervals", "price_per_kwh", float) == pytest.approx(4 * [0.2])


def test_the_rows_add_up_to_the_summary_and_agree_with_the_requests(tmp_path):
    out = small.run(tmp_path, tariff={"energy": 0.2, "demand_per_kw": 9}, **small.ROUGH)
    summary = small.summary(out)
    for name in ("served", "energy_kwh", "bill", "energy_bill", "demand_bill", "stored_cost", "travel_cost"):
        assert sum(column(out, "station_totals", name, float)) == pytest.approx(summary[name]), name
    for total in rows(out, "station_totals"):
        own = [
            row
            for row in rows(out, "requests")
            if (row["station"], row["outcome"]) == (total["station"], "served")
        ]
        waits = [float(row["wait_min"]) for row in own]
        expected = (np.mean(waits), np.percentile(waits, 95))
        assert (float(total["mean_wait_min"]), float(total["p95_wait_min"])) == pytest.approx(expected)
    (row,) = flat_rows([({}, summary, None)])
    assert list(row)[-len(NEWER_FIELDS) - 1 :][0] == "error"


@pytest.mark.parametrize("answer", ["interval", "at_once"])
def test_the_lowest_stock_may_fall_between_two_openings(tmp_path, answer):
    """Three EVs take from the five batteries at `a`. Those that they leave are full by the next opening."""
    out = small.run(
        tmp_path, 3 * [(1, 0, 0, 0.999)], scheduler__answer=answer, stations__bays=3, time__intervals=4
    )
    assert set(column(out, "stations", "available", int)) == {5}
    assert column(out, "station_totals", "lowest_stock", int) == [2, 5]
    assert set(column(out, "station_totals", "bill")) == set(column(out, "stations", "energy_bill")) == {""}


def test_an_outage_is_not_taken_for_an_empty_station(tmp_path):
    outages = [{"station": "a", "from_min": 10, "until_min": 20}, {"station": "b", "from_min": 0, "until_min": 99}]
    out = small.run(tmp_path, [(0, 0, 0, 0.5)], faults__station_outages=outages, time__intervals=3)
    assert column(out, "station_totals", "lowest_stock") == ["4", ""]

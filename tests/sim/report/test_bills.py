"""The operator's figures in reports and in the terminal, with and without a tariff and a grid."""

import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

from gridswap._cli import app, terminal
from sim.report import read_page, write_report
from sim.report.export import export_figures
from tests import small
from tests.sim.report.conftest import BILLED, CROWD, STUDIES_OF_BILLS
from tests.sim.report.test_run_page import figures, layer

OF_THE_GRID = re.compile(
    r"feeder|volt|utility|\bgrid\b(?!\])|\bbus|p\.u\.|generat|power flow|violations", re.IGNORECASE
)


def words(folder):
    """All of the page but its code: the text, and the data from which its figures are drawn."""
    return re.sub(
        r'<style>.*?</style>|<script type="module">.*|<meta .*?>', "", write_report(folder).read_text(), flags=re.S
    )


def cells(table):
    return {row[0].text: dict(zip(table.header, (cell.text for cell in row), strict=True)) for row in table.rows}


@pytest.mark.parametrize("name", ["billed", "chain", *STUDIES_OF_BILLS])
def test_a_page_in_euros_has_no_dollars(made, name):
    assert "EUR" in words(made(name))
    assert not re.search(r"\$|\{currency", words(made(name)))


@pytest.mark.parametrize("name", ["travel-only", "chain", *STUDIES_OF_BILLS])
def test_a_page_with_no_grid_says_nothing_of_one(made, name):
    assert OF_THE_GRID.findall(words(made(name))) == []
    assert OF_THE_GRID.findall(words(made("billed")))


@pytest.mark.parametrize(
    "command",
    [
        ["run"],
        ["compare", "--methods", "nearest,greedy", "--no-report"],
        pytest.param(["sweep", "--vary", "fleet.speed_kmh=20,30", "--jobs", "1"], marks=pytest.mark.slow),
    ],
)
def test_the_terminal_has_the_bill_in_euros_and_nothing_of_a_grid(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    small.write(tmp_path, CROWD[:2], has_grid=False, **BILLED)
    text = CliRunner().invoke(app, [*command, "town.toml"], catch_exceptions=False).output
    assert all(word in text.lower() for word in ("bill", "eur", "demand", "stock used", "served"))
    assert "$" not in text
    assert OF_THE_GRID.findall(text) == []


def test_solve_prints_the_bill_of_its_interval(tmp_path):
    """One battery charges at 10 kW for a quarter of an hour, at 0.2 a kWh, and its EV drives 1 km."""
    path = small.write(tmp_path, CROWD[:1], has_grid=False, **BILLED)
    text = CliRunner().invoke(app, ["solve", str(path)], catch_exceptions=False).stdout
    assert "0.51 EUR = energy 0.50 + demand charge 0.01" in text
    assert "0.53 EUR = bill + travel 0.02" in text
    assert "$" not in text
    assert OF_THE_GRID.findall(text) == []


def test_with_neither_a_tariff_nor_a_grid_only_travel_has_a_cost(made):
    """Three EVs drive 1 km each, at 0.02."""
    lines = dict(terminal.summary_lines(small.summary(made("travel-only"))))
    assert lines["Cost"].startswith("0.06 $ of travel")
    assert "Grid" not in lines
    page = read_page(made("travel-only"))
    assert (page.answers[1].headline, cells(page.sections[0].tables[0])["b"]["Travel ($)"]) == ("$0.060", "0.06")


def test_the_page_leads_with_the_bill_who_was_served_and_the_stations(made):
    summary, page = small.summary(made("billed")), read_page(made("billed"))
    assert summary["bill"] < 0
    expected = [f"{summary['bill']:.2f}\u00a0EUR", "100%", f"{summary['cost_per_swap']:.2f}\u00a0EUR"]
    assert [card.headline for card in page.answers[:3]] == expected
    table = cells(page.sections[0].tables[0])
    assert (table["b"]["Peak (kW)"], table["b"]["Of its connection"]) == ("20", "100% of 20")
    titles = {
        "bill": "Bill",
        "energy_bill": "Energy bill",
        "demand_bill": "Demand charge",
        "stored_cost": "Stock used",
    }
    totals = {row["station"]: row for row in small.rows(made("billed"), "station_totals")}
    for name, row in (totals | {"All stations": summary}).items():
        for field, title in titles.items():
            assert float(table[name][f"{title} (EUR)"]) == pytest.approx(float(row[field]), abs=0.0051)


def test_energy_that_is_used_up_at_a_negative_price_is_not_called_a_gain_in_stock(tmp_path):
    """A battery comes in 20 kWh short, and no charger fills it. That is worth 20 x 0.1 EUR."""
    out = small.run(tmp_path, [(0, 0, 0, 0.5)], has_grid=False, prices={"0:00": -0.1}, stations__chargers=0)
    assert "less 2.00\u00a0EUR that the stock gained in value" in read_page(out).answers[2].details[0]


def test_power_is_split_at_the_mean_price_and_set_against_the_connections(made):
    drawn, rows = figures(made("billed")), small.rows(made("billed"), "stations")
    total_kw = 4 * np.array([float(row["energy_kwh"]) for row in rows]).reshape(-1, 2).sum(axis=1)
    assert layer(drawn["power"], "Price (right)").y == pytest.approx([0.2, 0.2, -0.4, -0.4, -0.4, 0.2])
    assert layer(drawn["power"], "Drawn at up to the mean price").y == pytest.approx(total_kw * [0, 0, 1, 1, 1, 0])
    assert layer(drawn["power"], "Drawn above it").y == pytest.approx(total_kw)
    assert set(layer(drawn["power"], "Sum of the connections").y) == {40}
    assert drawn["power"].caption.endswith("it would cost -0.1000\u00a0EUR.")
    # The second battery comes in during the second interval, so the third is the first that is all at 20 kW.
    peak = layer(drawn["station-power"], "Peak")
    assert (peak.x[1], peak.y[1]) == pytest.approx((2.5, 20))


def test_many_stations_are_sorted_by_their_bills_and_drawn_as_shares_of_their_connections(made):
    page = read_page(made("chain"))
    _, *bills = (float(row["Bill (EUR)"]) for row in cells(page.sections[0].tables[0]).values())
    assert len(bills) == 14
    assert bills == sorted(bills, reverse=True) != sorted(bills)
    # One battery charges at 10 kW, or at what the connection of 5 + j kW allows.
    highest = figures(made("chain"))["station-power"].layers[0].value.max(axis=1)
    assert highest[[0, 1, 4, 10]] == pytest.approx([100, 0, 100, 66.7])


@pytest.mark.slow
def test_the_currency_stays_text(made, tmp_path):
    label = small.summary(made("odd-currency"))["currency"]
    assert "{<b>" not in words(made("odd-currency"))
    (path,) = export_figures(made("odd-currency"), tmp_path, ["svg"], only=["power"])
    assert f"Price ({label} a kWh)" in set(ElementTree.parse(path).getroot().itertext())


@pytest.mark.slow
def test_a_bill_that_is_low_by_serving_fewer_is_marked_and_its_parts_stack_from_zero(made, tmp_path):
    folder = shutil.copytree(made("comparison-of-bills"), tmp_path / "comparison")
    document = json.loads((folder / "compare.json").read_text())
    fields = ("served", "service_rate", "energy_bill", "demand_bill", "bill", "stored_cost", "cost_per_swap")
    for run, values in zip(
        document["runs"], [(30, 1, -10, 4, -6, 36, 1), (15, 0.5, -10, 2, -8, -1, -0.6)], strict=True
    ):
        run["summary"] |= dict(zip(fields, values, strict=True))
    (folder / "compare.json").write_text(json.dumps(document))
    page = read_page(folder)
    assert [[cell.text for cell in row] for row in page.sections[0].tables[0].rows] == [
        ["dual", "100%", "-10.00", "4.00", "-6.00", "36.00", "1.000"],
        ["greedy", "50.0%", "-10.00", "2.00†", "-8.00†", "-1.00†", "-0.600†"],
    ]
    assert "Cheapest swap for the operator: dual, with 1.00\u00a0EUR." in page.answers[2].details
    bars = figures(folder)["bill"]
    stock = layer(bars, "Stock used")
    assert (stock.x.tolist(), stock.x2.tolist()) == ([4, -10], [40, -11])
    assert (layer(bars, "Their sum").x.tolist(), bars.y.ticks[1][1]) == ([30, -9], "† greedy")


@pytest.mark.slow
def test_a_sweep_draws_the_bill_and_its_parts(made):
    """Four batteries charge at 10 kW, and the run is a 496th of January."""
    drawn = figures(made("sweep-of-bills"))
    assert {"bill", "energy-bill", "stored-cost", "cost-per-swap"} <= set(drawn)
    assert drawn["demand-bill"].layers[1].y == pytest.approx([0, 31 * 40 / 496])
    assert drawn["demand-bill"].x.label == "tariff.demand_per_kw (EUR/kW a month)"

"""The report of a comparison."""

import json
import shutil

import pytest

from scenarios.reading.source import Source
from sim.report import read_page, write_report
from sim.report.figure import PALE
from sim.report.ranking import answers
from sim.studies.compare import compare
from tests import small


def test_a_run_that_breaks_a_limit_is_not_called_the_cheapest(made):
    cost = {name: small.summary(made("comparison") / name)["net_cost"] for name in ("dual", "nearest")}
    assert cost["nearest"] < cost["dual"]
    _, _, cheapest, grid, _ = read_page(made("comparison")).answers
    assert (cheapest.headline, cheapest.details[0]) == (f"${cost['dual']:.2f}", "dual.")
    assert (grid.headline, grid.verdict) == ("1 of 2", "bad")


def serving(summary, served):
    """The summary of a run that served so many of 30, and whose costs, waits and excess shrank even more."""
    fields = ("net_cost", "travel_cost", "mean_wait_min", "p95_wait_min")
    shrunk = {field: summary[field] * (served / 30) ** 2 for field in fields}
    return summary | shrunk | {"served": served, "service_rate": served / 30, "excess": served / 300}


@pytest.mark.parametrize("served", [0, 15, 29])
def test_a_run_that_served_fewer_wins_no_card(made, served):
    full = serving(small.summary(made("comparison") / "dual"), 30)
    _, wait, cost, _, excess = answers({"short": serving(full, served), "full": full})
    for card in (wait, cost, excess):
        assert card.details[:2] == ["full.", "Not ranked, for serving fewer: short."]
    assert wait.details[2].startswith("Shortest 95th percentile: full")


def test_a_grid_that_was_not_checked_is_not_said_to_have_held(made):
    held = small.summary(made("comparison") / "dual")
    assert answers({"held": held, "failed": held | {"unchecked_intervals": 1}})[3].headline == "Unknown"


def test_keeping_the_limits_by_serving_nobody_wins_no_card(made):
    broken = small.summary(made("comparison") / "nearest")
    cost = answers({"idle": serving(broken, 0) | {"voltage_violations": 0}, "nearest": broken})[2]
    assert cost.details[0] == "nearest."


def test_a_figure_that_is_low_by_serving_fewer_is_marked_in_the_table_and_the_bars(made, tmp_path):
    folder = shutil.copytree(made("comparison"), tmp_path / "comparison")
    document = json.loads((folder / "compare.json").read_text())
    run = document["runs"][0]
    full = serving(run["summary"] | {"net_cost": 40.0}, 30)
    document["runs"] = [run | {"label": str(n), "summary": serving(full, n)} for n in (30, 15, 0)]
    document["runs"][2]["summary"]["first_refusal"] = "interval 1: it overbooks a station"
    (folder / "compare.json").write_text(json.dumps(document))
    page = read_page(folder)
    (table,) = page.sections[0].tables
    assert [row[table.header.index("Net cost")].text for row in table.rows] == ["$40.00", "$10.00†", "none served"]
    (bars,) = next(figure for figure in page.figures() if figure.name == "net-cost").layers
    assert (bars.text, bars.color[1]) == (["40.00", "10.00†", "none served"], PALE)
    assert page.warnings == [
        "With 0, the method's schedule was refused, first in interval 1: it overbooks a station."
    ]


def test_a_failed_run_is_named_and_the_others_are_shown(made, tmp_path):
    folder = shutil.copytree(made("comparison"), tmp_path / "comparison")
    document = json.loads((folder / "compare.json").read_text())
    document["runs"][0] |= {"summary": None, "error": "<it broke>"}
    (folder / "compare.json").write_text(json.dumps(document))
    write_report(folder / "nearest")
    html = write_report(folder).read_text()
    assert "dual failed: &lt;it broke&gt;" in html
    assert '<a href="./nearest/report.html">nearest</a>' in html
    assert "./dual/" not in html


def test_runs_with_different_intervals_share_one_clock(tmp_path):
    source = Source.read(small.write(tmp_path, [(1, 9, 0, 0.2), (100, 0, 0, 0.2)], scheduler__method="nearest"))
    compare(source, {"time.interval_min": [10, 30]}, tmp_path / "out")
    (load,) = (figure for figure in read_page(tmp_path / "out").figures() if figure.name == "load")
    short, long = (layer.y[:2] for layer in load.layers)
    # The first EV's battery is counted from minute 10 in one run, and from minute 30 in the other.
    assert short == pytest.approx([0.01 * 2 / 3, 0.01])
    assert long == pytest.approx([0, 0.01])


def test_priced_time_decides_which_run_is_cheapest(made):
    base = small.summary(made("comparison") / "dual")
    slow = base | {"net_cost": 10, "net_cost_with_time": 50, "time_cost_per_h": 15, "mean_wait_min": 12}
    quick = slow | {"net_cost": 11, "net_cost_with_time": 30, "mean_wait_min": 5}
    _, wait, cost, _, _ = answers({"slow": slow, "quick": quick})
    assert (wait.headline, cost.headline, cost.details[0][:6]) == ("5.0\u00a0min", "$30.00", "quick.")
    assert answers({"slow": slow, "quick": quick | {"time_cost_per_h": 1}})[2].headline == "$10.00"


def test_the_bound_says_which_runs_it_does_not_hold_for(made):
    drawn = {figure.name: figure for figure in read_page(made("comparison-of-answers")).figures()}
    assert drawn["net-cost"].caption.endswith("so it does not bound greedy.")
    assert {"wait-parts", "p95-wait", "net-cost-with-time"} <= set(drawn)
    assert "excess" not in drawn

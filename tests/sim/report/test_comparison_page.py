"""The report of a comparison."""

import json
import shutil

import pytest

from scenarios.reading.source import Source
from sim.report import read_page, write_report
from sim.report.ranking import answers
from sim.studies.compare import compare
from tests import small


def test_a_run_that_breaks_a_limit_is_not_called_the_cheapest(made):
    cost = {name: small.summary(made("comparison") / name)["net_cost"] for name in ("dual", "nearest")}
    assert cost["nearest"] < cost["dual"]
    _, _, cheapest, grid, _ = read_page(made("comparison")).answers
    assert (cheapest.headline, cheapest.details[0]) == (f"${cost['dual']:.2f}", "dual.")
    assert (grid.headline, grid.verdict) == ("1 of 2", "bad")


def test_a_run_that_is_cheap_by_serving_fewer_is_marked(made):
    full = small.summary(made("comparison") / "dual")
    cheapest = answers({"full": full, "idle": full | {"served": 0, "net_cost": 0.0}})[2]
    assert "But idle served 30 fewer than the best." in cheapest.details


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

"""What a run's report says, against the run's tables and the small town's arithmetic."""

import json
import shutil
from collections import Counter
from math import sqrt

import numpy as np
import pytest

from online.errors import InputError
from sim.report import read_page, run_history, write_report
from sim.report.run_page import read_run
from tests import small


def figures(folder):
    return {figure.name: figure for figure in read_page(folder).figures()}


def layer(figure, label):
    return next(each for each in figure.layers if each.label == label)


def test_every_kind_of_folder_gets_a_page_with_units_on_its_axes(any_folder):
    assert write_report(any_folder).stat().st_size < 300_000
    page = read_page(any_folder)
    assert len(page.answers) == 4
    for figure in page.figures():
        for axis in (figure.x, figure.y):
            assert axis.hidden or axis.ticks or "(" in axis.label or axis.label in ("Round", "Requests")


@pytest.mark.parametrize(
    ("name", "headlines"),
    [
        ("nearest", {0: "93.3%", 2: "No", 3: "Not certified"}),  # 28 batteries for 30 EVs
        ("no-requests", {0: "No requests", 1: "$22.50", 2: "Yes", 3: "No decisions"}),  # 1 MW at $30 for 45 min
        ("nobody-served", {0: "0%"}),
        ("collapse", {1: "Unknown", 2: "No"}),
        ("barely-begun", {2: "Unknown"}),
    ],
)
def test_the_answers(made, name, headlines):
    answers = read_page(made(name)).answers
    assert {n: answers[n].headline for n in headlines} == headlines


def test_the_voltage_is_that_of_the_line_to_b(made):
    drawn = figures(made("nearest"))
    load_mw = layer(drawn["load"], "b").y
    assert load_mw[:3] == pytest.approx([0, 0.15, 0.28])
    expected = [(1 + sqrt(1 - 0.8 * mw)) / 2 for mw in load_mw]
    assert layer(drawn["voltage"], "Lowest bus").y[1:] == pytest.approx(expected[1:], abs=1e-4)
    assert [frame["value"][2] for frame in drawn["feeder"].layers[0].frames] == pytest.approx(expected, abs=1e-4)
    assert layer(drawn["voltage"], "A limit is broken").x.tolist() == [2]


def test_the_curves_and_totals_agree_with_the_tables(made, names):
    folder = made("named")
    drawn, summary = figures(folder), small.summary(folder)
    for figure, column in (("stock", "available"), ("load", "load_mw"), ("price", "price")):
        values = np.array([layer(drawn[figure], name).y for name in names]).T.ravel()
        assert values == pytest.approx(
            [float(x or "nan") for x in small.column(folder, "stations", column)], nan_ok=True
        )
    sent = [len(frame["to"]) for frame in drawn["map"].layers[0].frames]
    assert sent == small.column(folder, "intervals", "committed", int)
    assert layer(drawn["messages"], "Lost").y.sum() == summary["messages"]["lost"] > 0
    assert layer(drawn["messages"], "In time").y.sum() == summary["messages"]["sent"]

    served = [row for row in small.rows(folder, "requests") if row["outcome"] == "served"]
    waits = [small.minutes(row["swapped_at"]) - small.minutes(row["time"]) for row in served]
    assert np.nanmax(layer(drawn["wait-over-time"], "Longest").y) == pytest.approx(max(waits))
    assert drawn["waits"].layers[0].y2.sum() == len(served)
    (table,) = (table for section in read_page(folder).sections for table in section.tables)
    swaps = Counter(row["station"].lstrip("'") for row in served)
    assert {row[0].text: int(row[3].text) for row in table.rows} == swaps


def test_months_are_shown_in_steps_that_keep_the_worst_and_the_totals(made):
    folder = made("months")
    _, summary, kept = read_run(folder)
    assert summary["intervals"] > 9600
    assert len(kept.steps) <= 400
    assert kept.voltage_pu.min() == pytest.approx(summary["min_voltage_pu"], abs=1e-4)
    assert kept.total("metered_cost").sum() == pytest.approx(summary["metered_cost"])
    assert (kept.mean("load_mw").sum(axis=1) * kept.steps.interval_counts).sum() == pytest.approx(
        sum(small.column(folder, "stations", "load_mw", float))
    )
    assert "covers 48 intervals (12 h)" in read_page(folder).notes[0]
    # The clocks go forward on 29 March, so 13 April begins an hour short of 98 days after 5 January.
    assert dict(map(reversed, kept.steps.axis.ticks))["13 Apr"] == pytest.approx((98 * 24 - 1) / 12)


def test_too_many_requests_are_sampled_and_the_page_says_so(made, monkeypatch):
    whole = figures(made("forest"))["map"]
    monkeypatch.setattr(run_history, "MAX_TRIPS", 50)
    drawn = figures(made("forest"))
    assert "sample" not in whole.caption
    assert "one request in 4." in drawn["map"].caption
    for all_, some in zip(whole.layers[0].frames, drawn["map"].layers[0].frames, strict=True):
        assert set(zip(*some.values(), strict=True)) <= set(zip(*all_.values(), strict=True))
    assert sum(len(frame["x"]) for frame in drawn["map"].layers[0].frames) == 50
    assert drawn["waits"].layers[0].y2.sum() == 200


def test_a_run_cut_short_says_so(made):
    page = read_page(made("cut-short"))
    assert page.warnings == ["This run was cut short. The page shows the 2 intervals that it completed."]
    assert len(page.slider.labels) == 2


def test_a_plug_in_gets_a_figure_for_each_number_that_it_notes(made):
    prices, figure = (figure for name, figure in figures(made("plug-in")).items() if name.startswith("round-"))
    assert layer(prices, "b").at(1).y == pytest.approx([1 / 3, 0, 1])
    assert (figure.name, figure.title) == ("round-note-1", "<b>heat</b>")
    noted = figure.layers[0].at(1)
    assert (noted.x, noted.y.tolist()) == ([1, 3], [3, 1])


def test_a_log_that_does_not_fit_its_feeder_is_refused_and_the_old_report_kept(made, tmp_path):
    folder = shutil.copytree(made("nearest"), tmp_path / "run")
    before = write_report(folder).read_bytes()
    small.edit_log(folder, "interval", lambda event: event["voltage_pu"].pop())
    with pytest.raises(InputError, match=r"events\.jsonl: damaged"):
        write_report(folder)
    assert (folder / "report.html").read_bytes() == before


@pytest.mark.parametrize("text", ["{", "[]", json.dumps({"complete": True})])
def test_a_damaged_summary_is_made_again_from_the_log(made, tmp_path, text):
    folder = shutil.copytree(made("nearest"), tmp_path / "run")
    before = write_report(folder).read_bytes()
    (folder / "summary.json").write_text(text)
    assert write_report(folder).read_bytes() == before

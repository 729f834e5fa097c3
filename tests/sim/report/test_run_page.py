"""What a run's report says, against the run's tables and the small town's arithmetic."""

import json
import shutil
from collections import Counter
from math import sqrt
from pathlib import Path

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
    assert "served" in " ".join(card.question for card in page.answers[:2])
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
    for figure, column in (("load", "load_mw"), ("price", "price")):
        values = np.array([layer(drawn[figure], name).y for name in names]).T.ravel()
        assert values == pytest.approx(
            [float(x or "nan") for x in small.column(folder, "stations", column)], nan_ok=True
        )
    stock = np.array([layer(drawn["stock"], name).y for name in names]).T.ravel()
    assert stock.tolist() == [
        int(row["available"]) - int(row["committed"]) for row in small.rows(folder, "stations")
    ]
    sent = [len(frame["to"]) for frame in drawn["map"].layers[0].frames]
    assert sent == small.column(folder, "intervals", "committed", int)
    assert layer(drawn["messages"], "Lost").y.sum() == summary["messages"]["lost"] > 0
    assert layer(drawn["messages"], "In time").y.sum() == summary["messages"]["sent"]

    served = [row for row in small.rows(folder, "requests") if row["outcome"] == "served"]
    waits = [small.minutes(row["swapped_at"]) - small.minutes(row["time"]) for row in served]
    assert np.nanmax(layer(drawn["wait-over-time"], "Longest").y) == pytest.approx(max(waits))
    assert drawn["waits"].layers[0].y2.sum() == len(served)
    (table,) = (
        table for section in read_page(folder).sections for table in section.tables if table.title == "Totals"
    )
    swaps = Counter(row["station"].lstrip("'") for row in served)
    assert {row[0].text: int(row[1].text) for row in table.rows} == {"All stations": len(served), **swaps}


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


def test_the_wait_is_split_by_local_hour_and_by_station(tmp_path):
    """Two EVs ask at `a` at 01:50 and share its one bay. The clocks go forward, and one asks at `b` at 03:10.

    Each is committed 5 seconds after the next interval opens.
    """
    trace = [("2026-03-29 01:50", 0, 0), ("2026-03-29 01:50", 0, 0), ("2026-03-29 03:10", 10, 0)]
    out = small.run(
        tmp_path, trace, header="time,x_km,y_km", time__zone="Europe/Berlin", scheduler__method="nearest"
    )
    drawn = figures(out)
    assert layer(drawn["wait-by-hour"], "95th percentile").x.tolist() == [1.5, 3.5]
    for name, minutes in {
        "Answer": [605 / 60, 305 / 60],
        "Drive": [0, 0],
        "Queue": [1.5, 0],
        "Swap": [3, 3],
    }.items():
        by_hour, by_station = layer(drawn["wait-by-hour"], name), layer(drawn["wait-by-station"], name)
        assert by_hour.y2 - by_hour.y == pytest.approx(minutes, abs=0.02)
        assert by_station.x2 - by_station.x == pytest.approx(minutes, abs=0.02)
    assert layer(drawn["wait-by-station"], "95th percentile").x == pytest.approx(
        [785 / 60 + 0.95 * 3, 485 / 60], abs=0.02
    )
    waits = next(section for section in read_page(out).sections if section.title == "Waits")
    queue = [cell.text.replace("\u00a0", " ") for cell in waits.tables[0].rows[2]]
    assert queue[:6] == ["Queue", "1.0 min", "0.0 s", "2.7 min", "2.9 min", "3.0 min"]
    assert 'scheduler.answer = "at_once"' in waits.lead


def test_a_run_that_answers_at_once_leads_with_net_cost_and_claims_no_certificate(made):
    folder = made("at-once")
    _, cost, _, optimality = read_page(folder).answers
    assert (cost.headline, cost.unit) == (f"${small.summary(folder)['net_cost']:.2f}", "net")
    assert optimality.headline == "Not certified"
    drawn = figures(folder)
    assert not {"gap", "round-gap-bound"} & set(drawn)
    assert sum(len(frame["to"]) for frame in drawn["map"].layers[0].frames) == 30
    assert (layer(drawn["station-power"], "b").y <= 1000 * layer(drawn["ceiling"], "b").y + 1e-6).all()


def test_a_folder_from_the_first_release_keeps_its_files(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "records/format-1", tmp_path / "run")
    files = [folder / name for name in (*small.TABLES, "summary.json")]
    before = [(file.stat().st_ino, file.read_bytes()) for file in files]
    labels = [each.label for each in figures(folder)["wait-by-station"].layers]
    assert labels == ["Answer", "Drive", "Queue and swap", "95th percentile"]
    assert [(file.stat().st_ino, file.read_bytes()) for file in files] == before

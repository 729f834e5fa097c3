"""What the terminal says about a run's wait and cost."""

import pytest

from gridswap._cli.terminal import summary_lines
from tests import small

REMEDY = 'scheduler.answer = "at_once"'
AT_THE_STATION = [(1, 0, 0, 0.5)]
"""It waits 14 minutes for the interval and 5 seconds for its commit, drives nowhere, and swaps in 3."""


def printed(folder, trace, **settings):
    lines = summary_lines(small.summary(small.run(folder, trace, **settings)))
    return "\n".join(f"{label} {text}".strip() for label, text in lines)


def test_a_wait_for_the_interval_is_split_and_its_remedy_named(tmp_path):
    text = printed(tmp_path, AT_THE_STATION, scheduler__method="nearest")
    assert "Wait 17.1 min on average from request to swap; 95% within 17.1 min" in text
    assert "answer 14.1 min + drive 0.0 min + queue 0.0 min + swap 3.0 min" in text
    assert f"82% of the wait is for the next interval; {REMEDY}" in text
    assert "drivers' time" not in text


def test_a_wait_for_stock_names_no_remedy(tmp_path):
    empty = [{"id": "a", "bus": 2, "x_km": 0, "y_km": 0, "batteries": 1}]
    trace = [(0, 0, 0, 0.9), (14, 0, 0, 0.9)]
    text = printed(tmp_path, trace, stations=empty, fleet__patience_min=120, time__intervals=9)
    summary = small.summary(tmp_path / "out")
    assert summary["served"] == 2
    assert summary["mean_answer_s"] / 60 > summary["mean_wait_min"] / 2
    assert REMEDY not in text


def test_a_run_that_answers_at_once_leads_with_its_net_cost_and_prices_time(tmp_path):
    text = printed(tmp_path, AT_THE_STATION, scheduler__answer="at_once", fleet__time_cost_per_h=20)
    summary = small.summary(tmp_path / "out")
    assert summary["time_cost"] == pytest.approx(1, abs=0.02)  # three minutes at $20 an hour
    assert f"{summary['time_cost']:.2f} $ of drivers' time, at 20 $ an hour" in text
    assert f"Cost {summary['net_cost']:.2f} $ net of" in text
    assert REMEDY not in text
    assert "certified" not in text

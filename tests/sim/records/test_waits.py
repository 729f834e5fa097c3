"""The parts of the wait, in logs that are written out here so that every figure can be worked out by hand.

Station `a` swaps in 3 minutes and `b` in 5. Times are in seconds.

    request  asks  commit  arrives  leaves  at  | answer  drive  queue  swap  wait (min)
    0          60      61      181     361  a   |    1 s      2      0     3    5 + 1/60
    1          90      93      213     541  a   |    3 s      2    148/60  3    7 + 31/60
    2         100     700     1000    1300  b   |  600 s      5      0     5   20
    3         200  is committed twice, and never comes
    4         300  is never given a battery
"""

import json

import pytest

from sim.records.tables import write_tables
from tests.small import column, rows

START = {
    **{"event": "start", "format": 1, "method": "dual", "seed": 0, "start": "2026-01-05T00:00:00", "zone": None},
    **{"interval_s": 900, "travel_cost_per_km": 0.02, "stored_kwh": 0, "stored_value_per_kwh": 0},
    **{"stations": {"id": ["a", "b"], "swap_min": [3, 5]}, "skipped": {}, "notes": [], "time_cost_per_h": 36},
}
REQUESTS = {"event": "requests", "first": 0, "id": list("01234"), "ev": None, "time_s": [60, 90, 100, 200, 300]}
OUTCOMES = {
    "event": "outcomes",
    "request": [0, 1, 2, 3, 4],
    "outcome": ["served", "served", "served", "no_show", "no_stock"],
    "station": [0, 0, 1, 1, None],
    "interval": [0, 0, 0, 0, None],
    "committed_s": [61, 93, 700, 800, None],
    "distance_km": [1, 1, 3, None, None],
    "arrived_s": [181, 213, 1000, None, None],
    "swapped_s": [361, 541, 1300, None, None],
}
END = {"event": "end", "stored_kwh": 0}


def decision(k, stations, event="decision", **more):
    return {
        **{"event": event, "interval": k, "request": list(stations), "station": list(stations.values())},
        **{"reason": ["no_stock"] * len(stations), "available": [2, 0], "load_mw": [0.1, 0.2], "price": [1, 2]},
        **{"rounds": 0, "gap_bound": None, "timed_out": False, "refusal": None, "late": 0, "notes": []},
        **{"curtailed_mw": 0, "in_service": [True, True], **more},
    }


def closing(k):
    return {
        **{"event": "interval", "interval": k, "generation_cost": 9, "metered_cost": 8, "background_cost": 7},
        **{"min_voltage_pu": 1, "breaches": [], "recovered": False, "relaxation_residual": 0},
        **{"energy_kwh": [0, 0], "stored_kwh": 0},
    }


def summarise(folder, *events):
    (folder / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    return write_tables(folder)


@pytest.fixture
def at_once(tmp_path):
    answers = [
        decision(0, {0: 0}, "answer"),
        decision(0, {1: 0, 2: -1}, "answer", rounds=4, gap_bound=0.5, late=2, timed_out=True),
        decision(0, {3: 1, 4: -1}, "answer", rounds=1, gap_bound=0.1, late=1, refusal="out of range"),
        decision(0, {2: 1, 4: -1}, "answer"),
        decision(0, {3: 1}, "answer"),
    ]
    first = [decision(0, {}, gap_bound=0), REQUESTS, *answers, closing(0)]
    return summarise(tmp_path, START | {"answer": "at_once"}, *first, decision(1, {}), OUTCOMES, closing(1), END)


def test_each_served_request_has_its_four_parts(at_once, tmp_path):
    names = ("arrived_at", "wait_min", "answer_s", "drive_min", "queue_min", "swap_min")
    table = rows(tmp_path, "requests")
    assert tuple(table[0])[-6:] == names
    assert [[row[name] for name in names] for row in table] == [
        ["2026-01-05T00:03:01", "5.016666667", "1", "2", "0", "3"],
        ["2026-01-05T00:03:33", "7.516666667", "3", "2", "2.466666667", "3"],
        ["2026-01-05T00:16:40", "20", "600", "5", "0", "5"],
        [""] * 6,
        [""] * 6,
    ]


def test_the_summary_has_means_percentiles_and_the_cost_of_time(at_once):
    expected = {
        "mean_answer_s": 604 / 3,
        "median_answer_s": 3,
        "p99_answer_s": 3 + 0.98 * 597,
        "mean_drive_min": 3,
        "mean_queue_min": 148 / 180,
        "mean_swap_min": 11 / 3,
        "p95_wait_min": (451 + 0.9 * 749) / 60,
        "time_cost": 19.52,  # 1,952 s at a cent a second
        "cost": 18.1,
        "net_cost": 2.1,
        "net_cost_with_time": 21.62,
    }
    assert {name: at_once[name] for name in expected} == pytest.approx(expected)


def test_an_interval_s_answers_count_as_one_decision_with_no_certificate(at_once, tmp_path):
    first, second = rows(tmp_path, "intervals")
    assert [first[name] for name in ("pending", "committed", "rounds", "gap_bound")] == ["5", "5", "5", ""]
    assert column(tmp_path, "stations", "committed", int) == [2, 3, 0, 0]
    assert (second["pending"], at_once["mean_rounds"], at_once["messages"]["late"]) == ("1", 2.5, 3)
    assert (at_once["timed_out_intervals"], at_once["first_refusal"]) == (1, "interval 0: out of range")
    assert [at_once[name] for name in ("gap_bound", "certified_share", "interval_wait_share")] == [None] * 3


def test_a_wait_belongs_to_the_interval_and_the_station_of_its_commit(at_once, tmp_path):
    assert column(tmp_path, "intervals", "served", int) == [3, 0]
    assert column(tmp_path, "intervals", "max_wait_min") == ["20", ""]
    assert column(tmp_path, "stations", "served", int) == [2, 1, 0, 0]
    assert column(tmp_path, "stations", "mean_answer_s") == ["2", "600", "", ""]
    assert column(tmp_path, "stations", "mean_queue_min") == ["1.233333333", "0", "", ""]


def by_interval(folder, start):
    """Requests 0 and 1 are committed by their first decision, and request 2 is carried over."""
    first, second = decision(0, {0: 0, 1: 0, 2: -1, 3: 1, 4: -1}), decision(1, {2: 1, 4: -1})
    outcomes = OUTCOMES | {"interval": [0, 0, 1, 0, None]}
    return summarise(folder, start, REQUESTS, first, closing(0), second, outcomes, closing(1), END)


def test_a_wait_for_stock_is_not_a_wait_for_the_interval(tmp_path):
    assert by_interval(tmp_path, START)["interval_wait_share"] == pytest.approx(4 / 1952)


def test_a_log_without_swap_times_keeps_its_columns_and_gives_what_it_can(tmp_path):
    old = {name: value for name, value in START.items() if name != "time_cost_per_h"}
    summary = by_interval(tmp_path, old | {"stations": {"id": ["a", "b"]}})
    last = [list(rows(tmp_path, table)[0])[-1] for table in ("requests", "intervals", "stations")]
    assert last == ["ev", "curtailed_mw", "energy_kwh"]
    assert (summary["mean_drive_min"], summary["median_answer_s"], summary["time_cost"]) == (3, 3, 0)
    assert (summary["mean_queue_min"], summary["p95_swap_min"]) == (None, None)


def test_a_run_that_served_nobody_has_no_waits(tmp_path):
    summary = summarise(tmp_path, START, decision(0, {}), closing(0), END)
    assert (summary["p95_wait_min"], summary["interval_wait_share"], summary["time_cost"]) == (None, None, 0)

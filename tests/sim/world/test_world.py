"""Whole runs in the town of tests/small.py, against figures worked out by hand."""

from collections import Counter

import pytest

from sim.audit import audit
from tests import small
from tests.small import column, minutes, rows

AT_A, AT_B = (0, 0), (10, 0)
ONLY_A = {"stations__b__batteries": 0}


def outcomes(out):
    assert [str(violation) for violation in audit(out).violations] == []
    return column(out, "requests", "outcome")


def test_evs_drive_and_then_queue_for_a_bay(tmp_path):
    out = small.run(tmp_path, [(0, -3, 4, 0.5)] * 3)
    delays = [minutes(row["swapped_at"]) - minutes(row["committed_at"]) for row in rows(out, "requests")]
    assert delays == pytest.approx([15, 18, 21], abs=1e-4)  # 5 km at 25 km/h, then 3 minutes each
    assert small.summary(out)["travel_cost"] == pytest.approx(3 * 5 * 0.02)


def test_bays_work_at_once(tmp_path):
    out = small.run(tmp_path, [(0, *AT_A, 0.5)] * 3, stations__bays=2)
    first, second, third = column(out, "requests", "swapped_at", minutes)
    assert (second - first, third - first) == pytest.approx((0, 3))


@pytest.mark.parametrize(("soc", "efficiency", "back"), [(0.75, 1, 5), (0.5, 1, 9), (0.75, 0.5, 9)])
def test_a_battery_returns_once_it_has_the_energy_that_it_lacked(tmp_path, soc, efficiency, back):
    out = small.run(tmp_path, [(0, *AT_A, soc)], time__intervals=11, fleet__charge_efficiency=efficiency)
    a = [row for row in rows(out, "stations") if row["station"] == "a"]
    assert [int(row["available"]) for row in a] == [5] + [4] * (back - 1) + [5] * (11 - back)
    assert sum(float(row["energy_kwh"]) for row in a) == pytest.approx(40 * (1 - soc) / efficiency)
    assert small.summary(out)["final_stored_kwh"] == pytest.approx(400)


def test_the_drive_to_the_station_drains_the_battery_too(tmp_path):
    out = small.run(tmp_path, [(0, -25, 0, 0.9)], time__intervals=9)
    assert small.summary(out)["energy_kwh"] == pytest.approx(40 * (0.1 + 25 / 250))


def test_the_cost_is_of_the_committed_load(tmp_path):
    out = small.run(tmp_path, [(0, *AT_A, 0.5)] * 2, time__intervals=1)
    assert small.summary(out)["generation_cost"] == pytest.approx(30 * 1.02 / 4, rel=1e-3)


def test_a_battery_is_held_while_its_ev_drives(tmp_path):
    out = small.run(tmp_path, [(0, -15, 0, 0.5), (10, *AT_A, 0.5)], stations__a__batteries=1, **ONLY_A)
    assert outcomes(out) == ["served", "no_stock"]


def test_a_request_carries_over_and_the_longest_wait_goes_first(tmp_path):
    trace = [(0, *AT_A, 0.9), (1, -2, 0, 0.9), (2, *AT_A, 0.9)]
    out = small.run(tmp_path, trace, stations__a__batteries=1, fleet__patience_min=45, **ONLY_A)
    assert outcomes(out) == ["served", "served", "no_stock"]
    assert column(out, "intervals", "pending", int)[:3] == [1, 2, 2]
    assert minutes(rows(out, "requests")[1]["committed_at"]) // 15 == 2  # 4 kWh take 24 minutes


def test_a_no_show_holds_its_battery_until_the_hold_ends(tmp_path):
    out = small.run(tmp_path, [(0, *AT_A, 0.5)], faults__no_show=1, scheduler__hold_min=20, time__intervals=4)
    assert outcomes(out) == ["no_show"]
    assert column(out, "stations", "available", int)[::2] == [5, 4, 5, 5]
    assert small.summary(out)["travel_cost"] == small.summary(out)["energy_kwh"] == 0


JUST_TOO_LATE = 15 + 4.9 / 60
REASONS = {
    "out of range": ("out_of_range", [(0, 5, 30, 0.1)], {}),
    "out of range, unheard": ("out_of_range", [(0, 5, 30, 0.1)], {"network__loss": 1}),
    "no batteries": ("no_stock", [(0, *AT_A, 0.5)], {"stations__batteries": 0}),
    "none within range": ("no_stock", [(0, *AT_A, 0.02)], {"stations__a__batteries": 0}),
    "never heard": ("request_lost", [(0, *AT_A, 0.5)], {"network__loss": 1}),
    "never heard, one interval": ("request_lost", [(0, *AT_A, 0.5)], {"network__loss": 1, "time__intervals": 1}),
    "impatient": ("gave_up", [(1, *AT_A, 0.5)], {"fleet__patience_min": 5}),
    "impatient, and would vanish": ("gave_up", [(1, *AT_A, 0.5)], {"fleet__patience_min": 5, "faults__vanish": 1}),
    "impatient, heard after the opening": (
        "gave_up",
        [(JUST_TOO_LATE, *AT_A, 0.5)],
        {"fleet__patience_min": 5, "network__delay_ms": 300},
    ),
    "impatient, heard at a later try": (
        "gave_up",
        [(JUST_TOO_LATE, *AT_A, 0.5)],
        {"fleet__patience_min": 5, "faults__blackouts": [{"until_min": 16}]},
    ),
    "after the last opening": ("run_ended", [(20, *AT_A, 0.5)], {"time__intervals": 2, "faults__vanish": 1}),
    "heard after the last opening": (
        "run_ended",
        [(JUST_TOO_LATE, *AT_A, 0.5)],
        {"time__intervals": 2, "network__delay_ms": 300},
    ),
    "deaf to its commit": ("commit_lost", [(0, *AT_A, 0.5)], {"faults__blackouts": [{"from_min": 0.01}]}),
    "vanished": ("vanished", [(0, *AT_A, 0.5)], {"faults__vanish": 1, "network__delay_ms": 2100}),
    "too far for the hold": ("hold_expired", [(0, -20, 0, 0.5)], {"scheduler__hold_min": 10}),
    "station closes": (
        "station_outage",
        [(0, -5, 0, 0.5)],
        {"faults__station_outages": [{"station": "a", "from_min": 5}]},
    ),
    "utility down": ("utility_unreachable", [(0, *AT_A, 0.5)], {"faults__utility_outages": [{}]}),
    "nearest is empty": (
        "turned_away",
        [(0, *AT_B, 0.5)],
        {"scheduler__method": "nearest", **ONLY_A},
    ),
}


@pytest.mark.parametrize(("reason", "trace", "settings"), REASONS.values(), ids=REASONS)
def test_the_stated_reason_is_the_true_one(tmp_path, reason, trace, settings):
    out = small.run(tmp_path, trace, **settings)
    assert outcomes(out) == [reason]
    assert small.summary(out)["unserved_by_reason"] == {reason: 1}


def test_more_requests_than_batteries_use_every_battery(tmp_path):
    out = small.run(tmp_path, [(0, x / 4, 1, 0.2) for x in range(40)])
    assert Counter(outcomes(out)) == {"served": 10, "no_stock": 30}


def test_a_feeder_at_its_limit_serves_what_it_can_carry(tmp_path):
    trace, town = [(0, *AT_B, 0.02)] * 30, {"stations__batteries": 40, "stations__bays": 40}
    out = small.run(tmp_path, trace, **town)
    assert Counter(outcomes(out)) == {"served": 23, "grid_limit": 7}
    assert small.summary(out)["voltage_violations"] == 0

    out = small.run(tmp_path, trace, scheduler__method="nearest", **town)
    assert small.summary(out)["min_voltage_pu"] == pytest.approx((1 + (1 - 0.8 * 0.3) ** 0.5) / 2, abs=1e-5)
    assert "bus 3" in small.summary(out)["first_breach"]


def test_charging_beyond_the_feeder_is_curtailed(tmp_path):
    out = small.run(tmp_path, [], stations__b__batteries=40, stations__b__charged=0, time__intervals=1)
    assert column(out, "intervals", "curtailed_mw", float) == pytest.approx([0.4 - 0.2375], abs=1e-4)
    assert small.summary(out)["voltage_violations"] == 0


def test_a_trace_with_fixed_intervals_says_what_it_left_out(tmp_path):
    out = small.run(tmp_path, [(at, *AT_A, 0.5) for at in (0, 15, 29, 30, 500)], time__intervals=2)
    assert outcomes(out) == ["served", "served", "run_ended"]
    assert len(rows(out, "intervals")) == 2
    assert any(note.startswith("2 requests come after") for note in small.summary(out)["notes"])


def test_a_trace_with_no_rows_is_an_empty_run(tmp_path):
    summary = small.summary(small.run(tmp_path, []))
    assert (summary["requests"], summary["mean_wait_min"], summary["complete"]) == (0, None, True)

"""Faults in whole runs: each has the effect that it should, and the audit stays clean."""

from collections import Counter
from typing import get_args

import numpy as np
import pytest

from sim import runs
from sim.audit import audit
from sim.records.log import LogReader
from sim.world.channel import LOST, Delivery, Kind
from sim.world.faults import falls_silent_s, never_comes
from tests import small

THREE = [(0, 1, 0, 0.5), (0, 9, 0, 0.5), (10, 2, 0, 0.5)]


def audited(out):
    assert audit(out).violations == ()
    return out


def outcomes(out):
    return small.column(audited(out), "requests", "outcome")


def committed_min(out):
    return [int(small.minutes(text)) for text in small.column(audited(out), "requests", "committed_at")]


def with_delays(folder, delay_ms, echo_ms=LOST, **settings):
    """`delay_ms` is given the kind of a message and its time of sending."""

    def scripted(kind, _interval, _number, request, sent_s):
        delays_ms = np.array([delay_ms(kind, at_s) for at_s in sent_s])
        return Delivery(delays_ms, np.full(len(request), echo_ms))

    runs.run(small.scenario(folder, THREE, **settings), folder / "out", channel=scripted)
    return folder / "out"


def test_the_shares_that_vanish_and_that_never_come_are_unrelated(tmp_path):
    config, request = (
        small.scenario(tmp_path, THREE, faults={"vanish": 0.2, "no_show": 0.1}).config,
        np.arange(10**5),
    )
    silent_s, absent = falls_silent_s(config, request, 905.0), never_comes(config, request)
    gone = np.isfinite(silent_s)
    assert [gone.mean(), absent.mean(), (gone & absent).mean()] == pytest.approx([0.2, 0.1, 0.02], abs=0.005)
    assert [silent_s[gone].min(), silent_s[gone].max()] == pytest.approx([905, 905 + 4 * 0.5], abs=0.01)


@pytest.mark.parametrize("method", ["dual", "subgradient", "relaxed", "nearest"])
def test_total_loss_ends_cleanly_with_nobody_served(tmp_path, method):
    out = small.run(tmp_path, THREE, network__loss=1, scheduler__method=method)
    assert outcomes(out) == ["request_lost"] * 3
    assert set(small.column(out, "stations", "available", int)) == {5}
    assert small.summary(out)["messages"]["lost"] == small.summary(out)["messages"]["sent"]


@pytest.mark.parametrize("kind", get_args(Kind))
def test_losing_every_message_of_one_kind(tmp_path, kind):
    """A request and a commit are all that a swap needs."""
    seen = Counter()

    def delay_ms(sent, _at_s):
        seen[sent] += 1
        return LOST if sent == kind else 10

    expected = {"request": "request_lost", "commit": "commit_lost"}.get(kind, "served")
    assert outcomes(with_delays(tmp_path, delay_ms)) == [expected] * 3
    assert seen[kind] >= 1


def test_second_copies_change_nothing_however_late(tmp_path):
    once = with_delays(tmp_path / "once", lambda *_: 10)
    for echo_ms in (11, 700, 800_000):
        twice = audited(with_delays(tmp_path / str(echo_ms), lambda *_: 10, echo_ms))
        assert all(small.rows(twice, table) == small.rows(once, table) for table in ("requests", "stations"))
        assert any(name.startswith("ignored") for name in small.summary(twice)["messages"])


def test_an_ev_that_hears_its_commit_too_late_to_meet_it_is_committed_again(tmp_path):
    def delay_ms(kind, at_s):
        return LOST if kind == "commit" and at_s < 9 * 60 else 10

    out = with_delays(tmp_path, delay_ms, scheduler__hold_min=10)  # the first two need 2.4 minutes to drive
    assert (outcomes(out), committed_min(out)) == (["served"] * 3, [15, 15, 15])


def test_requests_made_in_a_blackout_are_served_after_it(tmp_path):
    area = {"until_min": 20, "x_km": 0, "y_km": 0, "radius_km": 5}
    assert committed_min(small.run(tmp_path, THREE, faults__blackouts=[area])) == [30, 0, 30]


def test_a_station_that_is_out_takes_no_ev_and_draws_nothing(tmp_path):
    outage = {"station": "a", "until_min": 10}
    out = audited(small.run(tmp_path, THREE, faults__station_outages=[outage], stations__charged=3))
    assert small.column(out, "requests", "station") == ["b", "b", "a"]
    assert [float(small.rows(out, "stations")[0][name]) for name in ("available", "load_mw")] == [0, 0]


def test_nothing_is_added_while_the_utility_is_unreachable(tmp_path):
    out = small.run(tmp_path, THREE, faults__utility_outages=[{"from_min": 10, "until_min": 40}])
    assert committed_min(out) == [0, 0, 45]
    assert small.column(out, "stations", "load_mw", float)[:6] == [0.01] * 6


@pytest.mark.parametrize(("delay_s", "outcome"), [(3, "served"), (12, "served"), (70, "utility_unreachable")])
def test_a_slow_utility_costs_rounds_and_never_the_deadline(tmp_path, delay_s, outcome):
    out = small.run(tmp_path, THREE, faults__utility_delay_ms=1000 * delay_s, scheduler__deadline_s=120)
    assert outcomes(out) == [outcome] * 3
    first = next(event for event in LogReader(out) if event["event"] == "decision")
    assert delay_s < first["committed_s"] - first["opened_s"] <= 120


def test_healing_reaches_the_radio_and_the_utility(tmp_path):
    faults = {"heal_min": 20, "utility_outages": [{}], "utility_delay_ms": 10**6}
    assert committed_min(small.run(tmp_path, THREE, network__loss=1, faults=faults)) == [30, 30, 30]

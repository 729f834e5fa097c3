"""Whole runs on links that are slow, from the start or once they have healed."""

import pytest

from sim.audit import audit
from tests import small


def committed(out):
    """The interval in which each request was committed, as text."""
    assert audit(out).violations == ()
    times = small.column(out, "requests", "committed_at")
    return [time and str(int(small.minutes(time) // 15)) for time in times]


@pytest.mark.parametrize("method", ["dual", "subgradient", "benders"])
def test_after_an_outage_a_slow_utility_serves_the_backlog_in_the_next_interval(tmp_path, method):
    """An EV asks each minute and waits an hour, so at every opening one of them is about to give up."""
    faults = {"utility_delay_ms": 10_000, "utility_outages": [{"until_min": 60}]}
    settings = {"stations__1__batteries": 100, "scheduler__deadline_s": 600, "scheduler__method": method}
    trace = [(minute + 0.5, 1, 0, 0.5) for minute in range(60)]
    out = small.run(tmp_path, trace, faults=faults, time__start=small.START, time__intervals=5, **settings)
    assert committed(out)[10:] == ["4"] * 50


def test_evs_that_may_give_up_first_do_not_keep_scarce_batteries_from_the_others(tmp_path):
    """The five oldest have a minute left at the opening, and `subgradient` takes all of its five minutes."""
    faults = {"utility_delay_ms": 10_000, "utility_outages": [{"until_min": 60}]}
    settings = {"scheduler__deadline_s": 300, "scheduler__method": "subgradient", "time__intervals": 5}
    trace = [(1, 1, 0, 0.01)] * 5 + [(30, 1, 0, 0.01)] * 5
    out = small.run(tmp_path, trace, faults=faults, time__start=small.START, **settings)
    assert committed(out) == [""] * 5 + ["4"] * 5


@pytest.mark.parametrize("method", ["dual", "admm"])
def test_two_answers_within_the_deadline_are_enough_to_serve_everyone(tmp_path, method):
    """Seven EVs are nearest to `a`, which has five batteries. The two youngest go to `b`."""
    faults = {"heal_min": 0, "healed_utility_delay_ms": 25_000}
    trace = [(minute, 1, 0, 0.5) for minute in range(1, 8)]
    out = small.run(tmp_path, trace, faults=faults, time__start=small.START, scheduler__method=method)
    assert committed(out) == ["1"] * 7
    assert small.column(out, "requests", "station") == [*"aaaaabb"]


def test_with_few_answers_a_weak_feeder_is_filled_oldest_first(tmp_path):
    """Thirty EVs reach only `b`, whose line carries 23 chargers."""
    settings = {"stations__2__batteries": 30, "faults__utility_delay_ms": 10_000, "time__intervals": 2}
    out = small.run(tmp_path, [(1 + i / 10, 9, 0, 0.01) for i in range(30)], time__start=small.START, **settings)
    assert committed(out) == ["1"] * 23 + [""] * 7


def test_rounds_stretch_on_a_radio_that_is_slower_than_they_are(tmp_path):
    """A reply takes seven of the twelve rounds, and only a closing round sends the two youngest to `b`."""
    settings = {"faults": {"heal_min": 0, "healed_delay_ms": 1700}, "scheduler__max_rounds": 12}
    trace = [(minute, 0, 0, 0.5) for minute in range(1, 8)]
    out = small.run(
        tmp_path, trace, time__start=small.START, stations__2__x_km=60, fleet__speed_kmh=100, **settings
    )
    assert committed(out) == ["1"] * 7


def test_the_rounds_of_an_interval_have_a_stated_limit(tmp_path):
    settings = {"scheduler": {"method": "subgradient", "max_rounds": 100_000, "round_ms": 1}, "time__intervals": 1}
    with pytest.MonkeyPatch.context() as patch:
        for module in ("scenarios.parties", "scenarios.reading.load"):
            patch.setattr(f"{module}.MAX_ROUNDS", 20)
        out = small.run(tmp_path, [(0, 1, 0, 0.5)], **settings)
    assert small.column(out, "intervals", "rounds") == ["20"]
    assert (
        "scheduler.max_rounds is 100,000, but an interval stops at the limit of 20" in small.summary(out)["notes"]
    )

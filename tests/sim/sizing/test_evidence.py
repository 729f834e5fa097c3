"""What is learnt from a real run, on days that are worked out by hand."""

import pytest

from scenarios.reading.source import Source
from sim.sizing.evidence import RunEvidence, run_for_evidence
from tests import small

AT_ONCE = {"grid": None, "scheduler__answer": "at_once", "fleet__charge_kw": 20}


def evidence(tmp_path, trace, period_h, limit_min, **settings):
    source = Source.read(small.write(tmp_path, trace, **AT_ONCE | settings))
    return RunEvidence(**run_for_evidence(1, 3600 * period_h, 60 * limit_min, source, tmp_path / "out"))


def test_each_late_swap_is_put_down_to_its_cause(tmp_path):
    """`a` has two batteries and one bay. The third EV must drive on to `b`, and the fourth is far from both."""
    trace = [(0, 0, 0, 0.5), (0.1, 0, 0, 0.5), (0.2, 0, 0, 0.5), (1, 10, 4, 0.5), (2, 5, 0, 0.01)]
    found = evidence(tmp_path, trace, 24, 5, stations__a__batteries=2)
    assert found.late_by_cause == {"queue": 1, "detour": 1, "floor": 1}
    assert (found.late_by_home.tolist(), found.queue_late, found.always_late) == ([2, 1], 1 / 4, 1 / 4)
    assert (found.lost_by_reason, found.unserved) == ({"out_of_range": 1}, 1 / 5)


@pytest.mark.parametrize(("period_h", "settings", "borrowed"), [(1, {"time__intervals": 4}, 41 / 60), (24, {}, 0)])
def test_energy_that_is_not_put_back_before_the_demand_repeats_is_borrowed(tmp_path, period_h, settings, borrowed):
    """Three batteries lack 60 kWh. One charger puts back 19 kWh from minute 3 to 60, and the rest overnight."""
    found = evidence(tmp_path, 3 * [(0, 0, 0, 0.5)], period_h, 60, stations__chargers=1, **settings)
    assert found.borrowed == pytest.approx(borrowed, abs=0.005)


def test_a_peak_is_the_highest_quarter_hour_whatever_the_interval(tmp_path):
    """One battery takes 4 kWh at 20 kW from minute 3 to 15, which is 16 kW over the quarter of an hour."""
    found = evidence(tmp_path, [(0, 0, 0, 0.9)], 24, 60, time__interval_min=5, time__intervals=4)
    assert found.peak_kw == pytest.approx([16, 0], abs=0.2)

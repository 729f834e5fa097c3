import pytest

from scenarios.deployment import build_operator
from scenarios.parties import build_policy
from scenarios.reading.load import load_operator
from sim.records.log import LogReader
from tests import small

ONE_STATION = [{"id": "a", "bus": 2, "x_km": 0, "y_km": 0}]
FAR_APART = [*ONE_STATION, {"id": "b", "bus": 3, "x_km": 40, "y_km": 0}]


@pytest.mark.parametrize("x_km", [1, 20, 200])
@pytest.mark.parametrize(("stations", "hold_min"), [(ONE_STATION, 75), (FAR_APART, 120)])
def test_the_default_hold_is_the_same_in_a_run_and_a_service_wherever_the_evs_are(
    tmp_path, x_km, stations, hold_min
):
    """At 25 km/h, 40 km take 96 minutes."""
    scenario = small.scenario(tmp_path, [(0, x_km, 0, 1)], stations=stations, demand__max_distance_km=500)
    service, _ = build_operator(load_operator(scenario.source), 1)
    assert build_policy(scenario).hold_s == service.pace.policy.hold_s == 60 * hold_min


def test_an_ev_too_far_for_the_default_hold_gets_a_note_whose_advice_serves_it(tmp_path):
    """The first drives 72 minutes and the second 96. The third is out of range, which no hold changes."""
    trace = [(0, 30, 0, 0.9), (0, 40, 0, 0.9), (0, 45, 0, 0.1)]
    out = small.run(tmp_path, trace, stations=ONE_STATION)
    assert small.column(out, "requests", "outcome") == ["served", "hold_expired", "out_of_range"]
    note = LogReader(out).start["notes"][-1]
    assert "too short for 1 of the requests" in note
    assert "scheduler.hold_min = 120" in note

    out = small.run(tmp_path, trace, stations=ONE_STATION, scheduler__hold_min=120)
    assert small.column(out, "requests", "outcome") == ["served", "served", "out_of_range"]
    assert note not in LogReader(out).start["notes"]

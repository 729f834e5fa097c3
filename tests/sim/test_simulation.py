from dataclasses import replace
from itertools import pairwise

import pytest

from online.operator.decision import Reason
from online.protocol.messages import NONE
from sim import runs, simulation
from sim.audit import audit
from sim.records.log import LogReader, writing
from sim.records.tables import write_tables
from sim.simulation import Simulation
from tests import small

SPARSE = [(100, 1, 0, 0.95), (101, 9, 0, 0.95), (12 * 60, 3, 0, 0.95), (20 * 60 + 5 / 60, 3, 0, 0.95)]
VARIANTS = {
    "dual": {"network__loss": 0.3},
    "nearest": {"scheduler__method": "nearest"},
    "planned": {"scheduler__charging": "planned", "scheduler__horizon": 3},
    "fixed length": {"time__intervals": 30},
    "slow utility": {"faults__utility_delay_ms": 70_000},
    "outages": {
        "faults__station_outages": [{"station": "a", "from_min": 300.05}],
        "faults__utility_outages": [{"from_min": 420, "until_min": 600.09}],
    },
    "no chargers": {"stations__chargers": 0},
}


@pytest.mark.parametrize("settings", VARIANTS.values(), ids=VARIANTS)
def test_skipping_idle_intervals_gives_what_stepping_through_them_does(tmp_path, monkeypatch, settings):
    # At 15:00 the feeder breaks its limits with no EV at all.
    (tmp_path / "profile.csv").write_text(
        "time,load_scale,price_scale\n0:00,1,1\n6:00,2,3\n15:00,600,1\n17:00,1,1\n"
    )
    town = {"grid__profile": "profile.csv", "time__interval_min": 60, "fleet__patience_min": 90, **settings}
    out = small.run(tmp_path, SPARSE, **town)
    skipped = small.results(out)
    assert sum(len(event["state"]) for event in LogReader(out) if event["event"] == "idle") >= 7
    assert audit(out).clean

    monkeypatch.setattr(simulation, "_LONGEST_IDLE", 1)
    small.run(tmp_path, SPARSE, **town)
    assert not any(event["event"] == "idle" for event in LogReader(out))
    assert small.results(out) == skipped


def test_months_with_no_demand_are_a_few_lines_of_the_log(tmp_path):
    out = small.run(tmp_path, [(0, 1, 0, 0.95), (120 * 1440, 1, 0, 0.95)])
    assert small.column(out, "intervals", "interval", int) == list(range(120 * 96 + 1))
    assert small.summary(out)["served"] == 2
    assert len(list(LogReader(out))) < 40


def test_progress_rises_to_its_total(tmp_path):
    seen = []
    runs.run(small.scenario(tmp_path, SPARSE), tmp_path / "out", progress=lambda *step: seen.append(step))
    assert all(a[0] <= b[0] <= b[1] for a, b in pairwise(seen))
    assert seen[-1] == (small.summary(tmp_path / "out")["intervals"],) * 2


def stepped(folder, decide):
    simulation = Simulation(small.scenario(folder, **small.ROUGH))
    with writing(folder) as log:
        simulation.start(log)
        while not simulation.done:
            opening = simulation.open()
            simulation.commit(opening, decide(simulation.decide(opening)))
        simulation.finish()
    return write_tables(folder)


def test_stepping_from_outside_gives_the_tables_of_a_run(tmp_path):
    stepped(tmp_path, lambda decision: decision)
    assert small.results(tmp_path) == small.results(small.run(tmp_path, **small.ROUGH))


def test_the_caller_that_steps_it_can_overrule_a_decision(tmp_path):
    def nobody(decision):
        return replace(decision, station=0 * decision.station + NONE, reason=0 * decision.reason + Reason.deferred)

    summary = stepped(tmp_path, nobody)
    assert summary["served"] == 0 < summary["unserved_by_reason"]["deferred"]

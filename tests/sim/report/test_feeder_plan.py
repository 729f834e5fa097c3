"""Where the buses of an OpenDSS feeder are drawn, and with which phase."""

from math import dist

import numpy as np
import pytest

from scenarios.reading.feeders import read_feeder
from sim.report import feeder_plan
from tests.sim.report import village
from tests.sim.report.village import MARKUP, PLACES


def planned(folder, places=PLACES, **options):
    feeder = read_feeder(village.write_feeder(folder, places, **options))
    return feeder, feeder_plan.plan_of(feeder, [])


def places_of(plan):
    return {bus: tuple(xy) for buses, xy in zip(plan.bus_ids, plan.xy.tolist(), strict=True) for bus in buses}


def lines_of(plan, phase):
    return {(plan.bus_ids[a][0], plan.bus_ids[b][0]) for a, b in plan.links[phase]}


def aspect(plan):
    """The lateral to the farm, which runs north, over the trunk, which runs east."""
    at = places_of(plan)
    return dist(at["cross"], at["farm"]) / dist(at["grid"], at["end"])


@pytest.mark.parametrize(
    "places",
    [
        PLACES,
        PLACES | {"house": (0, 0)} | {bus: (x + 1.6e6, y + 1.2e7) for bus, (x, y) in PLACES.items()},
        {bus: (x - 100, y - 100) for bus, (x, y) in PLACES.items()},
        # At 60 degrees north, a degree of longitude is half as long as one of latitude.
        {bus: (25 + 2e-5 * x, 60 + 1e-5 * y) for bus, (x, y) in PLACES.items()} | {"house": (0, 0)},
    ],
    ids=["plain", "placeholder", "source-at-the-origin", "degrees"],
)
def test_the_shape_is_true_and_a_bus_with_no_place_takes_its_neighbours(tmp_path, places):
    _, plan = planned(tmp_path, places)
    assert not plan.schematic
    assert aspect(plan) == pytest.approx(0.5, abs=1e-3)
    assert sorted(plan.bus_ids) == sorted([["grid"], ["cross"], ["end"], ["farm", "house"], [MARKUP]])
    assert plan.bus_ids[plan.source] == ["grid"]


@pytest.mark.parametrize("places", [None, dict.fromkeys(PLACES, (0, 0)), dict.fromkeys(PLACES, (7, 7))])
def test_a_meshed_feeder_with_no_places_gets_a_diagram_with_every_line(tmp_path, places):
    _, plan = planned(tmp_path, places, meshed=True)
    assert plan.schematic
    assert len(set(places_of(plan).values())) == 7
    ring = {("grid", "cross"), ("cross", "end"), ("grid", "bypass"), ("bypass", "end")}
    expected = [ring | {("end", MARKUP)}, ring, ring | {("cross", "farm"), ("farm", "house")}]
    assert [lines_of(plan, phase) for phase in range(3)] == expected


@pytest.mark.parametrize(("primary", "phase"), [("end.2", 2), ("end.2.1", 1), ("end.3.2", 2), ("end.1.3", 3)])
def test_a_secondary_counts_with_the_phase_that_feeds_it(tmp_path, primary, phase):
    kv = 7.2 if primary.count(".") == 1 else 12.47
    more = (
        f"New Transformer.shop phases=1 windings=3 buses=[{primary} shop.1.0 shop.0.2] kvs=[{kv} 0.12 0.12]\n"
        "New Line.drop phases=2 bus1=shop.1.2 bus2=shed.1.2"
    )
    feeder, plan = planned(tmp_path, more=more)
    found = {feeder.voltage_name(i): plan.phases[k] for i, k in enumerate(plan.phase)}
    assert {found[node] for node in ("shop.1", "shop.2", "shed.1", "shed.2")} == {f"Phase {phase}"}
    assert [found[node] for node in ("house.1", "house.2", "end.1")] == ["Phase 3", "Phase 3", "Phase 1"]


def test_a_delta_system_is_named_by_its_pairs_of_phases(tmp_path):
    (tmp_path / "delta.dss").write_text(
        "New Circuit.delta basekv=69 bus1=high\n"
        "New Transformer.t buses=[high low] conns=[delta delta] kvs=[69 4.8]\n"
        "New Line.l bus1=low bus2=far\nNew Line.m phases=2 bus1=far.1.3 bus2=tip.1.3\n"
        "Set VoltageBases=[69 4.8]\nCalcVoltageBases\n"
    )
    feeder = read_feeder(tmp_path / "delta.dss")
    plan = feeder_plan.plan_of(feeder, ["far", "far.3.2", "tip"])
    assert plan.phases == ["Phases 1\u20132", "Phases 2\u20133", "Phases 3\u20131"]
    assert [plan.phase[voltages].tolist() for voltages in plan.stations] == [[0, 1, 2], [1], [2]]


@pytest.mark.parametrize("places", [PLACES, None])
def test_near_buses_are_merged_until_few_enough_values_are_left(tmp_path, monkeypatch, places):
    monkeypatch.setattr(feeder_plan, "MAX_VALUES", 8)
    feeder, plan = planned(tmp_path, places)
    assert 3 < len(set(zip(plan.spot, plan.phase, strict=True))) <= 8
    assert all(feeder.buses[i].id in plan.bus_ids[s] for i, s in zip(feeder.voltages.bus, plan.spot, strict=True))
    assert np.isfinite(plan.xy).all()

"""Whole runs on roads. The ring takes 10 km from station a to b, and 16 km back."""

import json
import random
import shutil

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import gridswap
from online.errors import InputError
from scenarios import bundled
from scenarios.parties import build_policy
from scenarios.reading.load import load, load_operator, load_utility
from scenarios.reading.road_layout import read_map
from scenarios.reading.source import Source
from sim import runs
from sim.audit import audit
from sim.bound import lower_bound
from sim.live.launcher import launch
from sim.replay import replay
from sim.solve import solve
from tests import roads, small, wheels

HEADER = "time_min,x_km,y_km,range_km"
TRACE = [(0, 1, 0, 50), (0, 10, 2, 50), (0, 1, 0, 8), (0, 5, 1.5, 50), (0, 4.5, 8, 50)]
"""Just past a; just past b; just past a with too short a range; in a field; on the street that is cut off."""
OUTCOMES = ["served", "served", "out_of_range", "off_road", "cut_off"]


def scenario(folder, trace=TRACE, **settings):
    return load(Source.read(roads.write(folder, trace, header=HEADER, **settings)))


def run(folder, trace=TRACE, **settings):
    runs.run(scenario(folder, trace, **settings), folder / "out")
    return folder / "out"


@pytest.mark.parametrize(
    "settings",
    [
        {"fleet__travel_cost_per_km": 0.02},
        {"scheduler__answer": "at_once", "fleet__time_cost_per_h": 18, "has_grid": False},
        {"scheduler__method": "greedy", "has_grid": False},
    ],
)
def test_evs_follow_one_way_streets_and_each_that_cannot_has_its_outcome(tmp_path, settings):
    out = run(tmp_path, **settings)
    first, second, *_ = rows = small.rows(out, "requests")
    assert [row["outcome"] for row in rows] == OUTCOMES
    assert (first["station"], second["station"]) == ("b", "a")
    assert [float(row["distance_km"]) for row in (first, second)] == pytest.approx([9, 14])
    assert [float(row["drive_min"]) for row in (first, second)] == pytest.approx([9, 17], abs=1e-3)
    assert small.summary(out)["unserved_by_reason"] == dict.fromkeys(OUTCOMES[2:], 1)
    assert not audit(out).violations


def test_solve_and_the_notes_name_the_same_causes(tmp_path):
    loaded = scenario(tmp_path, fleet__detour=1.3, has_grid=False)
    assert list(solve(loaded).result()["unserved"].values()) == OUTCOMES[2:]
    for words in ("detour has no effect", "end as off_road", "end as cut_off"):
        assert any(words in note for note in loaded.notes)


def test_traffic_slows_the_drives_and_sets_the_default_hold(tmp_path):
    loaded = scenario(tmp_path, roads__speed_scale=0.25)
    assert loaded.travel.drive_s(loaded.station_xy_km) / 60 == pytest.approx(np.array([[0, 40], [76, 0]]))
    assert loaded.hold_s == 60 * (90 + 15)


def test_the_operator_gets_directed_costs_and_the_utility_reads_no_map(tmp_path):
    source = Source.read(roads.write(tmp_path, TRACE, header=HEADER, fleet__time_cost_per_h=6))
    assert build_policy(load_operator(source)).spacing == pytest.approx(np.array([[0, 1.2], [0.32 + 1.9, 0]]))
    (tmp_path / "roads.json").unlink()
    assert load_utility(source).roads is None


def test_a_station_far_from_the_roads_is_refused_and_one_on_a_fragment_is_noted(tmp_path):
    with pytest.raises(InputError, match=r"station 'b' is 2.00 km from the nearest road .* roads.max_offset_km"):
        scenario(tmp_path, stations__b__x_km=12)
    notes = scenario(tmp_path, stations__b__x_km=5, stations__b__y_km=8).notes
    assert any("no road leads from the main network of roads.json to 'b'" in note for note in notes)


def test_a_map_may_be_set_from_the_working_folder(tmp_path, monkeypatch):
    source = Source.read(small.write(tmp_path / "town", TRACE, header=HEADER))
    (tmp_path / "mine.json").write_text(json.dumps(roads.RING))
    monkeypatch.chdir(tmp_path)
    assert load(source.override({"roads.file": "mine.json"})).roads


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return run(tmp_path_factory.mktemp("ring"), has_grid=False)


def test_a_run_replays_from_its_folder_alone(recorded, tmp_path):
    shutil.copytree(recorded, tmp_path / "moved")
    assert (tmp_path / "moved/inputs/roads/roads.json").is_file()
    assert not replay(tmp_path / "moved", tmp_path / "again").divergence
    assert small.results(tmp_path / "again") == small.results(recorded)


@pytest.mark.parametrize(
    ("was", "column", "forged", "complaint"),
    [
        ("served", "distance_km", lambda km: km - 0.01, "km to a station"),
        ("served", "arrived_s", lambda at_s: at_s - 30, "sooner than it can drive"),
        ("off_road", "outcome", lambda _: "cut_off", "that is off_road"),
        ("cut_off", "outcome", lambda _: "out_of_range", "that is cut_off"),
        ("served", "outcome", lambda _: "cut_off", "within its range"),
    ],
)
def test_the_audit_finds_a_forged_trip(recorded, tmp_path, was, column, forged, complaint):
    shutil.copytree(recorded, out := tmp_path / "out")
    events = [json.loads(line) for line in (out / "events.jsonl").read_text().splitlines()]
    event = next(event for event in events if event["event"] == "outcomes" and was in event["outcome"])
    row = event["outcome"].index(was)
    event[column][row] = forged(event[column][row])
    (out / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    assert any(complaint in str(violation) for violation in audit(out).violations)


def test_the_audit_finds_a_range_that_was_judged_by_the_straight_line(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("scenarios.reading.load.build_roads", lambda *_: None)
        out = run(tmp_path, has_grid=False)
    found = " ".join(map(str, audit(out).violations))
    assert "the station is 25.000 km away, and the range is 8.000 km" in found
    assert "no road leads to the station" in found


def one_way_problem(folder, seed, time_cost_per_h, route):
    """Forty EVs on junctions, and a battery or so for each. Returns what each trip costs by networkx, too."""
    dice = random.Random(seed)
    town = roads.town(dice, junctions=6, one_way=dice.choice((0.4, 0.8)), missing=dice.choice((0, 0.2)))
    road_map = roads.road_map(town)
    targets = dice.sample(np.unique(road_map.end).tolist(), 5)
    starts = dice.choices(np.unique(road_map.start).tolist(), k=40)
    range_km = np.array([dice.choice((3, 6, 50, 50)) for _ in starts])
    stations = [
        {"id": f"s{j}", "x_km": x_km, "y_km": y_km, "batteries": dice.randint(5, 14), "swap_min": 0}
        for j, (x_km, y_km) in enumerate(road_map.xy_km[targets].tolist())
    ]
    trace = [(0, *place, km) for place, km in zip(road_map.xy_km[starts].tolist(), range_km.tolist(), strict=True)]
    settings = {
        "fleet__time_cost_per_h": time_cost_per_h,
        "roads__route": route,
        "network__loss": 0.3,
        "seed": seed,
    }
    loaded = scenario(folder, trace, town=town, has_grid=False, stations=stations, **settings)
    km, seconds = roads.by_networkx(road_map, targets, "km" if route == "shortest" else "s")[:, starts]
    cost = 0.02 * km + (time_cost_per_h / 3600 * seconds if time_cost_per_h else 0)
    return loaded, np.where(km <= range_km[:, None], cost, np.inf)


@pytest.mark.parametrize(("time_cost_per_h", "route"), [(0, "shortest"), (18, "shortest"), (18, "fastest")])
@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 30), marks=pytest.mark.slow)])
def test_gap_bound_holds_against_the_exact_optimum(tmp_path, seeds, time_cost_per_h, route):
    certified = 0
    for seed in seeds:
        loaded, cost = one_way_problem(tmp_path / str(seed), seed, time_cost_per_h, route)
        if loaded.roads.snapper.station_leg_km.any():
            continue
        decision, slots = solve(loaded).decision, np.repeat(cost, loaded.batteries, axis=1)
        best = slots[linear_sum_assignment(np.minimum(slots, 1e6))]
        sent = np.flatnonzero(decision.station >= 0)
        assert len(sent) == np.isfinite(best).sum(), seed
        if decision.gap_bound is not None:
            certified += 1
            excess = cost[sent, decision.station[sent]].sum() - best[best < np.inf].sum()
            assert -1e-6 <= excess <= decision.gap_bound + 1e-6, seed
    assert certified >= len(seeds) / 2


@pytest.mark.slow
def test_the_bound_and_a_sweep_with_workers_follow_the_roads(tmp_path):
    path = roads.write(tmp_path, TRACE, header=HEADER, scheduler__charging="planned")
    summary = runs.run(loaded := load(Source.read(path)), tmp_path / "out")
    bound = lower_bound(loaded, served=2, intervals=summary["intervals"])
    assert 0.02 * (9 + 14) < bound.net_cost <= summary["net_cost"] + 1e-6
    gridswap.sweep(path, tmp_path / "sweep", vary={"roads.speed_scale": [1.0, 0.5]}, jobs=2, report=False)
    usual, slow = sorted(small.column(tmp_path / "sweep", "sweep", "mean_wait_min", float))
    assert slow - usual == pytest.approx((9 + 17) / 2, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("city", ["Manhattan", "Helsinki"])
def test_distances_on_a_real_map_are_those_of_networkx(tmp_path, city):
    """EVs and stations are on the nodes of the largest strongly connected component, where none is snapped."""
    path = bundled.downloaded("manhattan_roads.json") if city == "Manhattan" else wheels.helsinki()
    lat, lon = (40.755, -73.991) if city == "Manhattan" else (60.17, 24.945)
    document = {
        "roads": {"file": str(path)},
        "stations": [{"id": "s", "lat": lat, "lon": lon}],
        "demand": {"count": 0},
    }
    probe = load(source := Source("city", document, tmp_path))
    road_map, dice = read_map(source, probe.config, probe.projection, []), random.Random(1)
    component = max(
        nx.strongly_connected_components(nx.DiGraph([*zip(road_map.start, road_map.end, strict=True)])), key=len
    )
    targets, starts = (dice.sample(sorted(component), count) for count in (6, 300))
    lats, lons = (degrees.tolist() for degrees in probe.projection.degrees(road_map.xy_km))
    (tmp_path / "trace.csv").write_text("time_min,lat,lon\n" + "".join(f"0,{lats[n]},{lons[n]}\n" for n in starts))
    stations = [{"id": str(n), "lat": lats[n], "lon": lons[n], "batteries": 55, "bays": 9} for n in targets]
    runs.run(load(source.override({"stations": stations, "demand.trace": "trace.csv"})), out := tmp_path / "out")

    rows, km = small.rows(out, "requests"), roads.by_networkx(road_map, targets)[0]
    expected = [km[node, targets.index(int(row["station"]))] for node, row in zip(starts, rows, strict=True)]
    assert [float(row["distance_km"]) for row in rows] == pytest.approx(expected, abs=1e-6)
    assert not audit(out).violations


@pytest.mark.slow
def test_an_hour_of_the_city_is_served_with_a_clean_audit(tmp_path):
    summary = runs.run(load(Source.read("city").override({"demand.until": "2014-12-21T01:00:00"})), tmp_path)
    assert summary["served"] == summary["requests"] > 600
    assert summary["demand_bill"] > 0 < summary["time_cost"]
    assert not audit(tmp_path).violations


@pytest.mark.slow
def test_a_live_run_ends_each_request_as_a_simulated_one_does(tmp_path):
    launch(scenario(tmp_path, has_grid=False, time__intervals=3), out := tmp_path / "out", speed=200)
    assert small.column(out, "requests", "outcome") == OUTCOMES
    assert not audit(out).violations

import random

import numpy as np
import pytest

from online.ev import road_travel
from online.ev.road_graph import KM, SECONDS
from online.ev.snapping import CUT_OFF, OFF_ROAD
from tests import roads

LINE = {"a": (0, 0), "b": (2, 0)}


def town_and_stations(seed):
    """Every station is on a junction, and no junction is within the leeway of a street that it is not on."""
    town = roads.town(random.Random(seed), junctions=4, missing=0.15)
    road_map = roads.road_map(town)
    used = np.union1d(road_map.start, road_map.end)
    return town, road_map, used, random.Random(seed).sample(used.tolist(), 4)


@pytest.mark.parametrize(("first", "weight"), [(KM, "km"), (SECONDS, "s")])
def test_routes_between_junctions_are_those_of_networkx(first, weight):
    compared = []
    for seed in range(6):
        town, road_map, used, targets = town_and_stations(seed)
        travel = roads.travel(town, road_map.xy_km[targets], first)
        if travel.snapper.station_leg_km.any():  # A station at the start of a one-way street may move along it.
            continue
        km, seconds = roads.by_networkx(road_map, targets, weight)[:, used]
        assert travel.distance_km(road_map.xy_km[used]) == pytest.approx(km, abs=1e-9)
        assert travel.drive_s(road_map.xy_km[used]) == pytest.approx(seconds, abs=1e-6)
        compared += km.ravel().tolist()
    assert len(compared) > 200
    assert 0 < np.isinf(compared).mean() < 0.7


def test_a_trip_is_a_leg_a_route_and_a_leg():
    travel = roads.travel(roads.document(LINE, [("a", "b", 3, 30)]), [(2, 0.2)])
    km, seconds = travel.trip(np.array([1.0, -0.3]), np.array(0))
    assert (km, seconds) == pytest.approx((0.3 + 1.5 + 0.2, 30 + 180 + 20))


def test_beside_a_two_way_street_an_ev_may_set_off_either_way():
    travel = roads.travel(roads.document(LINE, roads.both_ways(("a", "b", 2, 30))), [(0, 0), (2, 0)])
    assert travel.distance_km(np.array([[0.5, 0.0]]))[0] == pytest.approx([0.5, 1.5])


def test_of_equally_short_routes_and_parallel_streets_the_fastest_is_taken():
    places = {"a": (0, 0), "b": (1, 0), "c": (0, 1), "d": (1, 1)}
    streets = [("a", "b", 1, 10), ("b", "d", 1, 10), ("a", "c", 1, 20), ("a", "c", 1, 60), ("c", "d", 1, 60)]
    travel = roads.travel(roads.document(places, [*streets, ("a", "c", 1.5, 900)]), [(1, 1)])
    assert travel.trip(np.zeros(2), np.array(0)) == pytest.approx((2, 120))


def test_a_junction_under_a_bridge_is_not_taken_for_the_bridge():
    places = LINE | {"under": (1, 0), "south": (1, -1)}
    streets = [("a", "b", 2, 30), ("under", "south", 1, 30), ("south", "b", 5, 30)]
    assert roads.travel(roads.document(places, streets), [(2, 0)]).distance_km(np.array([[1.0, 0]])) == 6


def with_fragment(gap_km):
    places = LINE | {"p": (1, gap_km), "q": (1, gap_km + 0.05)}
    return roads.document(places, roads.both_ways(("a", "b", 2, 30), ("p", "q", 0.05, 10)))


def test_a_fragment_beside_the_network_is_passed_over_by_evs_and_stations():
    town, on_it = with_fragment(0.02), np.array([[1, 0.02]])
    assert roads.travel(town, [(0, 0)]).distance_km(on_it) == pytest.approx(1.02)
    travel = roads.travel(town, on_it)
    assert travel.distance_km(np.zeros((1, 2))) == pytest.approx(1.02)
    assert not travel.snapper.station_is_remote.any()


def test_a_fragment_further_off_is_cut_off_and_open_country_is_off_road():
    travel, places = roads.travel(with_fragment(0.3), [(0, 0)]), np.array([[1, 0.3], [1, -0.51], [1, -0.49]])
    assert travel.snapper.snap(places)[0][:2].tolist() == [CUT_OFF, OFF_ROAD]
    assert travel.distance_km(places).ravel() == pytest.approx([np.inf, np.inf, 1.49])
    assert roads.travel(with_fragment(0.3), [(1, 0.3)]).snapper.station_is_remote.all()


def test_a_station_on_a_one_way_exit_moves_to_where_it_can_be_reached():
    town = roads.document(
        LINE | {"yard": (2, 0.04)}, [*roads.both_ways(("a", "b", 2, 30)), ("yard", "b", 0.04, 9)]
    )
    assert roads.travel(town, [(2, 0.04)]).distance_km(np.zeros((1, 2))) == pytest.approx(2.04)


def test_a_large_map_keeps_few_routes_and_gives_the_same_bits_in_any_order(monkeypatch):
    town, road_map, used, targets = town_and_stations(1)
    places, stations_km = road_map.xy_km[used] + 0.11, road_map.xy_km[targets]
    whole = roads.travel(town, stations_km)
    expected = whole.distance_km(places), whole.drive_s(places)
    monkeypatch.setattr(road_travel, "_SMALL_TABLE", 0)
    travel = roads.travel(town, stations_km)
    one_by_one = [
        np.vstack([measure(place[None]) for place in places]) for measure in (travel.distance_km, travel.drive_s)
    ]
    assert np.array_equal(one_by_one, expected)
    assert travel._table.shape[1] < whole._table.shape[1] / 4


@pytest.mark.parametrize(("first", "weight"), [(KM, "km"), (SECONDS, "s")])
def test_the_bound_on_extra_cost_holds_where_the_triangle_inequality_fails(first, weight):
    rates, beyond_the_spacing = np.array([0.02, 18 / 3600] if first == KM else [1, 0]), 0
    for seed in range(8):
        town, road_map, _, targets = town_and_stations(seed)
        travel = roads.travel(town, road_map.xy_km[targets], first)
        if travel.snapper.station_leg_km.any():
            continue
        routes, bound = roads.by_networkx(road_map, targets, weight), travel.extra_cost_bound(*rates)
        cost = np.tensordot(rates, np.where(routes < np.inf, routes, np.nan), 1)
        extra = cost[:, None, :] - cost[:, :, None]
        assert np.isfinite(bound).all()
        assert not (extra > bound + 1e-9).any()
        beyond_the_spacing += (extra > cost[targets] + 1e-9).sum()
    assert beyond_the_spacing

"""The auditor's own routes on a road map. It shares only the reader of the file with the travel model."""

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from math import ceil, dist, inf
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from online.arrays import Bools, Floats
from online.errors import InputError
from scenarios.reading.road_layout import read_map
from scenarios.scenario import Scenario
from sim.audit.inputs import rows
from sim.audit.travel import Point, Trip, roam_km_of
from sim.records.log import LogReader

_TIE_KM = 3e-6
_PIECE_KM, _MOST_PIECES, _LEEWAY_KM, _FRAGMENT = 0.1, 1000, 0.06, 0.1
_TICKS_A_KM, _TICKS_A_SECOND = 1e12, 1e9
"""These are the rules of docs/roads.md."""


def logged_places(folder: Path) -> list[Point]:
    """Where a run's requests were made."""
    places: list[Point] = []
    with suppress(InputError, KeyError, TypeError, ValueError):  # The audit proper says where a log is damaged.
        for event in LogReader(folder):
            if event["event"] == "requests":
                places += [(float(x_km), float(y_km)) for x_km, y_km in rows(event, "x_km", "y_km")]
    return places


class Roads:
    """It keeps the routes only from the nodes around the places `expected`, and searches again for any other."""

    def __init__(self, scenario: Scenario, expected: Iterable[Point]) -> None:
        config = scenario.config
        assert config.roads is not None
        self._max_offset_km, self._leg_s_per_km = config.roads.max_offset_km, 3600 / config.fleet.speed_kmh
        self._by_time = config.roads.route == "fastest"
        self._xy_km, edges = _pieces(scenario)
        self._start, self._end = edges[:, :2].T.astype(np.int32)
        self._weights = edges[:, 2:].T
        self._every = KDTree(self._xy_km)
        forward = self._graph(self._start, self._end, np.ones(len(edges)))
        self._stations = [(x_km, y_km) for x_km, y_km in scenario.station_xy_km.tolist()]
        size = _network_sizes(forward)
        self._entrances = [self._entrances_of(place, size) for place in self._stations]
        back = self._graph(self._end, self._start, np.ones(len(edges)))
        targets = [node for nodes in self._entrances for node in nodes]
        self._leads = np.isfinite(dijkstra(back, indices=targets, min_only=True))
        self._usable = np.flatnonzero(self._leads)
        self._usable_tree = KDTree(self._xy_km[self._usable])
        self._routes: dict[int, Floats] = {}
        """By node: the least and the most km, and the least and the most seconds, to each station."""
        self._trips = lru_cache(2**21 // len(self._stations))(self._measure)
        roam_km = roam_km_of(scenario)
        self._search({node for place in {*expected, *self._stations} for node in self._starts(place, roam_km)})

    def trip(self, place: Point, station: int, roam_km: float = 0.0) -> Trip:
        bounds, sure = self._trips(place, roam_km)
        least_km, most_km, least_s, most_s = bounds[:, station].tolist()
        return Trip(least_km, most_km, least_s, most_s, bool(sure[station]))

    def longest_drive_s(self) -> tuple[float, float]:
        trips = [self._trips(place, 0.0) for place in self._stations]
        least_s = max(bounds[2].max(initial=0, where=sure) for bounds, sure in trips)
        return least_s, max(bounds[3].max(initial=0, where=bounds[3] < inf) for bounds, _ in trips)

    def least_s(self, trip: Trip, driven_km: float) -> float:
        return trip.least_s

    def outcomes_out_of_reach(self, place: Point) -> set[str]:
        nearest_km, usable_km = self._every.query(place)[0], self._usable_tree.query(place)[0]

        def outcome(error_km: float) -> str:
            if nearest_km + error_km > self._max_offset_km:
                return "off_road"
            return "cut_off" if usable_km + error_km > nearest_km + _LEEWAY_KM else "out_of_range"

        return {outcome(-_TIE_KM), outcome(_TIE_KM)}

    def _measure(self, place: Point, roam_km: float) -> tuple[Floats, Bools]:
        """The four bounds on the trip to each station, and whether there surely is a route."""
        nodes, nearest_km = self._starts(place, roam_km), self._every.query(place)[0]
        self._search(set(nodes) - self._routes.keys())
        leg_km = np.hypot(*(self._xy_km[nodes] - place).T)
        legs_km = np.array([(leg_km - roam_km).clip(0), leg_km + roam_km])
        bounds = np.array([self._routes[node] for node in nodes])
        bounds += np.vstack([legs_km, self._leg_s_per_km * legs_km]).T[:, :, None]
        bounds[legs_km[0] > min(nearest_km + roam_km, self._max_offset_km) + _LEEWAY_KM + _TIE_KM] = inf
        if nearest_km - roam_km > self._max_offset_km + _TIE_KM:
            bounds[:] = inf
        sure = (bounds < inf).all(axis=(0, 1)) & (nearest_km + roam_km + _TIE_KM < self._max_offset_km)
        if roam_km:
            sure &= self._leads[self._every.query_ball_point(place, nearest_km + 2 * roam_km + _TIE_KM)].all()
        else:
            sure &= leg_km.max() + _TIE_KM < nearest_km + _LEEWAY_KM
        found = bounds.min(axis=0)
        found[1::2] = np.where(bounds[:, :1] < inf, bounds[:, 1::2], 0).max(axis=0)
        return found, sure

    def _starts(self, place: Point, roam_km: float) -> list[int]:
        """The nodes that lead to a station, and may be the nearest such to an EV within `roam_km` of here."""
        within_km = self._usable_tree.query(place)[0] + 2 * roam_km + _TIE_KM
        nodes: list[int] = self._usable[self._usable_tree.query_ball_point(place, within_km)].tolist()
        return nodes

    def _entrances_of(self, place: Point, size: Floats) -> list[int]:
        """The station's node, or those that tie for it."""
        nearest_km, found = self._every.query(place)[0], set[int]()
        for error_km in (-_TIE_KM, _TIE_KM):
            near = self._every.query_ball_point(place, nearest_km + _LEEWAY_KM + error_km)
            least_size = _FRAGMENT * size[near].max()
            away_km = {node: dist(place, self._xy_km[node]) for node in near if size[node] >= least_size}
            found |= {node for node, km in away_km.items() if km <= min(away_km.values()) + _TIE_KM}
        return sorted(found)

    def _search(self, wanted: set[int]) -> None:
        if not (nodes := sorted(wanted)):
            return
        first, second = self._weights[::-1] if self._by_time else self._weights
        back, routes = self._graph(self._end, self._start, first), np.empty((len(nodes), 4, len(self._stations)))
        for j, entrances in enumerate(self._entrances):
            found = []
            for entrance in entrances:
                least = dijkstra(back, indices=entrance)
                best = least[self._start] == least[self._end] + first
                other = dijkstra(self._graph(self._end[best], self._start[best], second[best]), indices=entrance)
                length, time = (other, least) if self._by_time else (least, other)
                leg_km = dist(self._stations[j], self._xy_km[entrance])
                found.append(
                    [
                        length[nodes] / _TICKS_A_KM + leg_km,
                        time[nodes] / _TICKS_A_SECOND + self._leg_s_per_km * leg_km,
                    ]
                )
            routes[:, 0::2, j], routes[:, 1::2, j] = np.min(found, axis=0).T, np.max(found, axis=0).T
        self._routes.update(zip(nodes, routes, strict=True))

    def _graph(self, start: np.ndarray, end: np.ndarray, weight: Floats) -> sparse.csr_array:
        return sparse.csr_array((weight, (start, end)), shape=2 * (len(self._xy_km),))


def _pieces(scenario: Scenario) -> tuple[Floats, Floats]:
    """The nodes' positions, and a row for each piece of road: its two nodes, its length and its time."""
    table = scenario.config.roads
    assert table is not None
    roads = read_map(scenario.source, scenario.config, scenario.projection, [])
    xy_km, order = roads.xy_km.tolist(), -1 if table.route == "fastest" else 1
    best: dict[tuple[int, int], tuple[int, ...]] = {}
    columns = (roads.start, roads.end, roads.length_km, roads.drive_s)
    for a, b, km, seconds in zip(*(column.tolist() for column in columns), strict=True):
        ticks = round(km * _TICKS_A_KM), round(seconds / table.speed_scale * _TICKS_A_SECOND)
        if a != b:
            best[a, b] = min(best.get((a, b), ticks)[::order], ticks[::order])[::order]

    number = {node: i for i, node in enumerate({node for ends in best for node in ends})}
    places, pieces = [xy_km[node] for node in number], []
    between: dict[tuple[int, int], range] = {}
    for (a, b), totals in best.items():
        count = min(max(ceil(dist(xy_km[a], xy_km[b]) / _PIECE_KM - 1e-6), 1), _MOST_PIECES)
        if (b, a) in between:
            inner = between[b, a][::-1]
        else:
            inner = between[a, b] = range(len(places), len(places) + count - 1)
            places += [
                [p + (q - p) * i / count for p, q in zip(xy_km[a], xy_km[b], strict=True)] for i in range(1, count)
            ]
        for i, ends in enumerate(pairwise([number[a], *inner, number[b]])):
            pieces.append(
                [*ends, *(round(total * ((i + 1) / count)) - round(total * (i / count)) for total in totals)]
            )
    return np.array(places), np.array(pieces, float)


def _network_sizes(forward: sparse.csr_array) -> Floats:
    """For each node, the number of nodes in the largest strongly connected component that leads to it."""
    component = connected_components(forward, connection="strong")[1]
    own, size = np.bincount(component)[component].tolist(), [0] * len(component)
    first, onward = forward.indptr.tolist(), forward.indices.tolist()
    for root in sorted(range(len(own)), key=own.__getitem__, reverse=True):
        stack = [root]
        while stack:
            if not size[node := stack.pop()]:
                size[node] = own[root]
                stack += onward[first[node] : first[node + 1]]
    return np.array(size, float)

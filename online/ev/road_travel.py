"""The travel model on a directed road graph.

A trip is a straight leg to the EV's node, a route to the station's node, and a straight leg to the station. One
search from each station against the direction of the edges gives every node's route to it. Only the routes from
nodes at which EVs have been are kept, so memory does not grow as the map times the stations.
"""

from functools import cached_property

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.ev.road_graph import KM, SECONDS, TICKS, RoadGraph
from online.ev.snapping import CUT_OFF, OFF_ROAD, Snapper

_SMALL_TABLE = 2_000_000
"""Up to this many nodes times stations, all routes are kept. More spares searches, at 16 bytes each."""


class RoadTravel:
    """Distances and times are infinite where no route leads. The legs are driven at `leg_speed_kmh`."""

    def __init__(
        self, graph: RoadGraph, station_xy_km: Floats, max_offset_km: float, leg_speed_kmh: float
    ) -> None:
        self.snapper = Snapper(graph, station_xy_km, max_offset_km)
        self._graph, self._per_leg_km = graph, np.array([1.0, 3600 / leg_speed_kmh])
        self._last_leg = np.outer(self._per_leg_km, self.snapper.station_leg_km)
        length_km, drive_s = graph.ticks.sum(axis=1) / TICKS
        self._usual_s_per_km = float(drive_s / length_km if length_km and drive_s else self._per_leg_km[SECONDS])
        # Row 0 is for positions with no node. The negative numbers that stand for those index two spare entries.
        self._row_of = np.append(np.full(len(graph.xy_km), -1), [0, 0])
        self._table, self._rows = np.full((2, 1, len(station_xy_km)), np.inf), 1
        """Measure by row by station: from a node to the station itself."""

    def distance_km(self, xy_km: Floats) -> Floats:
        return self._to_each_station(xy_km, KM)

    def drive_s(self, xy_km: Floats) -> Floats:
        return self._to_each_station(xy_km, SECONDS)

    def trip(self, xy_km: Floats, station: Ints) -> tuple[Floats, Floats]:
        row, leg_km = self._locate(xy_km.reshape(-1, 2))
        both = self._table[:, row, station.ravel()] + self._per_leg_km[:, None] * leg_km
        return both[KM].reshape(station.shape), both[SECONDS].reshape(station.shape)

    def usual_drive_s(self, distance_km: Floats) -> Floats:
        return self._usual_s_per_km * distance_km

    def stranded(self, xy_km: Floats) -> tuple[Bools, Bools]:
        """Which positions are far from every road, and which are on a road that leads to no station."""
        node, _ = self.snapper.snap(xy_km)
        return node == OFF_ROAD, node == CUT_OFF

    def expect(self, xy_km: Floats) -> None:
        """Find the routes from these positions together, which on a large map is far quicker than one by one."""
        self._locate(xy_km)

    @cached_property
    def spacing(self) -> Floats:
        """Measure by station by station: how much further it is to the second, by way of the first one's node."""
        row = self._rows_of(self.snapper.station_node)
        further = self._table[:, row] - self._last_leg[:, :, None]
        spacing: Floats = np.maximum(further, 0)
        return spacing

    def extra_cost_bound(self, cost_per_km: float, cost_per_s: float) -> Floats:
        """Station j by station k: the most that a trip to k costs above one to j, from where both are reached.

        The measure that routes minimise obeys the triangle inequality. The other does not: the shortest route to k
        may be slower than the way through j. But that way is no faster than the fastest, so the inequality holds
        once the most that any route to k loses against the fastest is added. Where no road leads from j to k,
        the dearest trip to k is still a bound.
        """
        graph, rates, second = self._graph, np.array([cost_per_km, cost_per_s]), 1 - self._graph.first
        linked = np.isfinite(self.spacing[KM])
        bound: Floats = np.where(linked, np.tensordot(rates, np.where(linked, self.spacing, 0), 1), np.inf)
        for k in np.flatnonzero(~linked.all(axis=0) | (rates[second] > 0)).tolist():
            node = int(self.snapper.station_node[k])
            routes = graph.routes(node, inbound=True)
            reached = np.isfinite(routes[KM])
            lost = (routes[second, reached] - graph.least_to(node, second)[reached]).max()
            dearest = (rates @ routes[:, reached]).max() + rates @ self._last_leg[:, k]
            bound[:, k] = np.minimum(bound[:, k] + rates[second] * lost, dearest)
        np.fill_diagonal(bound, 0)
        return bound

    def _to_each_station(self, xy_km: Floats, measure: int) -> Floats:
        row, leg_km = self._locate(xy_km)
        found: Floats = self._table[measure, row] + self._per_leg_km[measure] * leg_km[:, None]
        return found

    def _locate(self, xy_km: Floats) -> tuple[Ints, Floats]:
        node, leg_km = self.snapper.snap(xy_km)
        return self._rows_of(node), leg_km

    def _rows_of(self, node: Ints) -> Ints:
        if (new := self._row_of[node] < 0).any():
            stations, usable = self.snapper.station_node, self.snapper.usable
            wanted = usable if len(usable) * len(stations) <= _SMALL_TABLE else np.union1d(node[new], stations)
            self._add_rows(wanted[self._row_of[wanted] < 0])
        row: Ints = self._row_of[node]
        return row

    def _add_rows(self, nodes: Ints) -> None:
        """Search from these nodes or back from the stations, whichever are fewer. The figures are the same."""
        stations, first, self._rows = self.snapper.station_node, self._rows, self._rows + len(nodes)
        if self._rows > self._table.shape[1]:
            table = np.empty((2, self._rows + self._rows // 4, len(stations)))
            table[:, :first] = self._table[:, :first]
            self._table = table
        added = self._table[:, first : self._rows]
        if len(nodes) < len(stations):
            for i, node in enumerate(nodes.tolist()):
                added[:, i] = self._graph.routes(node, inbound=False)[:, stations]
        else:
            for j, node in enumerate(stations.tolist()):
                added[:, :, j] = self._graph.routes(node, inbound=True)[:, nodes]
        added += self._last_leg[:, None]
        self._row_of[nodes] = np.arange(first, self._rows)

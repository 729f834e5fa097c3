"""Where stations and EVs join the roads: at the nearest node that is of use to them.

Real maps have fragments, such as a car park whose entrance is not mapped, and one-way roads that the map's edge
cuts short. So a node a little beyond the nearest is taken if the nearest leads nowhere.
"""

import numpy as np
from scipy.spatial import KDTree

from online.arrays import Bools, Floats, Ints
from online.ev.road_graph import RoadGraph
from online.ev.travel import straight_km

OFF_ROAD, CUT_OFF = -1, -2
"""These stand for the node of a position far from every road, and of one whose road leads to no station."""
_LEEWAY_KM = 0.06
"""How much further than the nearest node a usable one may be. More mends wider gaps, and jumps real barriers."""
_FRAGMENT = 0.1
"""A station passes over a network that has less than this share of the nodes of another within the leeway."""
_LIFT_KM = 1e-6
"""Nodes that split an edge are searched as if this high, so that a junction under a bridge wins their tie."""


class Snapper:
    def __init__(self, graph: RoadGraph, station_xy_km: Floats, max_offset_km: float) -> None:
        self._max_offset_km = max_offset_km
        points = np.column_stack([graph.xy_km, _LIFT_KM * graph.is_added])
        self._every, size = KDTree(points), graph.network_size()
        self.station_offset_km: Floats = self._every.query(_on_the_ground(station_xy_km))[0]
        """The straight line from each station to the nearest node of any kind."""
        self.station_node: Ints = np.zeros(len(station_xy_km), np.int64)
        for j, point in enumerate(_on_the_ground(station_xy_km)):
            near = np.sort(
                self._every.query_ball_point(point, self.station_offset_km[j] * (1 + 1e-9) + _LEEWAY_KM)
            )
            near = near[size[near] >= _FRAGMENT * size[near].max()]
            self.station_node[j] = near[np.linalg.norm(points[near] - point, axis=1).argmin()]
        self.station_leg_km = straight_km(station_xy_km, graph.xy_km[self.station_node])
        self.station_is_remote: Bools = size[self.station_node] < size.max()
        """Whether no road leads to a station from the map's largest strongly connected component."""
        self.usable: Ints = np.flatnonzero(graph.leads_to(self.station_node))
        """The nodes that lead to a station."""
        self._usable, self._xy_km = KDTree(points[self.usable]), graph.xy_km

    def snap(self, xy_km: Floats) -> tuple[Ints, Floats]:
        """Each EV's node, or `OFF_ROAD` or `CUT_OFF`, and the straight leg to it."""
        points = _on_the_ground(xy_km)
        usable_km, at = self._usable.query(points)
        node = self.usable[at]
        leg_km = straight_km(xy_km, self._xy_km[node])
        if len(far := np.flatnonzero(usable_km > min(_LEEWAY_KM, self._max_offset_km))):
            nearest_km = self._every.query(points[far])[0]
            node[far[usable_km[far] > nearest_km + _LEEWAY_KM]] = CUT_OFF
            node[far[nearest_km > self._max_offset_km]] = OFF_ROAD
        return node, leg_km


def _on_the_ground(xy_km: Floats) -> Floats:
    points = np.zeros((len(xy_km), 3))
    points[:, :2] = xy_km
    return points

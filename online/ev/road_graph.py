"""A road map made ready for routing: one edge from a node to another, none of them long, with exact sums."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from online.arrays import Bools, Floats, Ints
from online.ev.road_map import RoadMap
from online.ev.travel import straight_km

KM, SECONDS = 0, 1
"""The two measures of an edge or a route, as indices of a first axis."""
TICKS = np.array([1e12, 1e9])
"""A kilometre and a second are counted in this many whole parts. Sums of those are exact in any order, so a route
measures the same from either end, and equal routes tie."""
_PIECE_KM = 0.1
"""Longer edges are split. Shorter pieces place a position more finely, and slow every search."""
_MOST_PIECES = 1000


@dataclass(frozen=True, eq=False)
class RoadGraph:
    """Its routes have the least of the measure `first`, and among those that tie, the least of the other."""

    xy_km: Floats
    is_added: Bools
    """Whether a node was added to split an edge."""
    start: Ints
    end: Ints
    ticks: Floats
    """Measure by edge."""
    first: int

    @classmethod
    def of(cls, roads: RoadMap, first: int, speed_scale: float) -> "RoadGraph":
        ticks = (np.array([roads.length_km, roads.drive_s / speed_scale]) * TICKS[:, None]).round()
        order = np.lexsort((ticks[1 - first], ticks[first]))
        order = order[roads.start[order] != roads.end[order]]
        pair = roads.start[order].astype(np.int64) * len(roads.xy_km) + roads.end[order]
        best = order[np.unique(pair, return_index=True)[1]]
        used, ends = np.unique(np.append(roads.start[best], roads.end[best]), return_inverse=True)
        return cls(*_split(roads.xy_km[used], ends.reshape(2, -1), ticks[:, best]), first)

    def routes(self, node: int, *, inbound: bool) -> Floats:
        """Measure by node: the route from this node to each, or `inbound` from each to it. Infinite if none."""
        here, there = (self.end, self.start) if inbound else (self.start, self.end)
        least = dijkstra(self._inbound if inbound else self._outbound, indices=node)
        on_a_route = least[here] + self.ticks[self.first] == least[there]
        ties = self._matrix(here[on_a_route], there[on_a_route], self.ticks[1 - self.first, on_a_route])
        both = np.empty((2, len(least)))
        both[self.first], both[1 - self.first] = least, dijkstra(ties, indices=node)
        both /= TICKS[:, None]
        return both

    def least_to(self, node: int, measure: int) -> Floats:
        """The least of one measure over all the ways from each node to this one, whatever the other comes to."""
        least: Floats = dijkstra(self._matrix(self.end, self.start, self.ticks[measure]), indices=node)
        return least / float(TICKS[measure])

    def leads_to(self, nodes: Ints) -> Bools:
        """The nodes from which any of these can be reached."""
        leads: Bools = np.isfinite(dijkstra(self._inbound, indices=nodes, min_only=True))
        return leads

    def network_size(self) -> Floats:
        """For each node, the size in nodes of the largest strongly connected component that leads to it."""
        _, component = connected_components(self._outbound, connection="strong")
        size, nodes = np.bincount(component)[component], np.arange(len(component))
        # Roads are free, and one more node leads to each at a cost that falls with its component's size.
        here, there = np.append(self.start, np.full(len(nodes), len(nodes))), np.append(self.end, nodes)
        costs = np.append(np.zeros(len(self.start)), len(nodes) - size)
        found: Floats = len(nodes) - dijkstra(self._matrix(here, there, costs, 1), indices=len(nodes))[:-1]
        return found

    @cached_property
    def _outbound(self) -> sparse.csr_array:
        return self._matrix(self.start, self.end, self.ticks[self.first])

    @cached_property
    def _inbound(self) -> sparse.csr_array:
        return self._matrix(self.end, self.start, self.ticks[self.first])

    def _matrix(self, here: Ints, there: Ints, weight: Floats, more_nodes: int = 0) -> sparse.csr_array:
        # Older releases of SciPy search only graphs with 32-bit indices. A stored zero is an edge in all of them.
        ends = here.astype(np.int32), there.astype(np.int32)
        return sparse.csr_array((weight, ends), shape=2 * (len(self.xy_km) + more_nodes,))


def _split(xy_km: Floats, ends: Ints, ticks: Floats) -> tuple[Floats, Bools, Ints, Ints, Floats]:
    """Cut edges into equal pieces. The two directions of a street share new nodes, so an EV may take either."""
    (start, end), nodes = ends, len(xy_km)
    streets, street = np.unique(ends.min(axis=0) * nodes + ends.max(axis=0), return_inverse=True)
    low_km, high_km = (xy_km[each] for each in np.divmod(streets, nodes))
    pieces = np.ceil(straight_km(low_km, high_km) / _PIECE_KM - 1e-6).clip(1, _MOST_PIECES).astype(np.int64)
    of_street, place = _count_out(pieces - 1)
    share = (place + 1) / pieces[of_street]
    added_km = low_km[of_street] + share[:, None] * (high_km - low_km)[of_street]

    edge, piece = _count_out(pieces[street])
    count, before = pieces[street[edge]], (nodes - 1 + np.cumsum(pieces - 1) - (pieces - 1))[street[edge]]

    def node_after(done: Ints) -> Ints:
        added = before + np.where(start[edge] < end[edge], done, count - done)
        node: Ints = np.select([done == 0, done == count], [start[edge], end[edge]], added)
        return node

    piece_ticks = (ticks[:, edge] * ((piece + 1) / count)).round() - (ticks[:, edge] * (piece / count)).round()
    is_added = np.arange(nodes + len(added_km)) >= nodes
    return np.vstack([xy_km, added_km]), is_added, node_after(piece), node_after(piece + 1), piece_ticks


def _count_out(counts: Ints) -> tuple[Ints, Ints]:
    """For [2, 0, 1]: the owners [0, 0, 2], and each one's place [0, 1, 0] among those of its owner."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]

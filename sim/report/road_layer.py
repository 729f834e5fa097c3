"""The roads under the map of assignments: those in view, simplified until they fit on the page."""

from collections import defaultdict

import numpy as np

from online.arrays import Floats, Ints
from online.ev.road_map import RoadMap
from sim.report.figure import Axis, Layer

MAX_SEGMENTS = 60_000
"""The most straight pieces of road on one page. They take 15 to 30 bytes each."""
_COLOR = "#a7b2bd"
_CELLS = 1500
"""At first, nodes are merged only within this share of the map's longer side, which is less than a pixel."""
_WIDEST = 4.0
"""The most by which a page makes a map wider than it is high, to fill its box."""


def road_layer(roads: RoadMap, x: Axis, y: Axis, most_segments: int) -> tuple[Layer, bool]:
    """The layer, and whether it had to be simplified enough to show."""
    low, high = np.array([[x.low, y.low], [x.high, y.high]], float)
    width_km, height_km = high - low
    side_km = float(max(width_km, height_km))
    reach_km = np.array([max(width_km, _WIDEST * height_km), 1.5 * side_km]) / 2
    ends = np.array([roads.start, roads.end])
    from_middle_km = roads.xy_km[ends] - (low + high) / 2
    in_view = ((from_middle_km.min(axis=0) <= reach_km) & (from_middle_km.max(axis=0) >= -reach_km)).all(axis=1)
    nodes, numbers = np.unique(ends[:, in_view].ravel(), return_inverse=True)
    xy_km, ends = roads.xy_km[nodes], numbers.reshape(2, -1)

    cell_km = finest_km = side_km / _CELLS
    while (merged := _merge(xy_km, ends, cell_km))[1].shape[1] > most_segments:
        cell_km *= max(1.2, (merged[1].shape[1] / most_segments) ** 0.5)
    points_km = np.vstack([merged[0], [np.nan, np.nan]])[_strokes(merged[1])].round(3)
    return Layer("line", "", _COLOR, points_km[:, 0], points_km[:, 1], size=0.6), cell_km > 4 * finest_km


def _merge(xy_km: Floats, ends: Ints, cell_km: float) -> tuple[Floats, Ints]:
    """Replace the nodes in each square cell by their mean, and keep one segment between any two cells."""
    _, cell, counts = np.unique(np.floor(xy_km / cell_km) @ [1, 1j], return_inverse=True, return_counts=True)
    means_km = np.column_stack([np.bincount(cell, along) / counts for along in xy_km.T])
    first, second = np.sort(cell[ends], axis=0)
    return means_km, np.array(np.divmod(np.unique((first * len(counts) + second)[first != second]), len(counts)))


def _strokes(ends: Ints) -> Ints:
    """Join segments end to end, so that most points are written once. A -1 lifts the pen."""
    onward: defaultdict[int, set[int]] = defaultdict(set)
    for first, second in ends.T.tolist():
        onward[first].add(second)
        onward[second].add(first)
    points: list[int] = []
    for start in sorted(onward, key=lambda node: len(onward[node]) % 2 == 0):
        while onward[start]:
            points.append(here := start)
            while onward[here]:
                there = onward[here].pop()
                onward[there].remove(here)
                points.append(here := there)
            points.append(-1)
    return np.array(points, np.int64)

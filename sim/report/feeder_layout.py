"""Lay a radial feeder out as a one-line diagram in which no two lines cross.

A bus's column is its depth. The longest path from the substation runs straight, and so does the longest path of
each lateral. Laterals are placed from the far end backwards, each in the nearest row that is clear of all that
has been placed, on whichever side of the trunk has more room.
"""

from collections.abc import Sequence

import numpy as np

from online.arrays import Ints


def lay_out(buses: int, roots: Sequence[int], lines: Sequence[tuple[int, int]]) -> tuple[Ints, Ints]:
    """Return each bus's column and row. Feeders with separate substations are stacked one above another.

    Each line is a parent and a child, and comes after the line that feeds its parent.
    """
    column, row, depth_below = (np.zeros(buses, np.int64) for _ in range(3))
    children: list[list[int]] = [[] for _ in range(buses)]
    for parent, child in lines:
        column[child] = column[parent] + 1
        children[parent].append(child)
    for parent, child in reversed(lines):
        depth_below[parent] = max(depth_below[parent], depth_below[child] + 1)
    for siblings in children:
        siblings.sort(key=lambda bus: -depth_below[bus])

    # For each side of the trunk, `skyline` holds the farthest row in use at each column.
    top = 0
    for root in roots:
        skyline = {side: np.zeros(depth_below[root] + 1, np.int64) for side in (1, -1)}
        placed, waiting = [], [(root, 0)]
        while waiting:
            bus, side = waiting.pop()
            path = [bus]
            while children[path[-1]]:
                path.append(children[path[-1]][0])
            if bus != root:
                under = slice(column[bus] - 1, column[path[-1]] + 1)
                side = side or min(skyline, key=lambda side: skyline[side][under].max())
                skyline[side][under] = height = skyline[side][under].max() + 1
                row[path] = side * height
            placed += path
            waiting += [(lateral, side) for fork in path for lateral in children[fork][1:]]
        row[placed] += top - row[placed].min()
        top = row[placed].max() + 2
    return column, row

"""The steps of a plan. They lengthen with distance, so that a day and a half takes about 25 of them."""

from math import ceil

import numpy as np

from online.arrays import Ints

DEFAULT_HORIZON_S = 36 * 3600
"""A day of known prices, and enough beyond it that the value given to the last stock has little say."""
_LADDER_S = ((24 * 3600, 4 * 3600), (14 * 3600, 2 * 3600), (3600, 3600), (900, 900))
"""From each time ahead on, the length of a step. Before the last of these times it is one interval."""


def intervals_in(span_s: float, interval_s: float) -> int:
    return max(round(span_s / interval_s), 1)


def step_edges(now: int, horizon: int | None, interval_s: float) -> Ints:
    """The number of intervals from `now` to the start of each step, and to the end of the last.

    A step ends on a multiple of its length, so it stays the same from plan to plan, and its cuts stay of use.
    """
    edges = [0]
    while (ahead := edges[-1]) < (horizon or ceil(DEFAULT_HORIZON_S / interval_s)):
        length_s = next((length_s for from_s, length_s in _LADDER_S if ahead * interval_s >= from_s), 0)
        length = intervals_in(length_s, interval_s)
        edges.append(min(ahead + length - (now + ahead) % length, horizon or ahead + length))
    return np.array(edges)

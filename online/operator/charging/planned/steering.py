"""How EVs move between neighbouring stations when their prices differ, as the plan assumes it.

The operator sees no positions, so it takes EVs to be spread evenly. A difference in price then shifts the boundary
between two stations, and the share of EVs that move is proportional to it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from online.arrays import Floats, Ints

MOST_SHARE = 0.6
"""The most of a station's EVs that the plan moves to one neighbour."""
_DETOUR = 1.0
"""The last of those EVs drives this share of the distance between the two stations further."""
_CANDIDATES = 5
"""A station's neighbours are among so many nearest ones. More pool stock better, but enlarge the plan."""


@dataclass(frozen=True)
class Neighbours:
    """Pairs of stations, and the difference in price that moves `MOST_SHARE` of the EVs of one to the other."""

    stations: int
    first: Ints
    second: Ints
    most_cost: Floats

    @classmethod
    def of(cls, spacing: Floats) -> "Neighbours":
        """From the cost of driving between stations. Two are neighbours if it is finite and none lies between."""
        stations = len(spacing)
        apart = (spacing + spacing.T) / 2 + np.diag(np.full(stations, np.inf))
        near = np.argsort(apart, axis=1, kind="stable")[:, : min(_CANDIDATES, stations - 1)]
        pairs = np.column_stack([np.arange(stations).repeat(near.shape[1]), near.ravel()])
        first, second = np.unique(np.sort(pairs), axis=0).T
        # This is the Gabriel graph: no third station is in the circle that has the two at opposite ends.
        legs = np.stack([apart[end[:, None], near[first]] for end in (first, second)])
        between = ((legs**2).sum(axis=0) <= 1.01 * apart[first, second, None] ** 2) & (
            legs.max(axis=0) < apart[first, second, None]
        )
        linked = ~between.any(axis=1) & np.isfinite(apart[first, second])
        first, second = first[linked], second[linked]
        return cls(stations, first, second, _DETOUR * apart[first, second])

    def inflow(self, moved: Floats) -> Floats:
        """What each station gains if so many move from the first of each pair to the second."""
        gained = np.bincount(self.second, moved, self.stations) - np.bincount(self.first, moved, self.stations)
        return gained.astype(float)

    def prices(self, shares: Floats) -> Floats:
        """Prices around 0 that come closest to moving these shares of the most, from first to second."""
        prices: Floats = -spsolve(self._laplacian, self.inflow(shares * self.most_cost))
        return prices

    @cached_property
    def _laplacian(self) -> sparse.csc_array:
        ends = np.append(self.first, self.second), np.append(self.second, self.first)
        links = sparse.csc_array((np.ones(len(ends[0])), ends), shape=2 * (self.stations,))
        return sparse.csc_array(sparse.diags_array(links.sum(axis=0) + 1e-6) - links)

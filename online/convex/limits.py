"""Leave out of a conic program the limits that are too far away to bind.

Files often say "no limit" with a number such as 1e9. An interior-point solver measures its errors against the
largest number in the problem, so one such limit costs it every digit of the rest. We solve without the far limits
first. That is a relaxation: if it is infeasible then so is the problem, and if its optimum meets the far limits
then it is the problem's own. Otherwise the nearest of them are put back. So no limit is ever ignored.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from online.arrays import Bools, Floats, Ints

_REACHES = (1e2, 1e4, 1e6, inf)
"""The largest limit in each program that is tried. Programs are scaled so that their variables are near 1."""


@dataclass(frozen=True)
class Cones:
    """The rows of b - Ax in K, as blocks: an equation, an inequality, or a second-order cone, radius first."""

    size: Ints
    is_equation: Bools

    @classmethod
    def of(cls, equalities: int, inequalities: int, cones: tuple[int, ...] = ()) -> "Cones":
        size = np.array([1] * (equalities + inequalities) + list(cones), np.int64)
        return cls(size, np.arange(len(size)) < equalities)

    def __add__(self, other: "Cones") -> "Cones":
        return Cones(np.append(self.size, other.size), np.append(self.is_equation, other.is_equation))

    def __getitem__(self, blocks: Bools) -> "Cones":
        return Cones(self.size[blocks], self.is_equation[blocks])

    def rows(self, blocks: Bools) -> Bools:
        return np.repeat(blocks, self.size)

    def nearest_first(self, b: Floats) -> Iterator[Bools]:
        """Ever larger sets of blocks to keep. The last is all of them."""
        limit, kept = np.where(self.is_equation, 0, b[self._first]), -1
        for reach in _REACHES:
            if (near := limit <= reach).sum() > kept:
                yield near
                kept = int(near.sum())

    def hold(self, slack: Floats) -> bool:
        """Whether b - Ax meets these limits, none of which is an equation."""
        sides = slack.copy()
        sides[self._first] = 0
        return bool((slack[self._first] >= np.sqrt(np.add.reduceat(sides**2, self._first))).all())

    @property
    def _first(self) -> Ints:
        first: Ints = self.size.cumsum() - self.size
        return first

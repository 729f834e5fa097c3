"""Who is to be served when not everyone can be: as many as possible, and the longest waiting first.

The sets of EVs that the stock can serve form a matroid, so the best one is found greedily: drop the EVs that
cannot fit into the few stations they reach, then keep the oldest. Among EVs that asked at the same time, prices
decide, so those are offered the choice of waiting.
"""

from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Ints
from online.operator.assignment.master import Master, Options


@dataclass(frozen=True)
class Admission:
    priority: Ints
    total: int
    """How many EVs are to be served."""
    quota: Ints
    """How many of each priority are to be served."""
    active: Bools
    """The EVs that are to be served, or may be."""
    may_wait: Bools
    """The active EVs whose priority has more EVs than its quota."""

    def shortfall(self, station: Ints) -> Ints:
        """For each priority, how many fewer are served than should be."""
        served = np.bincount(self.priority[station >= 0], minlength=len(self.quota))
        return (self.quota - served).clip(0)

    def is_met(self, station: Ints) -> bool:
        return not self.shortfall(station).any()


def admit(priority: Ints, stock: Ints, unreachable: Bools, most: int) -> Admission:
    """Admit up to `most` EVs. Each is taken to reach every station not marked in `unreachable`, EV by station."""
    blocked = unreachable[:, stock > 0]
    servable = ~blocked.all(axis=1)
    fits = np.array(servable)
    limited = np.flatnonzero(servable & blocked.any(axis=1))
    reach = ~unreachable[limited] & (stock > 0)
    # An EV that reaches more batteries than there are EVs of limited range will fit whatever the others do.
    tight = reach @ stock < len(limited)
    if tight.any():
        options = Options.from_matrix(np.where(reach[tight], 0.0, np.inf), priority[limited[tight]])
        placed = Master(options, stock).serve_most()
        fits[limited[tight]] = True if placed is None else placed >= 0
    classes = int(priority.max()) + 1
    fitting = np.bincount(priority[fits], minlength=classes)
    ahead = np.cumsum(fitting[::-1])[::-1] - fitting
    quota = np.clip(min(most, int(stock.sum())) - ahead, 0, fitting)
    active = servable & (quota[priority] > 0)
    may_wait = active & (quota < np.bincount(priority[servable], minlength=classes))[priority]
    return Admission(priority, int(quota.sum()), quota, active, may_wait)

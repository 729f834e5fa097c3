"""A proven ceiling on how far a schedule is from the best one, from choices and prices alone.

For any prices p, weak duality gives

    cost - optimum  <=  sum of the EVs' regrets at p  +  [F(n) - p.n] - min over n' of [F(n') - p.n'],

where n' ranges over the counts that stock and feeder allow, with the same total. The optimum meant is the
cheapest of the schedules that serve the most EVs, longest waiting first.
"""

from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.prices.admission import Admission
from online.prices.evidence import Evidence
from online.settle import count
from online.supply import Supply

_SAMPLE = 1000


@dataclass(frozen=True)
class Gap:
    regret: float
    supply: float
    proven: bool
    """If not, it may be possible to serve other EVs, or more. The two terms then only say when to stop."""

    @property
    def total(self) -> float:
        return self.regret + self.supply

    @property
    def bound(self) -> float | None:
        return self.total if self.proven and self.total < np.inf else None


def least_regret(evidence: Evidence, admission: Admission, stocked: Bools, price: Floats) -> float:
    """A quick estimate, from a sample, of the regret if each EV went to the best of the choices that it named."""
    active, is_open = np.flatnonzero(admission.active), np.append(stocked, True)
    sample = np.zeros(len(admission.active), bool)
    sample[active[:: -(-len(active) // _SAMPLE)]] = True
    rows = np.flatnonzero(sample[evidence.row_ev[: evidence.rows]])
    rows = rows[is_open[evidence.row_column[rows]]]
    ev, ceiling = evidence.row_ev[rows], evidence.ceiling[rows]
    ceiling[~admission.may_wait[ev], -1] = -np.inf
    ceiling[:, :-1][evidence.refused[ev]] = -np.inf
    least = np.full(len(sample), np.inf)
    np.minimum.at(least, ev, (ceiling - price)[:, is_open].max(axis=1) + price[evidence.row_column[rows]])
    return float(np.maximum(least[sample], 0).mean()) * len(active)


async def certify(
    evidence: Evidence, supply: Supply, admission: Admission, station: Ints, price: Floats, most: int
) -> Gap:
    """`most` is a proven ceiling on how many the feeder can carry."""
    counts, served, stocked = count(station, len(supply.stock)), station >= 0, supply.stock > 0
    priority, servable = admission.priority, ~evidence.refused[:, stocked].all(axis=1)
    # With the last priority served as the cut, everyone above it must be served and nobody below it.
    cut = priority[served].min(initial=priority.max() + 1)
    proven = served.sum() == min(servable.sum(), supply.stock.sum(), most) and bool(
        served[servable & (priority > cut)].all()
    )
    tied = servable & (priority == cut)
    may_wait = (tied & ~served[tied].all()) if proven else admission.may_wait
    evs = np.flatnonzero(served | may_wait)
    column = np.where(served[evs], station[evs], len(stocked))
    regret = evidence.regret(evs, column, np.where(np.append(stocked, True), price, np.inf), may_wait[evs])

    verdict = await supply.verify(counts)
    offer = await supply.balance(price[:-1] * stocked, total=int(counts.sum()))
    if offer.load is None or not verdict.feasible:
        return Gap(float(regret.sum()), np.inf, False)
    least = offer.cost - float(price[:-1] @ offer.load) if offer.bound is None else offer.bound
    shortfall = max(verdict.cost - float(price[:-1] @ counts) - least, 0.0)
    return Gap(float(regret.sum()), shortfall, bool(proven) and offer.bound is not None)

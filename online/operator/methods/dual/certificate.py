"""A proven ceiling on how far a schedule is from the best one, from choices and prices alone.

For any prices p, weak duality gives

    cost - optimum  <=  sum of the EVs' regrets at p  +  [F(n) - p.n] - min over n' of [F(n') - p.n'],

where an EV's regret is what it would save at p by taking its best station in place of its assigned one, and
n' ranges over the counts that stock and feeder allow, with the same total. The optimum meant is the cheapest
of the schedules that serve the most EVs, longest waiting first.

For a small batch we can afford the tightest bound that the answers allow. Suppose that every other station is as
near to each EV as its answers leave possible, and find what the best schedule would then save. This worst-case
bound needs no choice of p, and takes into account that swaps are whole.

Both bounds hold for any travel costs that agree with the answers. If an EV has contradicted itself there are none,
and nothing is proven. An EV whose answers are false but agree cannot be told from one that is somewhere else. The
bound is then still true of every schedule that leaves that EV where it was sent.
"""

from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Floats, Ints, count_by_station
from online.operator.assignment.admission import Admission
from online.operator.assignment.master import Master, Options
from online.operator.methods.dual.evidence import Evidence
from online.operator.session import Session
from online.operator.supply import Supply

SMALL_BATCH = 2500
"""The largest batch, in EVs times stations, that gets the worst-case bound. More saves rounds, but takes time."""
_REGRET_SAMPLE = 1000
"""Most EVs that regret is estimated from. More show better when to certify, and slow every round."""
_WORST_CASE_ITERATIONS = 8
"""Most Benders iterations for the worst-case bound. More can tighten it, at one query to the utility each."""


@dataclass(frozen=True)
class Gap:
    size: float
    proven: bool
    """False if a schedule might serve more EVs or older ones, or if an EV has contradicted itself. `size` then
    only tells `dual` when to stop."""

    @property
    def bound(self) -> float | None:
        return self.size if self.proven and self.size < np.inf else None


def estimate_regret(evidence: Evidence, admission: Admission, stocked: Bools, price: Floats) -> float:
    """A quick estimate, from a sample, of the regret if each EV went to the best of the choices that it named."""
    active, is_open = np.flatnonzero(admission.active), np.append(stocked, True)
    sample = np.zeros(len(admission.active), bool)
    sample[active[:: -(-len(active) // _REGRET_SAMPLE)]] = True
    rows = np.flatnonzero(sample[evidence.row_ev[: evidence.rows]])
    rows = rows[is_open[evidence.row_column[rows]]]
    ev, ceiling = evidence.row_ev[rows], evidence.ceiling[rows]
    ceiling[~admission.may_wait[ev], -1] = -np.inf
    ceiling[:, np.flatnonzero(~stocked)] = -np.inf
    if evidence.ruled_out.any():
        ceiling[:, :-1][evidence.ruled_out[ev]] = -np.inf
    least = np.full(len(sample), np.inf)
    np.minimum.at(least, ev, _regret(ceiling, evidence.row_column[rows], price))
    least[evidence.contradicted] = 0
    return float(np.maximum(least[sample], 0).mean()) * len(active)


async def certify(
    session: Session, evidence: Evidence, admission: Admission, station: Ints, price: Floats, capacity: int
) -> Gap:
    """Bound the gap of the assignment `station`. The feeder provably carries at most `capacity` swaps."""
    supply, tolerance = session.supply, session.batch.tolerance
    counts, served, stocked = count_by_station(station, len(supply.stock)), station >= 0, supply.stock > 0
    priority, servable = admission.priority, ~evidence.ruled_out[:, stocked].all(axis=1)
    # The right EVs are served if no more could be, and if none is left that is older than the youngest served.
    youngest = priority[served].min(initial=priority.max() + 1)
    serves_most = served.sum() == min(servable.sum(), supply.stock.sum(), capacity)
    proven = serves_most and served[servable & (priority > youngest)].all()
    tied = servable & (priority == youngest)
    may_wait = (tied & ~served[tied].all()) if proven else admission.may_wait
    evs = np.flatnonzero(served | may_wait)
    column = np.where(served[evs], station[evs], len(stocked))
    ceiling = evidence.ceilings(evs, column)
    ceiling[~may_wait[evs], -1] = ceiling[:, np.flatnonzero(~stocked)] = -np.inf
    # More rounds would not pin down an EV that contradicts itself, so the size is that of the others' gap.
    erratic = np.flatnonzero(evidence.contradicted[evs])
    ceiling[erratic] = np.where(np.arange(ceiling.shape[1]) == column[erratic, None], 0, -np.inf)
    verdict = await supply.verify(counts)
    if not verdict.feasible or np.isposinf(ceiling).any():
        return Gap(np.inf, False)

    proven, size = bool(proven) and verdict.convex and not evidence.contradicted.any(), np.inf
    if 0 < ceiling.size <= SMALL_BATCH and not may_wait.any():
        size = verdict.cost - await _least_cost(supply, -ceiling[:, :-1], verdict.cost - tolerance)
    if size > tolerance:
        offer = await supply.balance(price[:-1] * stocked, total=int(counts.sum()))
        if offer.load is not None:
            least = offer.cost - float(price[:-1] @ offer.load) if offer.bound is None else offer.bound
            regret = float(_regret(ceiling, column, price).sum())
            size = min(size, regret + verdict.cost - float(price[:-1] @ counts) - least)
    return Gap(max(size, 0.0), proven)


def _regret(ceiling: Floats, column: Ints, price: Floats) -> Floats:
    """For each row, the most that its EV could save at `price` by leaving `column`."""
    saving = ceiling - price
    # Along short rows, argmax is several times quicker than max.
    regret: Floats = saving[np.arange(len(saving)), saving.argmax(axis=1)] + price[column]
    return regret


async def _least_cost(supply: Supply, travel_cost: Floats, wanted: float) -> float:
    """A lower bound on the cost of serving all these EVs, raised until it passes `wanted` or clearly cannot."""
    options = Options.from_matrix(travel_cost, np.zeros(len(travel_cost), np.int64))
    master, bound = Master(options, supply.stock), -np.inf
    for _ in range(_WORST_CASE_ITERATIONS):
        master.add_cuts(supply.optimality_cuts, supply.feasibility_cuts)
        if (station := master.solve(everyone=True)) is None:
            break
        bound = master.bound - master.accuracy
        if bound >= wanted:
            break
        verdict = await supply.verify(count_by_station(station, len(supply.stock)))
        attained = options.cost_of(station) + verdict.floor
        if verdict.feasible and attained < max(wanted, bound + 2 * master.accuracy):
            break
    return bound

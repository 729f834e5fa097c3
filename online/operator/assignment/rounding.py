"""The paper's two rules for rounding a fractional assignment, with two steps that it does not have.

`to_vertex` first reduces the number of split EVs. Rounding each EV on its own can then still overbook a station
or break a voltage limit. If it does, `benders_loop` assigns the split EVs again, and if need be all the EVs.
"""

from dataclasses import replace

import numpy as np

from online.arrays import Floats, Ints
from online.convex.outcome import Infeasible
from online.operator.assignment.admission import Admission
from online.operator.assignment.benders_loop import Neighbourhood, benders_loop
from online.operator.assignment.master import Master, Options
from online.operator.session import Session
from online.protocol.messages import NONE

_WHOLE = 1e-5


def split_evs(shares: Floats) -> Ints:
    """The EVs that are neither wholly at one station nor wholly waiting."""
    return np.flatnonzero((shares.max(axis=1) < 1 - _WHOLE) & (shares.sum(axis=1) > _WHOLE))


def to_vertex(shares: Floats, options: Options, admission: Admission, stock: Ints) -> Floats:
    """Shares with the same counts and no more travel, that split at most N - 1 EVs among N stations.

    With ties, an interior-point solver stops in the middle of a face of optima, where every tied EV is split.
    The paper's Theorem 1, which allows N (N - 1) / 2 split EVs, does not hold at such an optimum.
    """
    split = split_evs(shares)
    if not len(split):
        return shares
    moving = options.of(split)
    wait_penalty = ~admission.may_wait[split] * 1e3 * (np.abs(moving.cost).max() + 1e-9)
    counts = shares[split].sum(axis=0) * (1 - 1e-8)
    found = Master(replace(moving, wait_cost=wait_penalty), stock).vertex(counts)
    if isinstance(found, Infeasible):
        return shares
    shares = shares.copy()
    shares[split] = 0
    shares[split[moving.ev], moving.station] = found.clip(0, 1)
    return shares


def largest_share(shares: Floats) -> Ints:
    """Each EV takes its largest share. What its shares leave short of 1 is its share of waiting."""
    waiting = 1 - shares.sum(axis=1)
    return np.where(shares.max(axis=1) >= waiting, shares.argmax(axis=1), NONE)


def randomised(shares: Floats, rng: np.random.Generator) -> Ints:
    """Each EV draws its station, with its shares as the probabilities."""
    shares = np.where(shares > _WHOLE, shares, 0)
    served = shares.sum(axis=1)
    draw = rng.random(len(shares)) * np.where(served > 1 - 1e-3, served * (1 - 1e-12), 1)
    station = (shares.cumsum(axis=1) <= draw[:, None]).sum(axis=1)
    return np.where(station < shares.shape[1], station, NONE)


async def round_shares(session: Session, shares: Floats, options: Options, admission: Admission) -> Ints:
    """Round by the batch's rule, and repair the result if it is refused or leaves an admitted EV out."""
    batch = session.batch
    session.note({"split_evs": len(split_evs(shares))})
    if batch.rounding == "random":
        station = randomised(shares, np.random.default_rng(batch.seed))
    else:
        station = largest_share(shares)
    if admission.is_met(station) and await session.propose(station):
        return station
    movable = np.union1d(split_evs(shares), np.flatnonzero((station < 0) & admission.active & ~admission.may_wait))
    nearby = [Neighbourhood(station, movable, admission)]
    return (await benders_loop(session.supply, options, tolerance=batch.tolerance, neighbourhoods=nearby)).station

"""The paper's two rules for making a fractional assignment whole, and the repair that they need.

Rounding each EV on its own can overbook a station or break a voltage limit. If it does, the split EVs are
assigned again by `benders_loop`, and if that is not enough, all of them are.
"""

from dataclasses import replace

import numpy as np

from online.arrays import Floats, Ints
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
    """Shares with the same counts and no more travel, that split at most N - 1 EVs, as Theorem 1 promises.

    With ties, an interior-point solver stops in the middle of a face of optima, where every tied EV is split.
    """
    split = split_evs(shares)
    if not len(split):
        return shares
    moving = options.of(split)
    forced = ~admission.may_wait[split] * 1e3 * (np.abs(moving.cost).max() + 1e-9)
    found = Master(replace(moving, wait_cost=forced), stock).vertex(shares[split].sum(axis=0) * (1 - 1e-8))
    if found is None:
        return shares
    shares = shares.copy()
    shares[split] = 0
    shares[split[moving.ev], moving.station] = found.clip(0, 1)
    return shares


def largest_share(shares: Floats) -> Ints:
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
    batch = session.batch
    session.note({"split_evs": len(split_evs(shares))})
    if batch.rounding == "random":
        station = randomised(shares, np.random.default_rng(batch.seed))
    else:
        station = largest_share(shares)
    if admission.is_met(station) and await session.propose(station):
        return station
    movable = np.union1d(split_evs(shares), np.flatnonzero((station < 0) & admission.active & ~admission.may_wait))
    attempts = [Neighbourhood(station, movable, admission)]
    return (await benders_loop(session.supply, options, tolerance=batch.tolerance, attempts=attempts)).station

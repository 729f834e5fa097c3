"""Plausible travel costs: guesses that agree with every answer so far.

The cost difference between two stations that an EV has named lies in a proven bracket, and is taken as uniform
on it. A station k that it has not named has a proven floor, and by the triangle inequality costs at most the
drive d_jk more than a named one. It falls short of that by a detour, taken as exponential on the scale of the
stations' spacing. Nothing here places an EV on the map, and no invariant or certificate rests on a guess.
"""

from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.master import Options
from online.prices.evidence import Block, Evidence

_DETOUR = 0.5
"""The mean detour, as a share of the distance to the neighbouring stations."""
_OUT_OF_RANGE = 0.02
"""The prior chance that a station not yet named is out of range."""


@dataclass(frozen=True)
class Guesses:
    cost: Floats
    """Column by guess. Each guess is known only up to a constant."""
    width: Floats
    """How uncertain each guess is about its closest call."""


class Belief:
    def __init__(self, evidence: Evidence, cost_per_km: float) -> None:
        self._evidence = evidence
        spacing, n = evidence.spacing, evidence.stations
        apart = np.sort(np.where(spacing > 1e-6 * spacing.max(), spacing, np.inf), axis=1)[:, :3]
        near = np.where(np.isfinite(apart), apart, 0).sum(axis=1) / np.maximum(np.isfinite(apart).sum(axis=1), 1)
        near = np.where(near > 0, near, cost_per_km or 1e-3)  # a lone site has no spacing to go by
        self.scale = _DETOUR * float(near.mean())
        """In $: the size of a typical trip."""
        self._detour = np.append(_DETOUR * near, self.scale)
        # prior[j, k] bounds c_j - c_k. Waiting costs no more than any station, and may cost far less.
        self._prior = np.zeros((n + 1, n + 1))
        self._prior[:n, :n], self._prior[:n, n] = spacing, np.inf

    def guess(self, evs: Ints, rng: np.random.Generator) -> Guesses:
        evidence = self._evidence
        cost, width = np.empty((len(evs), evidence.stations + 1)), np.empty(len(evs))
        for block in evidence.blocks(evs):
            named, width[block.at] = self._named(block, rng)
            cost[block.at] = self._unnamed(block, named, rng)
        if evidence.shunned.any():
            cost[:, :-1][evidence.shunned[evs]] = np.inf
        return Guesses(np.ascontiguousarray(cost.T), width)

    def options(self, is_open: Bools, priority: Ints) -> Options:
        """The open stations that each EV has named, at the middle of what each may cost it."""
        evidence = self._evidence
        cost = np.zeros(evidence.rows)
        for block in evidence.blocks(np.flatnonzero(evidence.named > 1)):
            limit = self._brackets(block)
            cost[block.row] = (limit - limit.transpose(1, 0, 2)).mean(axis=1) / 2
        ev, column = evidence.row_ev[: evidence.rows], evidence.row_column[: evidence.rows]
        # Unless the EV has chosen to wait, we count on no saving from it.
        wait_cost = np.full(len(priority), np.inf)
        np.minimum.at(wait_cost, ev, cost)
        keep = np.append(is_open, False)[column]
        return Options(ev[keep], column[keep], cost[keep], wait_cost, priority)

    def _brackets(self, block: Block) -> Floats:
        limit = self._evidence.between_named(block, self._prior)
        if np.isinf(limit).any():
            limit = np.where(np.isinf(limit), 2 * self.scale - limit.transpose(1, 0, 2), limit)
        return limit

    def _named(self, block: Block, rng: np.random.Generator) -> tuple[Floats, Floats]:
        slots, evs = block.row.shape
        cost, width = np.zeros((slots, evs)), np.full(evs, np.inf)
        if slots == 1:
            return cost, width
        limit = self._brackets(block)
        for slot, share in enumerate(rng.random((slots - 1, evs)), 1):
            low = (cost[:slot] - limit[:slot, slot]).max(axis=0)
            high = (cost[:slot] + limit[slot, :slot]).min(axis=0)
            cost[slot] = low + share * (high - low)
        widths = np.where(block.column[:, None] == block.column[None, :], np.inf, limit + limit.transpose(1, 0, 2))
        return cost, widths.min(axis=(0, 1))

    def _unnamed(self, block: Block, named: Floats, rng: np.random.Generator) -> Floats:
        floor = (named[:, :, None] - np.minimum(self._evidence.ceiling[block.row], self._prior[block.column])).max(
            axis=0
        )
        top = (named[:, :, None] + self._prior.T[block.column]).min(axis=0)
        mean = self._detour[block.column[0]][:, None]
        # The share of the prior that is left above the floor, and of which the last part is out of range.
        within = -np.expm1(np.minimum(floor - top, 0) / mean)
        draw = rng.random(top.shape) * (within + _OUT_OF_RANGE) - _OUT_OF_RANGE
        cost: Floats = np.where(draw >= 0, top + mean * np.log1p(-draw), np.inf)
        cost[:, -1] = np.minimum(cost[:, -1], top[:, -1])
        cost[np.arange(len(cost)), block.column] = named
        return cost

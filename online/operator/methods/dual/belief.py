"""Plausible travel costs: guesses that agree with every answer so far.

The cost difference between two stations that an EV has named lies in a proven bracket, and is taken as uniform
on it. A station k that it has not named has a proven floor, and by the triangle inequality costs at most the
drive d_jk more than a named one. It falls short of that by a detour, taken as exponential on the scale of the
stations' spacing. Nothing here places an EV on the map, and no invariant or certificate rests on a guess.
"""

from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.operator.assignment.master import Options
from online.operator.methods.dual.evidence import Block, Evidence, tightened
from online.operator.methods.dual.hazard import OUT_OF_RANGE


@dataclass(frozen=True)
class Guesses:
    cost: Floats
    """Column by guess. Each guess is known only up to a constant."""
    width: Floats
    """How uncertain each guess is about its closest call."""


class Belief:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        spacing, n = evidence.spacing, evidence.stations
        self.scale = float(evidence.hazard.detour[-1])
        """In $: the size of a typical trip."""
        # prior[j, k] bounds c_j - c_k. Waiting costs no more than any station, and may cost far less.
        self._prior = np.zeros((n + 1, n + 1))
        self._prior[:n, :n], self._prior[:n, n] = spacing, np.inf

    def guess(self, evs: Ints, rng: np.random.Generator) -> Guesses:
        evidence = self._evidence
        cost, width = np.empty((len(evs), evidence.stations + 1)), np.empty(len(evs))
        for block in evidence.blocks(evs):
            named, width[block.at] = self._named(block, rng)
            cost[block.at] = self._unnamed(block, named, evidence.choice[evs[block.at]], rng)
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
            # An EV has waited at every price so far. Take its travel as not far above what that proves.
            limit = tightened(np.where(np.isinf(limit), 2 * self.scale - limit.transpose(1, 0, 2), limit))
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

    def _unnamed(self, block: Block, named: Floats, choice: Ints, rng: np.random.Generator) -> Floats:
        floor = (named[:, :, None] - np.minimum(self._evidence.ceiling[block.row], self._prior[block.column])).max(
            axis=0
        )
        top = (named[:, :, None] + self._prior.T[block.column]).min(axis=0)
        hazard = self._evidence.hazard
        mean = hazard.detour[choice][:, None]
        # What is left of the prior above the floor. The last of it is the chance of being out of range.
        left = OUT_OF_RANGE - np.expm1(np.minimum(floor - top, 0) / mean)
        draw = rng.standard_exponential(top.shape)
        above = np.maximum(left * np.exp(-np.minimum(draw / hazard.factor[choice], 50)) - OUT_OF_RANGE, 0)
        cost: Floats = np.where(left * np.exp(-draw) >= OUT_OF_RANGE, top + mean * np.log1p(-above), np.inf)
        cost[:, -1] = np.minimum(cost[:, -1], top[:, -1])
        cost[np.arange(len(cost)), block.column] = named
        return cost

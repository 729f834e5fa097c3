"""Plausible travel costs: guesses that agree with every answer so far.

The cost difference between two stations that an EV has named lies in a proven bracket, and is taken as uniform
on it. A station k that it has not named has a proven floor, and by the triangle inequality costs at most the
drive d_jk more than a named one. It falls short of that by a detour, taken as exponential on the scale of the
stations' spacing. Nothing here places an EV on the map, and no invariant or certificate rests on a guess.
"""

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.operator.assignment.master import Options
from online.operator.methods.dual.evidence import EvGroup, Evidence, tightened
from online.operator.methods.dual.hazard import OUT_OF_RANGE_CHANCE


class Belief:
    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        spacing, n = evidence.spacing, evidence.stations
        self.trip_cost = float(evidence.hazard.detour[-1])
        """The cost of a typical trip, in $. It is the unit in which price moves are measured."""
        # prior[j, k] bounds c_j - c_k by the drive from k to j. Waiting costs no more than any station, and may
        # cost far less.
        self._prior = np.zeros((n + 1, n + 1))
        self._prior[:n, :n], self._prior[:n, n] = spacing.T, np.inf

    def guess(self, evs: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw travel costs for each entry of `evs`. An EV that is listed twice gets two independent guesses.

        Returns the costs, column by guess, each guess known only up to a constant. Also returns each guess's
        uncertainty: the width of its EV's narrowest bracket, which is infinite if it has named only one column.
        """
        evidence = self.evidence
        cost, width = np.empty((len(evs), evidence.stations + 1)), np.empty(len(evs))
        for group in evidence.groups(evs):
            named, width[group.at] = self._draw_named(group, rng)
            cost[group.at] = self._draw_unnamed(group, named, evidence.choice[evs[group.at]], rng)
        if evidence.unreachable.any():
            cost[:, :-1][evidence.unreachable[evs]] = np.inf
        return np.ascontiguousarray(cost.T), width

    def options(self, is_open: Bools, priority: Ints) -> Options:
        """The open stations that each EV has named, each at the midpoint of the bounds on its cost."""
        evidence = self.evidence
        cost = np.zeros(evidence.rows)
        for group in evidence.groups(np.flatnonzero(evidence.named > 1)):
            ceiling = self._brackets(group)
            cost[group.row] = (ceiling - ceiling.transpose(1, 0, 2)).mean(axis=1) / 2
        ev, column = evidence.row_ev[: evidence.rows], evidence.row_column[: evidence.rows]
        # Waiting is costed as the EV's cheapest named column, so it saves travel only if the EV has chosen it.
        wait_cost = np.full(len(priority), np.inf)
        np.minimum.at(wait_cost, ev, cost)
        keep = np.append(is_open, False)[column]
        return Options(ev[keep], column[keep], cost[keep], wait_cost, priority)

    def _brackets(self, group: EvGroup) -> Floats:
        """`Evidence.between_named` under the triangle inequality, with every ceiling made finite."""
        ceiling = self.evidence.between_named(group, self._prior)
        if np.isinf(ceiling).any():
            # An EV has waited at every price so far. Take its travel as not far above what that proves.
            assumed = 2 * self.trip_cost - ceiling.transpose(1, 0, 2)
            ceiling = tightened(np.where(np.isinf(ceiling), assumed, ceiling))
        return ceiling

    def _draw_named(self, group: EvGroup, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw each slot's cost uniformly, given the slots before it. Returns the costs and uncertainties."""
        slots, evs = group.row.shape
        cost, width = np.zeros((slots, evs)), np.full(evs, np.inf)
        if slots == 1:
            return cost, width
        ceiling = self._brackets(group)
        for slot, share in enumerate(rng.random((slots - 1, evs)), 1):
            low = (cost[:slot] - ceiling[:slot, slot]).max(axis=0)
            high = (cost[:slot] + ceiling[slot, :slot]).min(axis=0)
            cost[slot] = low + share * (high - low)
        same = group.column[:, None] == group.column[None, :]
        return cost, np.where(same, np.inf, ceiling + ceiling.transpose(1, 0, 2)).min(axis=(0, 1))

    def _draw_unnamed(self, group: EvGroup, named: Floats, choice: Ints, rng: np.random.Generator) -> Floats:
        """EV by column: the costs `named`, and for every other column a draw from the hazard model."""
        ceiling = np.minimum(self.evidence.ceiling[group.row], self._prior[group.column])
        floor = (named[:, :, None] - ceiling).max(axis=0)
        top = (named[:, :, None] + self._prior.T[group.column]).min(axis=0)
        hazard = self.evidence.hazard
        mean = hazard.detour[choice][:, None]
        # The prior's mass above the floor, which includes the chance that the station is out of range.
        mass = OUT_OF_RANGE_CHANCE - np.expm1(np.minimum(floor - top, 0) / mean)
        draw = rng.standard_exponential(top.shape)
        above = np.maximum(mass * np.exp(-np.minimum(draw / hazard.factor[choice], 50)) - OUT_OF_RANGE_CHANCE, 0)
        in_range = mass * np.exp(-draw) >= OUT_OF_RANGE_CHANCE
        cost: Floats = np.where(in_range, top + mean * np.log1p(-above), np.inf)
        cost[:, -1] = np.minimum(cost[:, -1], top[:, -1])
        cost[np.arange(len(cost)), group.column] = named
        return cost

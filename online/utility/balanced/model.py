"""The `GridModel` of a balanced radial feeder, on the second-order cone relaxation of its OPF."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from online.arrays import Floats
from online.convex.cost import ConvexCost
from online.convex.outcome import Infeasible, SolverFailure
from online.protocol.messages import Balance, FeasibilityCut, Headroom, Joint, Offer, Verdict
from online.utility.balanced.opf import Dispatch, Opf
from online.utility.grid import Conditions

_MOST_LOAD_PU = 30
"""A bound on a station's load where a query gives none. It keeps the problem bounded, and should never bind."""
_CLEARLY_BEYOND = 1e-7
"""A cut proves a load infeasible if it is broken by this share of the base or of the load."""


class BalancedGrid:
    """Its costs are for one interval of `interval_h` hours, above the cost with no station load."""

    def __init__(self, opf: Opf, interval_h: float) -> None:
        self.opf = opf
        self._interval_h, self._no_load = interval_h, np.zeros(opf.stations)
        self._base_mw = opf.model.base_mva
        self._idle_cost = lru_cache(maxsize=512)(self._solve_idle)

    def verify(self, conditions: Conditions, load_mw: Floats) -> Verdict:
        try:
            relaxed, dispatch = self.opf.solve(conditions, load_mw)
        except SolverFailure:
            # A load just beyond the feeder's limit is hard to prove infeasible, and the limit is easy to find.
            if (limit := self._broken_limit(conditions, load_mw)) is None:
                raise
            return Verdict(False, limit=limit)
        if isinstance(relaxed, Infeasible):
            with suppress(SolverFailure):
                return Verdict(False, limit=self.fit(conditions, self._no_load, load_mw).limit)
            return Verdict(False)
        if dispatch is None:
            return Verdict(False)
        idle, dollars = self._idle_cost(conditions), self._dollars(conditions)
        # The solver's objective leaves out the constant terms of the generators' costs.
        cost_per_h = dispatch.cost_per_h - conditions.price_scale * self.opf.model.fixed_cost
        return Verdict(
            feasible=True,
            cost=cost_per_h * self._interval_h - idle,
            floor=relaxed.cost * dollars - idle,
            marginal=relaxed.marginal * dollars / self._base_mw,
            convex=conditions.price_scale >= 0,
        )

    def fit(self, conditions: Conditions, lower_mw: Floats, upper_mw: Floats) -> Headroom:
        return self._cost(conditions).fit(lower_mw, upper_mw)

    def balance(self, conditions: Conditions, query: Balance) -> Offer:
        return self._above_idle(conditions, self._cost(conditions).answer(query))

    def relax(self, conditions: Conditions, query: Joint) -> Offer:
        return self._above_idle(conditions, self._cost(conditions).answer(query))

    def operate(self, conditions: Conditions, load_mw: Floats) -> Dispatch:
        return self.opf.operate(conditions, load_mw)

    def price_per_mwh(self, conditions: Conditions, load_mw: Floats) -> Floats | None:
        found = self.opf.relax(conditions, load_mw)
        if isinstance(found, Infeasible):
            return None
        return found.marginal * self.opf.cost_unit(conditions) / self._base_mw

    def _broken_limit(self, conditions: Conditions, load_mw: Floats) -> FeasibilityCut | None:
        limit = self.fit(conditions, self._no_load, load_mw).limit
        if (cut := limit and limit.normalised()) is None:
            return None
        margin_mw = _CLEARLY_BEYOND * max(self._base_mw, float(load_mw.sum()))
        return cut if cut.weight @ load_mw > cut.bound + margin_mw else None

    def _dollars(self, conditions: Conditions) -> float:
        return self.opf.cost_unit(conditions) * self._interval_h

    def _cost(self, conditions: Conditions) -> ConvexCost:
        terms, most_mw = self.opf.terms(conditions), _MOST_LOAD_PU * self._base_mw
        return ConvexCost(self.opf.program, terms, self._base_mw, self._dollars(conditions), most_mw)

    def _above_idle(self, conditions: Conditions, offer: Offer) -> Offer:
        if offer.bound is None:
            return offer
        idle = self._idle_cost(conditions)
        # Under a negative price the program minimises a chord of the cost, which proves no bound.
        bound = offer.bound - idle if conditions.price_scale >= 0 else None
        return replace(offer, cost=offer.cost - idle, bound=bound)

    def _solve_idle(self, conditions: Conditions) -> float:
        found = self.opf.relax(conditions, self._no_load)
        return 0.0 if isinstance(found, Infeasible) else found.cost * self._dollars(conditions)

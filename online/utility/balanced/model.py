"""The `GridModel` of a balanced radial feeder, on the second-order cone relaxation of its OPF."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from online.arrays import Floats
from online.convex.cost import ConvexCost
from online.protocol.messages import Balance, Headroom, Joint, Offer, Verdict
from online.utility.balanced.opf import Dispatch, Opf
from online.utility.grid import Conditions

_MOST_LOAD_PU = 30
"""A bound on a station's load where a query gives none. It keeps the problem bounded, and should never bind."""


class BalancedGrid:
    """Its costs are for one interval of `interval_h` hours, above the cost with no station load."""

    def __init__(self, opf: Opf, interval_h: float) -> None:
        self.opf = opf
        self._interval_h, self._no_load = interval_h, np.zeros(opf.stations)
        self._base_mw, self._dollars = opf.model.base_mva, opf.model.base_cost * interval_h
        self._idle_cost = lru_cache(maxsize=512)(self._solve_idle)

    def verify(self, conditions: Conditions, load_mw: Floats) -> Verdict:
        relaxed, dispatch = self.opf.solve(conditions, load_mw)
        if relaxed is None:
            return Verdict(False, limit=self.fit(conditions, self._no_load, load_mw).limit)
        if dispatch is None:
            return Verdict(False)
        idle = self._idle_cost(conditions)
        # The solver's objective leaves out the constant terms of the generators' costs.
        cost_per_h = dispatch.cost_per_h - conditions.price_scale * self.opf.model.fixed_cost
        return Verdict(
            feasible=True,
            cost=cost_per_h * self._interval_h - idle,
            floor=relaxed.cost * self._dollars - idle,
            marginal=relaxed.marginal * self._dollars / self._base_mw,
            convex=conditions.price_scale >= 0,
        )

    def fit(self, conditions: Conditions, lower_mw: Floats, upper_mw: Floats) -> Headroom:
        return self._cost(conditions).fit(lower_mw, upper_mw)

    def balance(self, conditions: Conditions, query: Balance) -> Offer:
        offer = self._cost(conditions).balance(
            query.price,
            anchor=query.anchor,
            stiffness=query.stiffness,
            lower=query.lower,
            upper=query.upper,
            total=query.total,
        )
        return self._above_idle(conditions, offer)

    def relax(self, conditions: Conditions, query: Joint) -> Offer:
        offer = self._cost(conditions).relax(
            query.price,
            query.travel_cost,
            query.may_wait,
            lower=query.lower,
            upper=query.upper,
            total=query.total,
            per_ev=query.load_per_ev,
            crowding=query.crowding,
        )
        return self._above_idle(conditions, offer)

    def operate(self, conditions: Conditions, load_mw: Floats) -> Dispatch:
        return self.opf.operate(conditions, load_mw)

    def idle_price_per_mwh(self, conditions: Conditions) -> Floats | None:
        found = self.opf.relax(conditions, self._no_load)
        return None if found is None else found.marginal * self.opf.model.base_cost / self._base_mw

    def _cost(self, conditions: Conditions) -> ConvexCost:
        terms, most_mw = self.opf.terms(conditions), _MOST_LOAD_PU * self._base_mw
        return ConvexCost(self.opf.program, terms, self._base_mw, self._dollars, most_mw)

    def _above_idle(self, conditions: Conditions, offer: Offer) -> Offer:
        if offer.bound is None:
            return offer
        idle = self._idle_cost(conditions)
        # Under a negative price the program minimises a chord of the cost, which proves no bound.
        bound = offer.bound - idle if conditions.price_scale >= 0 else None
        return replace(offer, cost=offer.cost - idle, bound=bound)

    def _solve_idle(self, conditions: Conditions) -> float:
        found = self.opf.relax(conditions, self._no_load)
        return found.cost * self._dollars if found else 0.0

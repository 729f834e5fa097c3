"""A convex cost F(w) of an amount w at each station, and the three problems that the methods pose over it.

The amount is in the caller's unit: MW for the utility, and swaps for the operator's own battery values.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from online.arrays import Bools, Floats
from online.convex.outcome import Infeasible
from online.convex.program import ConicSolution, ExtraRows, LoadProgram, Terms
from online.protocol.messages import Balance, FeasibilityCut, Headroom, Joint, Offer


@dataclass(frozen=True)
class ConvexCost:
    """F is the optimal value of `program` under `terms`."""

    program: LoadProgram
    terms: Terms
    unit: float
    """The amount that the program counts as 1."""
    dollars: float
    """The cost that the program counts as 1."""
    most: float
    """A bound on the amount at a station, for a problem that gives none. A large anchor or total raises it."""

    def answer(self, query: Balance | Joint) -> Offer:
        """Solve the problem that the operator has put to the utility."""
        if isinstance(query, Joint):
            return self.relax(
                query.price,
                query.travel_cost,
                query.may_wait,
                lower=query.lower,
                upper=query.upper,
                total=query.total,
                per_ev=query.load_per_ev,
                crowding=query.crowding,
            )
        return self.balance(
            query.price,
            anchor=query.anchor,
            stiffness=query.stiffness,
            lower=query.lower,
            upper=query.upper,
            total=query.total,
        )

    def fit(self, lower: Floats, upper: Floats) -> Headroom:
        """The largest total amount between two bounds for which F is finite."""
        unit, gain = self.unit, -np.ones(len(lower))
        found = self.program.between(self.terms.scaled(0), lower / unit, upper / unit, total=None, linear=gain)
        if isinstance(found, Infeasible):
            return Headroom(None, None)
        # With no cost left in the objective, the marginal is the normal of the constraints that bind.
        cut = FeasibilityCut(found.marginal, float(found.marginal @ found.load) * unit)
        return Headroom(found.load * unit, cut)

    def balance(
        self,
        price: Floats,
        *,
        anchor: Floats | None,
        stiffness: Floats | None,
        lower: Floats | None,
        upper: Floats | None,
        total: float | None,
    ) -> Offer:
        """Minimise F(w) - price @ w + (w - anchor) @ stiffness @ (w - anchor) / 2, as `Balance` asks."""
        unit, dollars, zero = self.unit, self.dollars, np.zeros(len(price))
        anchor = zero if anchor is None else anchor
        # Under a fixed total the mean price adds only a constant, which the solver need not see.
        level = 0.0 if total is None else float(price.mean())
        linear = (level - price) * unit / dollars
        shrink = 1 / max(1.0, float(np.abs(linear).max()))
        most = max(self.most, 2 * float(anchor.max()), total or 0.0)
        found = self.program.between(
            self.terms.scaled(shrink),
            (zero if lower is None else lower) / unit,
            (zero + most if upper is None else upper) / unit,
            total=None if total is None else total / unit,
            linear=shrink * linear,
            stiffness=None if stiffness is None else shrink * stiffness * unit**2 / dollars,
            anchor=anchor / unit,
        )
        constant = -float(price @ anchor) - level * ((total or 0.0) - float(anchor.sum()))
        return Offer(None) if isinstance(found, Infeasible) else self._offer(found, dollars / shrink, constant)

    def relax(
        self,
        price: Floats,
        travel_cost: Floats,
        may_wait: Bools,
        *,
        lower: Floats,
        upper: Floats,
        total: float,
        per_ev: float,
        crowding: Floats | None,
    ) -> Offer:
        """Minimise F(w) - price @ w + travel, over fractional assignments of EVs that each add `per_ev` to w.

        With `crowding`, n EVs at a station also cost crowding * n^2 / 2, where n = (w - lower) / per_ev.
        """
        n, evs = len(lower), len(travel_cost)
        ev, station = np.nonzero(np.isfinite(travel_cost))
        arcs = np.arange(len(ev))
        of_ev = sparse.csr_array((np.ones(len(ev)), (ev, arcs)), shape=(evs, len(ev)))
        of_station = sparse.csr_array((np.ones(len(ev)), (station, arcs)), shape=(n, len(ev)))
        # Nearly all rows and costs are about single EVs, so all are scaled to one EV.
        evs_per_unit = self.unit / per_ev
        must, may = of_ev[~may_wait], of_ev[may_wait]
        rows = [
            ([sparse.eye_array(n) * evs_per_unit, -of_station], lower / per_ev),
            ([None, must], np.ones(must.shape[0])),
        ]
        if may.shape[0]:
            rows.append(([sparse.csr_array(np.ones((1, n))), None], np.array([total / self.unit])))
        equal = sum(len(bound) for _, bound in rows)
        rows += [
            ([None, may], np.ones(may.shape[0])),
            ([sparse.eye_array(n) * evs_per_unit, None], upper / per_ev),
            ([None, -sparse.eye_array(len(ev))], np.zeros(len(ev))),
        ]
        travel = travel_cost[ev, station] / self.dollars
        grow = 1 / max(float(travel.mean()), 1e-3)
        square = np.zeros(n) if crowding is None else crowding / per_ev**2
        assignment = ExtraRows(
            rows=sparse.block_array([blocks for blocks, _ in rows], format="csc"),
            bound=np.concatenate([bound for _, bound in rows]),
            equal=equal,
            cost=grow * np.concatenate([-(price + square * lower) * self.unit / self.dollars, travel]),
            quadratic=grow * np.concatenate([square * self.unit**2 / self.dollars, 0 * travel]),
        )
        found = self.program.joined(self.terms.scaled(grow), assignment)
        if isinstance(found, Infeasible):
            return Offer(None)
        shares = np.zeros(travel_cost.shape)
        shares[ev, station] = found.extra.clip(0, 1)
        return replace(self._offer(found, self.dollars / grow, float(square @ lower**2) / 2), shares=shares)

    def _offer(self, found: ConicSolution, dollars: float, constant: float) -> Offer:
        return Offer(
            load=found.load * self.unit,
            marginal=found.marginal * dollars / self.unit,
            cost=found.cost * dollars,
            bound=found.bound * dollars + constant,
        )

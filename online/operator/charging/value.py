"""The swap cost where a swap adds no load, as under a plan or a ceiling: it costs the value of its battery."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from online.arrays import Bools, Floats, Ints
from online.convex.cost import ConvexCost
from online.convex.program import ConicForm, LoadProgram, Terms
from online.operator.supply import Supply
from online.protocol.messages import Headroom, Offer, Verdict


class BatteryValue:
    """The `SwapCost` F(n) = value @ n. The operator works it out alone, with no query to the utility.

    `verified` says whether the utility has approved the load. If it has not, nothing is feasible.
    """

    def __init__(self, value: Floats, stock: Ints, load_mw: Floats, *, verified: bool) -> None:
        self._value, self._load_mw, self._verified = value, load_mw, verified
        # A linear F is the zero function with its slope taken off the prices, and zero is an empty program.
        form, empty = ConicForm(sparse.csc_array((0, 0)), sparse.csc_array((0, len(value))), 0, 0, ()), np.zeros(0)
        dollars, most = float(np.abs(value).max()) or 1.0, 10.0 * (float(stock.sum()) + 1)
        program = LoadProgram(form, empty, "the batteries' values")
        self._zero = ConvexCost(program, Terms(empty, empty, empty), 1.0, dollars, most)

    def load_mw(self, counts: Ints | Floats) -> Floats:
        return self._load_mw

    async def verify(self, counts: Floats) -> Verdict:
        cost = float(self._value @ counts)
        return Verdict(True, cost, cost, self._value) if self._verified else Verdict(False)

    async def fit(self, upper: Ints) -> Headroom:
        return Headroom(upper.astype(float), None)

    async def balance(
        self, price: Floats, anchor: Floats | None, stiffness: Floats | None, upper: Ints | None, total: int | None
    ) -> Offer:
        top = None if upper is None else upper.astype(float)
        return self._with_value(
            self._zero.balance(
                price - self._value, anchor=anchor, stiffness=stiffness, lower=None, upper=top, total=total
            )
        )

    async def relax(
        self, travel_cost: Floats, may_wait: Bools, upper: Ints, total: int, crowding: Floats | None = None
    ) -> Offer:
        top = upper.astype(float)
        return self._with_value(
            self._zero.relax(
                -self._value,
                travel_cost,
                may_wait,
                lower=0 * top,
                upper=top,
                total=total,
                per_ev=1,
                crowding=crowding,
            )
        )

    def _with_value(self, offer: Offer) -> Offer:
        if offer.load is None:
            return offer
        return replace(offer, marginal=self._value, cost=float(self._value @ offer.load))


def fixed_load_supply(
    stock: Ints, load_mw: Floats, value: Floats, curtailed_mw: float = 0.0, *, verified: bool
) -> Supply:
    """A supply at these values. It has no stock unless the utility has verified the load."""
    return Supply(stock * verified, BatteryValue(value, stock, load_mw, verified=verified), curtailed_mw)

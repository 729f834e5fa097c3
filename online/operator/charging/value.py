"""The swap cost where a swap adds no load, as under a plan or a ceiling: it costs the value of its battery."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from online.arrays import Bools, Floats, Ints
from online.convex.cost import ConvexCost
from online.convex.outcome import SolverFailure
from online.convex.program import ConicForm, LoadProgram, Terms
from online.operator.supply import Supply
from online.protocol.messages import Headroom, Offer, Verdict

_PROBLEM = "the batteries' values"
_STIFFEST = 100.0
"""The largest quadratic term that the solver is given. More keeps more digits of the rest, until it fails."""


@dataclass(frozen=True)
class PeakCharge:
    """At each station, every swap after the first `free` raises the month's peak, and so costs `per_swap` more."""

    free: Floats
    per_swap: Floats

    def cost(self, counts: Floats) -> float:
        return float(self.per_swap @ np.maximum(counts - self.free, 0))

    def slope(self, counts: Floats) -> Floats:
        return self.per_swap * (counts >= self.free)


class BatteryValue:
    """The `SwapCost` F(n) = value @ n, plus any peak charge. The operator works it out with no query.

    `load_mw` is the load, or gives it for each n. `verified` says whether the utility has approved that load.
    If it has not, nothing is feasible.
    """

    def __init__(
        self,
        value: Floats,
        stock: Ints,
        load_mw: Floats | Callable[[Ints | Floats], Floats],
        *,
        verified: bool,
        peak: PeakCharge | None = None,
    ) -> None:
        self._value, self._stock, self._load_mw, self._verified = value, stock, load_mw, verified
        self._peak = peak or PeakCharge(0 * value, 0 * value)

    @cached_property
    def _program(self) -> LoadProgram:
        """It has a variable for the excess at each station with a peak charge."""
        charged, stations = np.flatnonzero(self._peak.per_swap), len(self._value)
        each, of_station = sparse.eye_array(len(charged)), sparse.eye_array(stations, format="csr")[charged]
        a, b_load = sparse.vstack([-each, -each], "csc"), sparse.vstack([of_station, 0 * of_station], "csc")
        return LoadProgram(ConicForm(a, b_load, 0, 2 * len(charged), ()), np.zeros(len(charged)), _PROBLEM)

    def _above_linear(self, quadratic: Floats | None) -> ConvexCost:
        """F less its linear part, which is taken off the prices, for a problem that adds this quadratic term.

        The values may be all but zero, so they alone cannot set the unit of cost.
        """
        peak, charged = self._peak, np.flatnonzero(self._peak.per_swap)
        stiffest = 0.0 if quadratic is None else float(quadratic.max())
        dollars = float(max(np.abs(self._value).max(), peak.per_swap.max(), stiffest / _STIFFEST)) or 1.0
        nothing = np.zeros(len(charged))
        terms = Terms(nothing, peak.per_swap[charged] / dollars, np.append(peak.free[charged], nothing))
        return ConvexCost(self._program, terms, 1.0, dollars, 10.0 * (float(self._stock.sum()) + 1))

    def load_mw(self, counts: Ints | Floats) -> Floats:
        return self._load_mw(counts) if callable(self._load_mw) else self._load_mw

    async def verify(self, counts: Floats) -> Verdict:
        cost = float(self._value @ counts) + self._peak.cost(counts)
        return (
            Verdict(True, cost, cost, self._value + self._peak.slope(counts)) if self._verified else Verdict(False)
        )

    async def fit(self, upper: Ints) -> Headroom:
        return Headroom(upper.astype(float), None)

    async def balance(
        self, price: Floats, anchor: Floats | None, stiffness: Floats | None, upper: Ints | None, total: int | None
    ) -> Offer:
        top = None if upper is None else upper.astype(float)
        offer = self._above_linear(stiffness).balance(
            price - self._value, anchor=anchor, stiffness=stiffness, lower=None, upper=top, total=total
        )
        if offer.load is None and (top is None or (total or 0) <= top.sum()):
            raise SolverFailure(f"the solver found {_PROBLEM} infeasible, though the stock is enough")
        return self._with_value(offer)

    async def relax(
        self, travel_cost: Floats, may_wait: Bools, upper: Ints, total: int, crowding: Floats | None = None
    ) -> Offer:
        top = upper.astype(float)
        return self._with_value(
            self._above_linear(crowding).relax(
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
        if offer.load is None or offer.marginal is None:
            return offer
        return replace(
            offer, marginal=self._value + offer.marginal, cost=float(self._value @ offer.load) + offer.cost
        )


def fixed_load_supply(
    stock: Ints, load_mw: Floats, value: Floats, curtailed_mw: float = 0.0, *, verified: bool
) -> Supply:
    """A supply at these values. It has no stock unless the utility has verified the load."""
    return Supply(stock * verified, BatteryValue(value, stock, load_mw, verified=verified), curtailed_mw)

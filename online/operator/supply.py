"""The operator's view of the utility for one interval, counted in swaps where the utility counts in MW.

Sending n EVs to the stations costs F(n): the utility's cost of the load `base_mw + mw_per_swap * n`, plus the
operator's own `surcharge @ n`. Every answer also teaches a plane below F or a limit on n, and both are kept.
"""

from dataclasses import replace

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.operator.assignment.cuts import OptimalityCut
from online.protocol.links import Ask
from online.protocol.messages import Balance, FeasibilityCut, Fit, Joint, Offer, Verdict, Verify


class Supply:
    """The answers' `load` is in swaps here, and their `marginal` in $ a swap."""

    def __init__(
        self,
        ask: Ask,
        time_s: float,
        stock: Ints,
        base_mw: Floats,
        mw_per_swap: float,
        surcharge: Floats | None = None,
    ) -> None:
        self.stock = stock
        self._whole_room = np.full(len(stock), np.inf)
        self.optimality_cuts: list[OptimalityCut] = []
        self.feasibility_cuts: list[FeasibilityCut] = []
        self.curtailed_mw = 0.0
        self._ask, self._time_s = ask, time_s
        self._base_mw, self._mw = base_mw, mw_per_swap
        self._surcharge = np.zeros(len(stock)) if surcharge is None else surcharge
        self._verdicts: dict[bytes, Verdict] = {}

    @property
    def room(self) -> Ints:
        """For each station, the most swaps that its stock and every known limit allow."""
        room: Ints = np.minimum(self.stock, self._whole_room).astype(np.int64)
        return room

    def load_mw(self, counts: Ints | Floats) -> Floats:
        """What the stations may draw if these counts are committed."""
        return self._base_mw + self._mw * counts

    def at_limit(self, counts: Ints) -> Bools:
        """The stations at which one more swap is known to overload the feeder."""
        full = np.zeros(len(counts), bool)
        for limit in self.feasibility_cuts:
            full |= limit.weight @ counts + limit.weight > limit.bound
        return full

    async def verify(self, counts: Ints | Floats) -> Verdict:
        n = np.asarray(counts, float)
        if n.tobytes() not in self._verdicts:
            verdict = await self._ask(Verify(self._time_s, self._base_mw + self._mw * n))
            if verdict.marginal is not None:
                own = float(self._surcharge @ n)
                slope = self._learn_plane(n, verdict.floor + own, verdict.marginal)
                verdict = replace(verdict, cost=verdict.cost + own, floor=verdict.floor + own, marginal=slope)
            else:
                verdict = Verdict(False, limit=self._learn_limit(verdict.limit))
            self._verdicts[n.tobytes()] = verdict
        return self._verdicts[n.tobytes()]

    async def capacity(self, upper: Ints | None = None) -> Floats:
        """Fractional counts, within the stock or `upper`, with the largest total that the feeder carries."""
        top = self._base_mw + self._mw * (self.stock if upper is None else upper)
        headroom = await self._ask(Fit(self._time_s, self._base_mw, top))
        self._learn_limit(headroom.limit)
        return np.zeros(len(top)) if headroom.load is None else (headroom.load - self._base_mw) / self._mw

    async def most(self) -> int:
        """No more swaps than this fit within both the stock and the feeder's limits."""
        fits = (await self.capacity()).sum()
        return int(min(fits, self.room.sum()) + 1e-4)

    async def balance(
        self,
        price: Floats,
        *,
        anchor: Floats | None = None,
        stiffness: Floats | None = None,
        total: int | None = None,
        within_stock: bool = True,
    ) -> Offer:
        """Minimise F(n) - price @ n + (n - anchor) @ stiffness @ (n - anchor) / 2, with `total` swaps in all.

        With `within_stock` off, the utility is told nothing of the stock and may answer beyond it.
        """
        base, mw = self._base_mw, self._mw
        per_mw = (price - self._surcharge) / mw
        offer = await self._ask(
            Balance(
                self._time_s,
                per_mw,
                anchor=None if anchor is None else base + mw * anchor,
                stiffness=None if stiffness is None else stiffness / mw**2,
                lower=base if within_stock else None,
                upper=base + mw * self.room if within_stock else None,
                total=None if total is None else float(base.sum()) + mw * total,
            )
        )
        return self._in_swaps(offer, per_mw)

    async def relax(self, travel_cost: Floats, may_wait: Bools, total: int) -> Offer:
        """The whole convex relaxation, for a method that sees positions."""
        base, mw = self._base_mw, self._mw
        per_mw, top = -self._surcharge / mw, base + mw * self.stock
        query = Joint(self._time_s, base, top, float(base.sum()) + mw * total, per_mw, mw, travel_cost, may_wait)
        return self._in_swaps(await self._ask(query), per_mw)

    def _in_swaps(self, offer: Offer, per_mw: Floats) -> Offer:
        if offer.load is None or offer.marginal is None:
            return offer
        n = (offer.load - self._base_mw) / self._mw
        cost = offer.cost + float(self._surcharge @ n)
        bound = None if offer.bound is None else offer.bound + float(per_mw @ self._base_mw)
        return replace(offer, load=n, marginal=self._learn_plane(n, cost, offer.marginal), cost=cost, bound=bound)

    def _learn_plane(self, n: Floats, cost: float, per_mw: Floats) -> Floats:
        slope = per_mw * self._mw + self._surcharge
        self.optimality_cuts.append(OptimalityCut(cost - float(slope @ n), slope))
        return slope

    def _learn_limit(self, limit: FeasibilityCut | None) -> FeasibilityCut | None:
        if limit is None or (size := float(np.abs(limit.weight).max())) < 1e-4:
            return None
        bound = (limit.bound - float(limit.weight @ self._base_mw)) / self._mw
        self.feasibility_cuts.append(FeasibilityCut(limit.weight / size, bound / size))
        # Swaps are whole, so a limit that allows 3.6 at a station allows 3: a Chvatal-Gomory cut.
        weight, heavy = self.feasibility_cuts[-1].weight, self.feasibility_cuts[-1].weight > 0.1
        room = self.feasibility_cuts[-1].bound - float(np.minimum(weight, 0) @ self.stock)
        whole = np.floor(max(room, 0.0) / weight[heavy] + 1e-4)
        self._whole_room[heavy] = np.minimum(self._whole_room[heavy], whole)
        return self.feasibility_cuts[-1]

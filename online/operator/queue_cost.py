"""The drivers' time at the stations, added to a swap cost."""

from dataclasses import dataclass, replace

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.operator.supply import SwapCost
from online.protocol.messages import Headroom, Offer, Verdict


@dataclass(frozen=True)
class WithQueues:
    """The `SwapCost` F(n) + each @ n + crowding @ n^2 / 2, where F is `cost`.

    `each` is what one EV's wait and swap cost at a station, and `crowding` what each of a batch costs each other.
    """

    cost: SwapCost
    each: Floats
    crowding: Floats

    def load_mw(self, counts: Ints | Floats) -> Floats:
        return self.cost.load_mw(counts)

    async def verify(self, counts: Floats) -> Verdict:
        verdict = await self.cost.verify(counts)
        if verdict.marginal is None:
            return verdict
        added, marginal = self._added(counts), verdict.marginal + self._slope(counts)
        return replace(verdict, cost=verdict.cost + added, floor=verdict.floor + added, marginal=marginal)

    async def fit(self, upper: Ints) -> Headroom:
        return await self.cost.fit(upper)

    async def balance(
        self, price: Floats, anchor: Floats | None, stiffness: Floats | None, upper: Ints | None, total: int | None
    ) -> Offer:
        # About the anchor, the queue's cost is a constant, a slope that comes off the price, and more stiffness.
        anchor = np.zeros(len(price)) if anchor is None else anchor
        slope, stiffer = self._slope(anchor), np.diag(self.crowding) + (0 if stiffness is None else stiffness)
        offer = await self.cost.balance(price - slope, anchor, stiffer, upper, total)
        return self._with_queues(offer, self._added(anchor) - float(slope @ anchor))

    async def relax(
        self, travel_cost: Floats, may_wait: Bools, upper: Ints, total: int, crowding: Floats | None = None
    ) -> Offer:
        crowding = self.crowding + (0 if crowding is None else crowding)
        return self._with_queues(
            await self.cost.relax(travel_cost + self.each, may_wait, upper, total, crowding), 0
        )

    def _added(self, counts: Floats) -> float:
        return float((self.each + self.crowding * counts / 2) @ counts)

    def _slope(self, counts: Floats) -> Floats:
        return self.each + self.crowding * counts

    def _with_queues(self, offer: Offer, constant: float) -> Offer:
        if offer.load is None or offer.marginal is None:
            return offer
        return replace(
            offer,
            cost=offer.cost + self._added(offer.load),
            marginal=offer.marginal + self._slope(offer.load),
            bound=None if offer.bound is None else offer.bound + constant,
        )

"""The swap cost of immediate charging: each swap starts one more charger, whose load the utility prices."""

from dataclasses import dataclass, replace

from online.arrays import Bools, Floats, Ints
from online.protocol.links import Ask
from online.protocol.messages import Balance, FeasibilityCut, Fit, Headroom, Joint, Offer, Verdict, Verify


@dataclass(frozen=True)
class GenerationCost:
    """A `SwapCost` that asks the utility about the load `base_mw + swap_mw * n`, and turns its MW into swaps."""

    ask: Ask
    time_s: float
    base_mw: Floats
    swap_mw: float

    def load_mw(self, counts: Ints | Floats) -> Floats:
        return self.base_mw + self.swap_mw * counts

    async def verify(self, counts: Floats) -> Verdict:
        verdict = await self.ask(Verify(self.time_s, self.load_mw(counts)))
        if verdict.marginal is None:
            return Verdict(False, limit=self._cut_in_swaps(verdict.limit))
        return replace(verdict, marginal=verdict.marginal * self.swap_mw, limit=None)

    async def fit(self, upper: Ints) -> Headroom:
        headroom = await self.ask(Fit(self.time_s, self.base_mw, self.load_mw(upper)))
        counts = None if headroom.load is None else self._swaps(headroom.load)
        return Headroom(counts, self._cut_in_swaps(headroom.limit))

    async def balance(
        self, price: Floats, anchor: Floats | None, stiffness: Floats | None, upper: Ints | None, total: int | None
    ) -> Offer:
        query = Balance(
            self.time_s,
            price / self.swap_mw,
            anchor=None if anchor is None else self.load_mw(anchor),
            stiffness=None if stiffness is None else stiffness / self.swap_mw**2,
            lower=None if upper is None else self.base_mw,
            upper=None if upper is None else self.load_mw(upper),
            total=None if total is None else self._total_mw(total),
        )
        return self._offer_in_swaps(await self.ask(query), query.price)

    async def relax(
        self, travel_cost: Floats, may_wait: Bools, upper: Ints, total: int, crowding: Floats | None = None
    ) -> Offer:
        bounds, no_price = (self.base_mw, self.load_mw(upper), self._total_mw(total)), 0 * self.base_mw
        query = Joint(self.time_s, *bounds, no_price, self.swap_mw, travel_cost, may_wait, crowding)
        return self._offer_in_swaps(await self.ask(query), no_price)

    def _total_mw(self, swaps: int) -> float:
        return float(self.base_mw.sum()) + self.swap_mw * swaps

    def _swaps(self, load_mw: Floats) -> Floats:
        return (load_mw - self.base_mw) / self.swap_mw

    def _cut_in_swaps(self, cut: FeasibilityCut | None) -> FeasibilityCut | None:
        return cut and FeasibilityCut(cut.weight, (cut.bound - float(cut.weight @ self.base_mw)) / self.swap_mw)

    def _offer_in_swaps(self, offer: Offer, price_per_mw: Floats) -> Offer:
        if offer.load is None or offer.marginal is None:
            return offer
        # The utility's objective credits the base load at the price too, and ours does not.
        bound = None if offer.bound is None else offer.bound + float(price_per_mw @ self.base_mw)
        return replace(offer, load=self._swaps(offer.load), marginal=offer.marginal * self.swap_mw, bound=bound)


class UnverifiedLoad(GenerationCost):
    """For an uncoordinated method: swaps add load as usual, but the utility is never asked about it."""

    async def verify(self, counts: Floats) -> Verdict:
        return Verdict(True)

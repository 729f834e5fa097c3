"""What one interval offers a method: the batteries in stock, and what it costs to hand them out.

Sending n EVs to the stations costs F(n). The charging rule decides what F is, and gives it as a `SwapCost`.
Everything here is counted in swaps: an answer's `load` is a number of swaps, and its `marginal` is in $ a swap.
A question that no solver could answer raises `SolverFailure`, and teaches nothing.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Protocol

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.convex.outcome import SolverFailure
from online.operator.assignment.cuts import OptimalityCut
from online.operator.assignment.refusals import guess_limit
from online.protocol.messages import FeasibilityCut, Headroom, Offer, Verdict


class SwapCost(Protocol):
    """F(n), which is infinite where the swaps cannot be supplied."""

    def load_mw(self, counts: Ints | Floats) -> Floats:
        """What the stations may draw if these counts are committed."""

    async def verify(self, counts: Floats) -> Verdict:
        """Whether these counts can be supplied, and at what cost."""

    async def fit(self, upper: Ints) -> Headroom:
        """The fractional counts, up to `upper`, with the largest total that can be supplied."""

    async def balance(
        self, price: Floats, anchor: Floats | None, stiffness: Floats | None, upper: Ints | None, total: int | None
    ) -> Offer:
        """Minimise F(n) - price @ n + (n - anchor) @ stiffness @ (n - anchor) / 2."""

    async def relax(
        self, travel_cost: Floats, may_wait: Bools, upper: Ints, total: int, crowding: Floats | None = None
    ) -> Offer:
        """Minimise F(n) + travel + crowding @ n^2 / 2, over fractional assignments of `total` EVs."""


class Supply:
    """The stock and its cost. Each answer about the cost yields a Benders cut, and all of those are kept."""

    def __init__(self, stock: Ints, cost: SwapCost, curtailed_mw: float = 0.0) -> None:
        self.stock, self.cost = stock, cost
        self.curtailed_mw = curtailed_mw
        """Charging that the stations wanted, and that the feeder cannot carry."""
        self.optimality_cuts: list[OptimalityCut] = []
        self.feasibility_cuts: list[FeasibilityCut] = []
        self.guessed_cuts: list[FeasibilityCut] = []
        """Stand-ins for the limits that the utility did not give. No bound may rest on them."""
        self.failure: str | None = None
        """The first solve that failed in this interval. The interval's decision reports it."""
        self._most_by_cuts = np.full(len(stock), np.inf)
        self._verdicts: dict[bytes, Verdict] = {}

    @property
    def room(self) -> Ints:
        """For each station, the most swaps that its stock and the feasibility cuts allow."""
        room: Ints = np.minimum(self.stock, self._most_by_cuts).astype(np.int64)
        return room

    def with_cost(self, cost: SwapCost, added_slope: Floats) -> "Supply":
        """This supply at a cost that is the same for no swaps, but steeper. What is known of no swaps is kept."""
        supply, no_swaps = Supply(self.stock, cost, self.curtailed_mw), np.zeros(len(self.stock))
        verdict = self._verdicts[no_swaps.tobytes()]
        if verdict.marginal is not None:
            verdict = replace(verdict, marginal=(slope := verdict.marginal + added_slope))
            supply._add_optimality_cut(no_swaps, verdict.floor, slope)
        supply._verdicts[no_swaps.tobytes()], supply.failure = verdict, self.failure
        return supply

    @contextmanager
    def noting_failure(self) -> Iterator[None]:
        """A failed solve ends the block, and is kept for the decision to report."""
        try:
            yield
        except SolverFailure as failure:
            self.failure = self.failure or str(failure)

    def at_limit(self, counts: Ints) -> Bools:
        """The stations at which one more swap is known, or guessed from a refusal, to overload the feeder."""
        full = np.zeros(len(counts), bool)
        for cut in self.feasibility_cuts + self.guessed_cuts:
            full |= cut.weight @ counts + cut.weight > cut.bound
        return full

    async def verify(self, counts: Ints | Floats) -> Verdict:
        """Whether these counts can be supplied, and at what cost. The same counts are asked about only once."""
        n = np.asarray(counts, float)
        if n.tobytes() not in self._verdicts:
            verdict = await self.cost.verify(n)
            if verdict.marginal is not None:
                self._add_optimality_cut(n, verdict.floor, verdict.marginal)
            self._verdicts[n.tobytes()] = replace(verdict, limit=self._add_feasibility_cut(verdict.limit))
        return self._verdicts[n.tobytes()]

    async def guess_limit(self, refused: Ints) -> FeasibilityCut:
        """Search for the limit behind a refusal that came with none, and keep it among the guesses."""
        self.guessed_cuts.append(await guess_limit(self.verify, refused, self.stock))
        return self.guessed_cuts[-1]

    async def capacity(self, upper: Ints | None = None) -> Floats:
        """Fractional counts, within the stock or `upper`, with the largest total that the feeder carries."""
        headroom = await self.cost.fit(self.stock if upper is None else upper)
        if headroom.load is None:
            # A utility that cannot name a failure says this in its place.
            raise SolverFailure("the utility found no load that fits, though it had verified one")
        self._add_feasibility_cut(headroom.limit)
        return headroom.load

    async def most(self) -> int:
        """An upper bound on the number of swaps that fit within both the stock and the feeder's limits."""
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
        upper = self.room if within_stock else None
        return self._learn_from(await self.cost.balance(price, anchor, stiffness, upper, total))

    async def relax(self, travel_cost: Floats, may_wait: Bools, total: int) -> Offer:
        """Solve the whole convex relaxation, for a method that sees positions."""
        return self._learn_from(await self.cost.relax(travel_cost, may_wait, self.stock, total))

    def _learn_from(self, offer: Offer) -> Offer:
        if offer.load is not None and offer.marginal is not None:
            self._add_optimality_cut(offer.load, offer.cost, offer.marginal)
        return offer

    def _add_optimality_cut(self, counts: Floats, cost: float, slope: Floats) -> None:
        self.optimality_cuts.append(OptimalityCut(cost - float(slope @ counts), slope))

    def _add_feasibility_cut(self, cut: FeasibilityCut | None) -> FeasibilityCut | None:
        if (cut := cut and cut.normalised()) is None:
            return None
        self.feasibility_cuts.append(cut)
        # Swaps are whole, so a cut that allows 3.6 at a station allows 3. This is Chvatal-Gomory rounding.
        # It is done only at the stations that weigh enough in the cut for the division to be accurate.
        bounded, room = cut.weight > 0.1, cut.bound - float(np.minimum(cut.weight, 0) @ self.stock)
        whole = np.floor(max(room, 0.0) / cut.weight[bounded] + 1e-4)
        self._most_by_cuts[bounded] = np.minimum(self._most_by_cuts[bounded], whole)
        return cut

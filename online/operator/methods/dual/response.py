"""How demand would answer new prices, and the price step that follows.

The model is a crowd of guessed EVs, each of which splits itself softly among its cheapest choices. It is
anchored to the real answers, so that only the change in demand is ever modelled:

    n(p) = counts of the newest answers + model(p) - model(the prices that those answers belong to).

Its Jacobian is -L, for a weighted graph Laplacian L over the stations. With the utility we then solve

    minimise F(n) - p.n + (n - n(p))' L^-1 (n - n(p)) / 2   over 0 <= n <= stock,

and move the prices by L^-1 (n(p) - n). That is a proximal Newton step on the dual, with no step size to tune.
"""

from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Floats
from online.operator.assignment.admission import Admission
from online.operator.methods.dual.belief import Belief
from online.operator.supply import Supply

_MIN_GUESSES = 800
"""Fewest guesses in the model. More make it less noisy, and each round slower."""
_GUESSES_PER_STATION = 40
"""Guesses for each open station, if that exceeds `_MIN_GUESSES`. More are again less noisy, and slower."""
_SAMPLED_ABOVE = 2
"""A fleet is sampled if one guess stands for more EVs than this. Its model is then blurred, and gets one Newton
step a round. Raising it models larger fleets in detail, which is slower and may fit noise."""
_SOFTNESS = 0.1
"""Softmax temperature of a guess, as a share of its uncertainty. More smooths the steps, and biases them."""
_BLUR = 0.05
"""Least uncertainty of a guess, as a share of the last price move. More keeps Newton steps from stalling on the
model's kinks, and hides the detail that the last rounds need."""
_SAMPLED_BLUR = 0.3
"""`_BLUR` for a sampled fleet, for each EV that a guess stands for. More hides sampling noise, and real detail."""
_MIN_ELASTICITY = 0.1
"""EVs moved by a price change of one trip cost, added to L to keep it invertible. More damps the prices of
stations where no EV is near a tie, and so settles them more slowly."""
_NEWTON_STEPS = 4
"""Most Newton steps in a round. More solve the model more exactly, at one query to the utility each."""
_RESIDUAL_EVS = 0.2
"""Newton steps stop once no station misses its target by more EVs than this, plus `_RESIDUAL_SHARE` of the miss
before the step. Raising it saves queries, and may cost rounds."""
_RESIDUAL_SHARE = 0.25
"""The relative part of that stopping test. Raising it also saves queries, and may cost rounds."""
_TRUST_RADIUS = 2
"""Trust-region radius, in trip costs. A larger one reaches distant prices sooner, and can run away: far from the
answers, the model may show an excess demand that no price would remove."""
_SAMPLED_TRUST_RADIUS = 50
"""`_TRUST_RADIUS` for a sampled fleet, larger as it takes one step a round. More is quicker, and can run away."""
_WIDE_SPREAD = 12
"""Prices that differ by more trip costs than this may move together again beyond the trust region. Raising it
trusts the model less, and slows the recovery after an interval at a grid limit."""
_OVERSHOOT = 0.5
"""The line search accepts a final slope down to minus this share of the first. More takes longer steps, which
may oscillate."""
_UNDERSHOOT = 0.3
"""A shortened step may keep up to this share of the first slope. More ends the search sooner, on shorter steps."""


class DemandModel:
    """The demand n(p) of one round. Prices and counts have one entry a station, and a last one for waiting."""

    def __init__(
        self, belief: Belief, admission: Admission, is_open: Bools, rng: np.random.Generator, last_move: float
    ) -> None:
        self.is_open, evidence = is_open, belief.evidence
        trip_cost = self.trip_cost = belief.trip_cost
        evs, may_wait = np.flatnonzero(admission.active), admission.may_wait
        wanted = max(_MIN_GUESSES, _GUESSES_PER_STATION * int(is_open.sum()))
        # A small fleet is guessed many times over. Of a large one, we take an even spread from each station.
        if len(evs) <= wanted:
            sample = np.repeat(evs, wanted // len(evs))
        else:
            spread = ((np.arange(wanted) + rng.random()) * len(evs) / wanted).astype(np.int64)
            sample = evs[np.argsort(evidence.choice[evs].astype(np.int16), kind="stable")[spread]]
        self._weight = len(evs) / len(sample)
        sampled = self._weight > _SAMPLED_ABOVE
        self.newton_steps = 1 if sampled else _NEWTON_STEPS
        self.trust_radius = trip_cost * (_SAMPLED_TRUST_RADIUS if sampled else _TRUST_RADIUS)
        least_width = max(last_move * (_SAMPLED_BLUR * self._weight if sampled else _BLUR), 1e-6 * trip_cost)
        cost, width = belief.guess(sample, rng)
        cost[-1, ~may_wait[sample]] = np.inf
        cost = cost[is_open]
        # An EV that is guessed to reach nothing open must still go somewhere.
        cost[:, np.isinf(cost).all(axis=0)] = 0
        self._sharpness = 1 / (_SOFTNESS * np.clip(width, min(least_width, trip_cost), trip_cost))
        self._cost = cost * self._sharpness

        # Anchor the model to the newest answers that are still on offer and whose prices are known.
        usable = is_open[evidence.choice] & (may_wait | (evidence.choice < evidence.stations))
        usable &= ~np.isnan(evidence.offers[:, 0])[evidence.offer]
        # An EV that has named three or more columns is on a tie, so its last choice does not predict its next.
        usable &= sampled | (evidence.named <= 2)
        counted = np.bincount(evidence.choice[evs[usable[evs]]], minlength=len(is_open))[is_open]
        answered = np.where(usable[sample], evidence.offers.T[is_open][:, evidence.offer[sample]], 0)
        modelled = self._shares(answered) @ usable[sample].astype(float)
        self._anchor = counted - modelled * counted.sum() / max(modelled.sum(), 1e-9)

    def demand(self, price: Floats) -> Floats:
        """n(p). Both `price` and the result cover the open columns only."""
        demand: Floats = self._anchor + self._weight * self._shares(price[:, None]).sum(axis=1)
        return demand

    def linearise(self, price: Floats) -> tuple[Floats, Floats]:
        """n(p) and the Laplacian L, over the open columns."""
        shares = self._shares(price[:, None])
        links = self._weight * (shares * self._sharpness) @ shares.T
        return self._anchor + self._weight * shares.sum(axis=1), np.diag(links.sum(axis=1)) - links

    def _shares(self, price: Floats) -> Floats:
        """Open column by guess: the softmax of minus its cost plus price."""
        total = self._cost + price * self._sharpness
        total -= total.min(axis=0)
        np.minimum(total, 50, out=total)  # far smaller shares would be denormal, which is slow
        shares: Floats = np.exp(np.negative(total, out=total), out=total)
        shares /= shares.sum(axis=0)
        return shares


@dataclass(frozen=True)
class PriceStep:
    price: Floats
    """The prices to broadcast."""
    clearing: Floats
    """The prices at which the utility would choose `counts`. They differ from `price` if the step was damped."""
    counts: Floats
    marginal: Floats
    """The marginal cost of a swap at each station, at `counts`."""


async def price_step(model: DemandModel, supply: Supply, price: Floats, total: int) -> PriceStep | None:
    """Take Newton steps on the model, from `price`. None if the feeder cannot carry `total` swaps."""
    is_open = model.is_open
    stocked, waiting = is_open[:-1], bool(is_open[-1])
    size = int(stocked.sum())
    price, step = price.copy(), None
    for _ in range(model.newton_steps):
        demand, laplacian = model.linearise(price[is_open])
        elasticity = laplacian[:size, :size] + _MIN_ELASTICITY / model.trip_cost * np.eye(size)
        # The price of waiting stays put. If no EV may wait, the fixed total makes the mean price stay put.
        if not waiting:
            elasticity += np.trace(elasticity) / size**2
        anchor, stiffness = np.zeros(len(stocked)), np.zeros((len(stocked),) * 2)
        anchor[stocked], stiffness[np.ix_(stocked, stocked)] = demand[:size], np.linalg.inv(elasticity)
        offer = await supply.balance(price[:-1] * stocked, anchor=anchor, stiffness=stiffness, total=total)
        if offer.load is None or offer.marginal is None:
            return step
        move = np.append(stiffness @ (anchor - offer.load), 0.0)
        target = np.append(offer.load, demand.sum() - total)[is_open]
        longest = _trusted_length(price[:-1][stocked], offer.marginal[stocked], move[is_open], model)
        length, missed = _step_length(model, price[is_open], move[is_open], longest, demand, target)
        clearing, price = price + move, price + length * move
        step = PriceStep(price, clearing, offer.load, offer.marginal)
        if length == 1 and missed <= _RESIDUAL_EVS + _RESIDUAL_SHARE * np.abs(demand - target).max():
            break
    return step


def _trusted_length(price: Floats, marginal: Floats, move: Floats, model: DemandModel) -> float:
    """The share of `move` that lies within the trust region. `move` may end with an entry for waiting."""
    reach, spreads = float(np.ptp(move)), (price, price - marginal)
    if max(np.ptp(spread) for spread in spreads) > _WIDE_SPREAD * model.trip_cost:
        # A move towards equal prices, or towards marginal costs, cannot run away. Only added spread counts.
        reach = min(float(np.ptp(spread + move[: len(price)]) - np.ptp(spread)) for spread in spreads)
    return model.trust_radius / max(reach, model.trust_radius)


def _step_length(
    model: DemandModel, price: Floats, move: Floats, longest: float, demand: Floats, target: Floats
) -> tuple[float, float]:
    """Line search: the share of `move` to take, and the most by which a station then misses its target.

    The dual's slope along the move is at least (demand - target) @ move, and the search aims to zero that.
    """
    first_slope = float((demand - target) @ move)
    low, high, length = 0.0, longest, longest
    for _ in range(12):
        excess = model.demand(price + length * move) - target
        slope = float(excess @ move)
        not_too_long = slope >= -_OVERSHOOT * first_slope - 1e-12 * model.trip_cost
        if not_too_long and (length == longest or slope <= _UNDERSHOOT * first_slope):
            break
        low, high = (length, high) if slope > 0 else (low, length)
        length = (low + high) / 2 if low else high / 3
    return length, float(np.abs(excess).max())

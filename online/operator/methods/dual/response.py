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
from online.operator.methods.dual.evidence import Evidence
from online.operator.supply import Supply

_GUESSES_PER_STATION = 40
_LEAST_GUESSES = 800
_SOFTNESS = 0.1
"""Of a guess's choice, as a share of the uncertainty in it."""
_BLUR, _SAMPLE_BLUR = 0.05, 0.3
"""Of the last price move: the model is no sharper than this, or Newton steps would stall on its kinks."""
_LEAST_ELASTICITY = 0.1
"""In EVs moved by a price change as large as a typical trip. It keeps L invertible."""
_NEWTON_STEPS = 4
_NEAR_EVS, _NEAR_SHARE = 0.2, 0.25
"""A step is the last if no station then misses its target by more than this, plus this share of the first miss."""
_LONGEST_MOVE, _LONGEST_ONLY_MOVE, _FAR = 2, 50, 12
"""In typical trips. Far from the answers, the model can show an excess that no price would remove.
A round with one step must go further in it: the whole move shrinks with its widest station."""
_OVERSHOOT = 0.5
"""A step is cut short if the slope at its end is more negative than this share of the slope at its start."""


class Response:
    """Prices and counts have one entry a station, and a last one for waiting."""

    def __init__(
        self,
        evidence: Evidence,
        belief: Belief,
        admission: Admission,
        is_open: Bools,
        rng: np.random.Generator,
        moved: float,
    ) -> None:
        """`moved` is the size of the last change in prices."""
        self.is_open, self.scale = is_open, belief.scale
        evs, may_wait = np.flatnonzero(admission.active), admission.may_wait
        wanted = max(_LEAST_GUESSES, _GUESSES_PER_STATION * int(is_open.sum()))
        # A small fleet is guessed many times over. Of a large one, we take an even spread from each station.
        if len(evs) <= wanted:
            sample = np.repeat(evs, wanted // len(evs))
        else:
            spread = ((np.arange(wanted) + rng.random()) * len(evs) / wanted).astype(np.int64)
            sample = evs[np.argsort(evidence.choice[evs].astype(np.int16), kind="stable")[spread]]
        self._weight = len(evs) / len(sample)
        # Where one guess stands for several EVs, the model's fine detail is noise: blur it, and take one step.
        sampled = self._weight > 2
        self.newton_steps = 1 if sampled else _NEWTON_STEPS
        self.longest_move = belief.scale * (_LONGEST_ONLY_MOVE if sampled else _LONGEST_MOVE)
        least_width = max(moved * (_SAMPLE_BLUR * self._weight if sampled else _BLUR), 1e-6 * belief.scale)
        guesses = belief.guess(sample, rng)
        guesses.cost[-1, ~may_wait[sample]] = np.inf
        cost = guesses.cost[is_open]
        # An EV that is guessed to reach nothing open must still go somewhere.
        cost[:, np.isinf(cost).all(axis=0)] = 0
        self._sharpness = 1 / (_SOFTNESS * np.clip(guesses.width, min(least_width, belief.scale), belief.scale))
        self._cost = cost * self._sharpness

        usable = is_open[evidence.choice] & (may_wait | (evidence.choice < evidence.stations))
        usable &= ~np.isnan(evidence.offers[:, 0])[evidence.offer]
        # An EV that has named three or more sits on a tie. Its last choice is chance, and no guide to the next.
        usable &= sampled | (evidence.named <= 2)
        counted = np.bincount(evidence.choice[evs[usable[evs]]], minlength=len(is_open))[is_open]
        then = np.where(usable[sample], evidence.offers.T[is_open][:, evidence.offer[sample]], 0)
        modelled = self._shares(then) @ usable[sample].astype(float)
        self._anchor = counted - modelled * counted.sum() / max(modelled.sum(), 1e-9)

    def demand(self, price: Floats) -> Floats:
        """At the open columns alone, as is `price`."""
        demand: Floats = self._anchor + self._weight * self._shares(price[:, None]).sum(axis=1)
        return demand

    def linearise(self, price: Floats) -> tuple[Floats, Floats]:
        shares = self._shares(price[:, None])
        links = self._weight * (shares * self._sharpness) @ shares.T
        return self._anchor + self._weight * shares.sum(axis=1), np.diag(links.sum(axis=1)) - links

    def _shares(self, price: Floats) -> Floats:
        total = self._cost + price * self._sharpness
        total -= total.min(axis=0)
        np.minimum(total, 50, out=total)  # far smaller shares would be denormal, which is slow
        shares: Floats = np.exp(np.negative(total, out=total), out=total)
        shares /= shares.sum(axis=0)
        return shares


@dataclass(frozen=True)
class Step:
    price: Floats
    """To broadcast."""
    clearing: Floats
    """The prices at which the utility would choose `counts`. They differ from `price` if the step was damped."""
    counts: Floats
    marginal: Floats


async def step(response: Response, supply: Supply, price: Floats, total: int) -> Step | None:
    """Newton steps on the model, from `price`. None if the feeder cannot carry `total` swaps."""
    is_open = response.is_open
    stocked, waiting = is_open[:-1], bool(is_open[-1])
    size = int(stocked.sum())
    price, found = price.copy(), None
    for _ in range(response.newton_steps):
        demand, laplacian = response.linearise(price[is_open])
        # The price of waiting stays put. If no EV may wait, the fixed total makes the mean price stay put.
        least = _LEAST_ELASTICITY / response.scale
        elasticity = laplacian[:size, :size] + least * np.eye(size)
        if not waiting:
            elasticity += np.trace(elasticity) / size**2
        anchor, stiffness = np.zeros(len(stocked)), np.zeros((len(stocked),) * 2)
        anchor[stocked], stiffness[np.ix_(stocked, stocked)] = demand[:size], np.linalg.inv(elasticity)
        offer = await supply.balance(price[:-1] * stocked, anchor=anchor, stiffness=stiffness, total=total)
        if offer.load is None or offer.marginal is None:
            return found
        move = np.append(stiffness @ (anchor - offer.load), 0.0)
        target = np.append(offer.load, demand.sum() - total)[is_open]
        longest = _longest(price[:-1][stocked], offer.marginal[stocked], move[is_open], response)
        length, missed = _step_length(response, price[is_open], move[is_open], longest, demand, target)
        clearing, price = price + move, price + length * move
        found = Step(price, clearing, offer.load, offer.marginal)
        if length == 1 and missed <= _NEAR_EVS + _NEAR_SHARE * np.abs(demand - target).max():
            break
    return found


def _longest(price: Floats, marginal: Floats, move: Floats, response: Response) -> float:
    """The share of the move that we trust. `move` may end with an entry for waiting."""
    reach, spreads = float(np.ptp(move)), (price, price - marginal)
    if max(np.ptp(spread) for spread in spreads) > _FAR * response.scale:
        # As after an interval at a grid limit. Going back towards equal prices, or the utility's, is no runaway.
        reach = min(float(np.ptp(spread + move[: len(price)]) - np.ptp(spread)) for spread in spreads)
    return response.longest_move / max(reach, response.longest_move)


def _step_length(
    response: Response, price: Floats, move: Floats, longest: float, demand: Floats, target: Floats
) -> tuple[float, float]:
    """How much of the move to take, and the most by which a station then misses its target.

    The dual's slope along the move is at least (demand - target) @ move, so it still rises where that is zero.
    """
    rise = float((demand - target) @ move)
    low, high, length = 0.0, longest, longest
    for _ in range(12):
        excess = response.demand(price + length * move) - target
        slope = float(excess @ move)
        if slope >= -_OVERSHOOT * rise - 1e-12 * response.scale and (length == longest or slope <= 0.3 * rise):
            break
        low, high = (length, high) if slope > 0 else (low, length)
        length = (low + high) / 2 if low else high / 3
    return length, float(np.abs(excess).max())

"""How readily EVs leave one station for another as its price rises: a prior from geometry, then learned.

By the triangle inequality, an EV at station j leaves for k at the latest when p_j - p_k reaches the cost d_jk of
driving between them. It leaves sooner by its detour, which the prior takes as exponential on the scale of the
stations' spacing. Real EVs differ: a station may be hidden behind another, or a crowd may sit on a boundary. So
each pair's hazard is scaled by the decayed ratio of the switches seen to the switches that the prior expected.
"""

import numpy as np

from online.arrays import Floats, Ints

OUT_OF_RANGE_CHANCE = 0.02
"""Prior chance that a station not yet named is out of range. Raising it suits fleets with short ranges, and
underrates how many EVs a price can move in other fleets."""
_MEAN_DETOUR = 0.5
"""Prior mean detour, as a share of the distance to neighbouring stations. It also sets `Belief.trip_cost`.
Raising it allows longer price moves, and blurs the demand model."""
_SWITCH_MEMORY = 0.6
"""Share of the switches counted that is kept each round. More averages out noise, and follows change later."""
_PRIOR_SWITCHES = 2.0
"""Weight of the prior, in switches. More resists a few chance switches, and notices a real crowd later."""


class Hazard:
    """`factor[j, k]` scales the prior hazard from j to k. The last index is waiting, whose factor stays 1."""

    def __init__(self, spacing: Floats, cost_per_km: float) -> None:
        # A station's neighbours are the three nearest that are not on the same site.
        apart = np.sort(np.where(spacing > 1e-6 * spacing.max(), spacing, np.inf), axis=1)[:, :3]
        near = np.where(np.isfinite(apart), apart, 0).sum(axis=1) / np.maximum(np.isfinite(apart).sum(axis=1), 1)
        near = np.where(near > 0, near, cost_per_km or 1e-3)  # a lone site has no spacing to go by
        self.detour = _MEAN_DETOUR * np.append(near, near.mean())
        self.factor = np.ones((len(spacing) + 1,) * 2)
        self._spacing = spacing
        self._seen, self._expected = np.zeros_like(spacing), np.zeros_like(spacing)
        self._cumulative: dict[int, Floats] = {}

    def observe(self, offers: Floats, before: Ints, was: Ints, offer: int, now: Ints) -> None:
        """Count the switches of EVs that chose `was` under offer `before`, then `now` under `offer`."""
        n = len(self._spacing)
        is_open = np.isfinite(offers[:, :n])
        # An EV whose station has closed did not leave it for the price.
        usable = (was < n) & (now < n) & (is_open[offer] & is_open).take(before * n + was, mode="clip")
        before, was, now = before[usable], was[usable], now[usable]
        self._seen += np.bincount(was * n + now, minlength=n * n).reshape(n, n)
        groups = np.bincount(before * n + was, minlength=len(offers) * n).reshape(-1, n)
        for earlier in np.flatnonzero(groups.any(axis=1)).tolist():
            rise = np.maximum(self._prior_at(offers, offer) - self._prior_at(offers, earlier), 0)
            self._expected += groups[earlier][:, None] * -np.expm1(-np.nan_to_num(rise))

    def update(self) -> None:
        """Estimate `factor` again, and let the counts decay. Call it once a round."""
        seen, expected, prior = self._seen, self._expected, _PRIOR_SWITCHES
        np.fill_diagonal(seen, 0)
        # Most pairs expect too few switches to be judged alone, so they start from the pooled ratio of such pairs.
        weight = prior / (prior + expected)
        pooled = ((seen * weight).sum() + prior) / ((expected * weight).sum() + prior)
        self.factor[:-1, :-1] = np.clip((seen + prior * min(pooled, 1.0)) / (expected + prior), 0.02, 20)
        seen *= _SWITCH_MEMORY
        expected *= _SWITCH_MEMORY

    def _prior_at(self, offers: Floats, offer: int) -> Floats:
        """The prior's cumulative hazard, from station j to station k, under one offer."""
        if offer not in self._cumulative:
            price = np.where(np.isfinite(offers[offer, :-1]), offers[offer, :-1], np.nan)
            slack = np.maximum(self._spacing - (price[:, None] - price), 0)
            self._cumulative[offer] = -np.log(OUT_OF_RANGE_CHANCE - np.expm1(-slack / self.detour[:-1, None]))
        return self._cumulative[offer]

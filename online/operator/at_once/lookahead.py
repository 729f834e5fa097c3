"""A premium on the batteries of a station that is going to run short, which steers EVs away before it is empty.

Over a time t a station can hand out S(t) batteries: those that are free now, and those that its power ceiling lets
it fill. Requests N(t) come at their recent rate. If one more battery is taken now, the share

    E[max(N(t) - S(t) + 1, 0)] / (E[N(t)] + 1)

of the station's EVs must go elsewhere. The cheapest to send away are those nearest a boundary, and their detours
are spread about evenly up to the distance to the next station. So the premium rises with the largest such share,
over the time until the battery that the EV leaves is full. It stays below the cost of that distance, which is the
most that keeping a battery can save. This is a bid price. A feeder that cannot recharge a station lowers S(t) and
lengthens that time, and so raises the premium.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from online.arrays import Bools, Floats, Ints
from online.protocol.messages import StationReport

_STRENGTH = 3.0
"""The premium's first slope against that share. More trades long detours later for more short ones now."""
_NEIGHBOURS = 3
"""The next station may be as short as this one, so the distance to it is taken as the mean of this many."""
_MEMORY_S = 1800.0
"""The time constant of the rate of requests. A shorter one follows a rush sooner, and is noisier."""
_PRIOR_REQUESTS = 4
"""The stations' shares start as if so many requests had been spread evenly. More steers less on thin evidence."""
_SURGE, _SURGE_FLOOR = 3, 8
"""A minute adds to the rate at most this many times the usual requests, plus this many, so that one burst is not
taken for a lasting rush. More follows a real one sooner."""
_RATE_ERROR = 0.2
"""The relative error of that rate. A larger one starts to steer earlier."""
_LONGEST_HORIZON_S = 7200.0
"""Today's rate says little of the demand after this. A longer horizon steers earlier, and more often in vain."""
_TIMES = np.array([1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])
"""The times at which a shortage is looked for, as shares of the horizon."""
_STEADY_S = 10.0
"""With no new request, report or commit, a premium is kept for this long. It changes over tens of minutes."""


@dataclass(frozen=True)
class Chargers:
    count: Ints
    kw: float
    efficiency: float
    returned_kwh: float
    """What a returned battery usually lacks."""


def neighbour_km(spacing_km: Floats) -> Floats:
    """The mean distance from each station to its nearest few. A lone station has nowhere to send an EV, so 0."""
    nearest_km = np.sort(spacing_km, axis=1)[:, 1 : 1 + _NEIGHBOURS]
    mean_km: Floats = nearest_km.sum(axis=1) / max(nearest_km.shape[1], 1)
    return mean_km


class Lookahead:
    """`neighbour_cost` is the cost of driving from each station to the next."""

    def __init__(self, chargers: Chargers, neighbour_cost: Floats) -> None:
        self._chargers, self._neighbour_cost = chargers, neighbour_cost
        self._recent, self._counted_s = np.zeros(len(neighbour_cost)), 0.0
        self._minute_ends_s = self._allowance = 0.0
        self._full_s: list[Floats] = []
        self._refill_s, self._first_full_s = np.zeros(len(neighbour_cost)), np.full(len(neighbour_cost), np.inf)
        self._premium, self._premium_for, self._premium_until_s = 0 * neighbour_cost, b"", 0.0

    def demand_behind(self, first_choices: Ints, free: Bools) -> Floats:
        """These requests by the station that they wanted. An empty one is taken to have kept its share."""
        unseen = np.where(free, 0, _shares(self._recent))
        wanted: Floats = first_choices * (1 - unseen.sum()) + first_choices.sum() * unseen
        return wanted

    def count(self, first_choices: Ints | Floats, now_s: float) -> None:
        """Count new requests, by the station that they wanted."""
        if now_s >= self._minute_ends_s:
            self._minute_ends_s = now_s + 60
            self._allowance = _SURGE_FLOOR + _SURGE * 60 * float(self._rate_per_s(now_s).sum())
        counted = min(float(first_choices.sum()), self._allowance)
        self._allowance -= counted
        self._recent = self._decayed(now_s) + first_choices * counted / max(first_choices.sum(), 1)
        self._counted_s, self._premium_until_s = now_s, 0.0

    def take_report(self, report: StationReport, load_mw: Floats, now_s: float) -> None:
        """Work out when each depleted battery will be full, if the ceilings stay as they are."""
        chargers = self._chargers
        battery_kw = chargers.kw * chargers.efficiency
        station_kw = np.minimum(1000 * load_mw / chargers.kw, chargers.count) * battery_kw
        self._full_s, self._premium_until_s = [], 0.0
        for j, (lacking_kwh, kw) in enumerate(zip(report.lacking_kwh, station_kw.tolist(), strict=False)):
            # The fullest go first. Each needs its own time on a charger, and power for all before it.
            lacking_kwh = np.append(lacking_kwh, chargers.returned_kwh)
            hours = np.maximum(lacking_kwh / battery_kw, lacking_kwh.cumsum() / max(kw, 1e-9))
            self._full_s.append(now_s + 3600 * hours[:-1])
            self._refill_s[j] = 3600 * hours[-1]
            self._first_full_s[j] = now_s + 3600 * hours[0] if len(hours) > 1 else np.inf

    def next_full_s(self, stations: Bools) -> float:
        """When the next battery will be full at any of these stations."""
        return float(self._first_full_s[stations].min(initial=np.inf))

    def premium(self, available: Ints, now_s: float) -> Floats:
        if now_s >= self._premium_until_s or available.tobytes() != self._premium_for:
            self._premium = self._bid_price(available, now_s)
            self._premium_for, self._premium_until_s = available.tobytes(), now_s + _STEADY_S
        return self._premium

    def _bid_price(self, available: Ints, now_s: float) -> Floats:
        horizon_s = np.minimum(self._refill_s, _LONGEST_HORIZON_S)
        ahead_s = horizon_s[:, None] * _TIMES
        supply = np.zeros(ahead_s.shape) + available[:, None]
        if self._full_s:
            supply += [
                full_s.searchsorted(at_s, "right")
                for full_s, at_s in zip(self._full_s, now_s + ahead_s, strict=True)
            ]
        demand = self._rate_per_s(now_s)[:, None] * ahead_s
        spread = np.sqrt(demand + (_RATE_ERROR * demand) ** 2) + 1e-9
        z = (demand - supply + 1) / spread
        short = spread * (z * ndtr(z) + np.exp(-np.minimum(z * z / 2, 100)) / np.sqrt(2 * np.pi))
        premium: Floats = self._neighbour_cost * -np.expm1(-_STRENGTH * (short / (demand + 1)).max(axis=1))
        return premium

    def _rate_per_s(self, now_s: float) -> Floats:
        recent = self._decayed(now_s)
        return _shares(recent) * float(recent.sum()) / _MEMORY_S

    def _decayed(self, now_s: float) -> Floats:
        recent: Floats = self._recent * np.exp(-(now_s - self._counted_s) / _MEMORY_S)
        return recent


def _shares(requests: Floats) -> Floats:
    """Each station's share of these requests, drawn toward an even one while they are few."""
    return (requests + _PRIOR_REQUESTS / len(requests)) / (float(requests.sum()) + _PRIOR_REQUESTS)

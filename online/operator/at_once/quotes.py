"""Quotes: the prices of the moment, and how far they have drifted from those that an EV chose under."""

from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.operator.policy import Policy
from online.protocol.clock import now_s
from online.protocol.messages import FLAT, Posting, Prices, Queues

_MARGIN = 0.15
"""The posted margin, in drives to the next station. A wider one lasts longer, but fewer EVs can vouch for it."""
_TOLERANCE = 0.01
"""Drift below this is ignored, in the same unit. More saves messages, and lets an EV go to a worse station."""
_ARRIVALS = np.array([0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0])
"""Two quotes' queues are compared at these times from now, in usual drives."""
_KEPT = 64
"""The latest quotes that are remembered. An EV that answered an older one is asked again."""
_ROUNDS_AN_INTERVAL = 2**24


@dataclass(frozen=True)
class Quote:
    """What an EV pays at each station beside its drive. Only those that are `free` have a battery for it."""

    price: Floats
    free: Bools
    queues: Queues | None = None

    @property
    def has_queues(self) -> bool:
        return self.queues is not None and len(self.queues.station) > 0


class QuoteBook:
    """The quotes that have gone out. Each takes a round of its interval, and so has a number that only rises."""

    def __init__(self, policy: Policy, usual_drive_s: float, trip_cost: float) -> None:
        stations = len(policy.spacing_km)
        self.interval = self.round = 0
        self._policy, self._usual_drive_s = policy, usual_drive_s
        self._most_extra_cost = policy.extra_cost_bound.max()
        self.margin, self._tolerance = _MARGIN * trip_cost, _TOLERANCE * trip_cost
        self._flat = Quote(np.zeros(stations), np.ones(stations, bool))
        self._sent: dict[int, tuple[Quote, Floats]] = {}
        self._posted: Quote | None = None

    def begin(self, interval: int) -> None:
        self.interval, self.round, self._posted = interval, 0, None

    def skip_to(self, elapsed_s: float) -> None:
        """Pass over every number that an earlier coordinator can have used so far into this interval."""
        self.round = min(int(1000 * elapsed_s), _ROUNDS_AN_INTERVAL // 2)

    @property
    def last_free(self) -> Bools:
        """The stations that new requests have been told have a free battery."""
        return (self._posted or self._flat).free

    @staticmethod
    def number(interval: Ints | int, round_: Ints | int) -> Ints:
        return np.add(np.multiply(interval, _ROUNDS_AN_INTERVAL), round_)

    def get(self, number: int) -> Quote | None:
        return self._flat if number == FLAT else self._sent.get(number, (None,))[0]

    def plain_prices(self) -> dict[int, Floats]:
        """The prices as EVs heard them, by number. A choice that weighed queues says nothing of travel alone."""
        return {number: price for number, (quote, price) in self._sent.items() if not quote.has_queues}

    def posting(self, quote: Quote) -> Posting | None:
        """The quote as a posting, or None if every choice that was made under the last posting still stands."""
        last = self._posted
        if (
            last
            and (last.free == quote.free).all()
            and self._drift(quote, last)[quote.free].max(initial=0) <= self._tolerance
        ):
            return None
        # A station with no free battery is made so dear that only an EV that reaches no other chooses it.
        policy, wait_s = self._policy, quote.queues.until_s.max(initial=now_s()) - now_s() if quote.queues else 0
        dearest = quote.price.max() + 2 * (self._most_extra_cost + policy.time_cost_per_s * wait_s)
        self._posted, price = quote, np.where(quote.free, quote.price, dearest + 1e-6)
        return Posting(self._keep(quote, price), price, self.margin, quote.queues)

    def prices(self, quote: Quote, request: Ints) -> Prices:
        """The quote as a round for these requests, in which the stations with no free battery are closed."""
        self._keep(quote, price := np.where(quote.free, quote.price, np.inf))
        return Prices(self.interval, self.round, price, 0.0, request, np.zeros(len(request), bool), quote.queues)

    def stands(self, quote: Quote, number: Ints, choice: Ints, margin: Floats) -> Bools:
        """Whether each choice, made under the quote with that number and firm by `margin`, stands at this one."""
        drift = np.full(len(number), np.inf)
        for each in np.unique(number).tolist():
            if earlier := self.get(each):
                drift[number == each] = self._drift(quote, earlier)[choice[number == each]]
        return drift <= margin + self._tolerance

    def _keep(self, quote: Quote, price: Floats) -> int:
        self.round += 1
        self._sent[number := int(self.number(self.interval, self.round))] = quote, price
        if len(self._sent) > _KEPT:
            del self._sent[next(iter(self._sent))]
        return number

    def _drift(self, quote: Quote, earlier: Quote) -> Floats:
        """For each station, the most by which it can have become dearer than some other since the earlier quote.

        It is infinite at a station with no free battery, and at every station if one has gained its first.
        """
        if (quote.free & ~earlier.free).any():
            return np.full(len(quote.price), np.inf)
        change = (quote.price - earlier.price)[None]
        for sign, each in ((1, quote), (-1, earlier)):
            if each.queues and each.has_queues:
                arrives_s = np.zeros(len(quote.price)) + now_s() + self._usual_drive_s * _ARRIVALS[:, None]
                change = change + sign * self._policy.time_cost_per_s * each.queues.wait_s(arrives_s)
        least = np.where(quote.free, change.min(axis=0), np.inf)
        # A station is compared with the one that has fallen most, or with the runner-up if that is itself.
        lowest, second = np.partition(np.append(least, np.inf), 1)[:2]
        return np.where(quote.free, change.max(axis=0) - np.where(least == lowest, second, lowest), np.inf)

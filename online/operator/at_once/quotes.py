"""The prices of the moment, and whether a choice that was made at earlier ones still stands."""

from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Floats
from online.protocol.messages import Queues

_ARRIVALS = np.array([0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0])
"""Two quotes' queues are compared at these times from now, in usual drives."""


@dataclass(frozen=True)
class Quote:
    """What an EV pays at each station, beside its drive."""

    price: Floats
    free: Bools
    """The stations that have a free battery."""
    queues: Queues | None

    @classmethod
    def flat(cls, stations: int) -> "Quote":
        """What an EV assumes if it has heard no posting."""
        return cls(np.zeros(stations), np.ones(stations, bool), None)

    def drift(self, earlier: "Quote", now_s: float, usual_drive_s: float, time_cost_per_s: float) -> Floats:
        """For each station, the most by which it can have become dearer than some other since an earlier quote.

        It is infinite at a station with no free battery, and at every station if one has gained its first.
        """
        if (self.free & ~earlier.free).any() and self.free.sum() > 1:
            return np.full(len(self.price), np.inf)
        change = (self.price - earlier.price)[None]
        for sign, queues in ((1, self.queues), (-1, earlier.queues)):
            if queues is not None and len(queues.station):
                arrives_s = np.zeros(len(self.price)) + now_s + usual_drive_s * _ARRIVALS[:, None]
                change = change + sign * time_cost_per_s * queues.wait_s(arrives_s)
        least = np.where(self.free, change.min(axis=0), np.inf)
        # A station is compared with the one that has fallen most, or with the runner-up if that is itself.
        lowest, second = np.partition(np.append(least, np.inf), 1)[:2]
        rival = np.where(least == lowest, second, lowest)
        return np.where(self.free, change.max(axis=0) - rival, np.inf)

"""How far each station's charging may be put off, and how fast it can be caught up.

A station is one store of energy. Its deficit is the energy that its batteries lack, counted from the moment that
each is promised to an EV. Two limits tie the deficit to the single batteries:

- Only a full battery is stock, and none charges faster than one charger allows. So the kWh at depth u of a
  battery must go in u / rate before the battery is needed. Summing that over the batteries, fullest first, gives
  the least energy that must have been stored by each time, and so the largest deficit.
- A station that charges flat out slows down as its batteries fill, so its deficit decays about exponentially.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from online.arrays import Floats, Ints

SLICES = 10
"""A battery's capacity is cut into this many depths. More are truer to each battery, and slower."""


def by_depth(lacking_kwh: Floats, battery_kwh: float) -> Floats:
    """The energy that these batteries lack at each depth, from nearly full to empty."""
    slice_kwh = battery_kwh / SLICES
    lacking: Floats = np.clip(lacking_kwh[:, None] - slice_kwh * np.arange(SLICES), 0, slice_kwh).sum(axis=0)
    return lacking


@dataclass(frozen=True)
class Batteries:
    """The stations' batteries at an opening. Times are in hours from then."""

    available: Ints
    lacking_kwh: Sequence[Floats]
    """What each depleted battery on site lacks."""
    coming: Floats
    """The batteries that committed EVs have yet to leave at each station."""
    returned_kwh: Floats
    """What a returned battery lacks at each depth, on average."""
    battery_kwh: float
    rate_kw: float
    """The power that one charger stores."""
    turnaround_h: float
    """The time from a commit until the EV has left its battery."""

    @cached_property
    def swap_kwh(self) -> float:
        return float(self.returned_kwh.sum())

    @cached_property
    def deficit_kwh(self) -> Floats:
        return np.array([kwh.sum() for kwh in self.lacking_kwh]) + self.swap_kwh * self.coming

    @cached_property
    def lead_h(self) -> Floats:
        """How long before a battery is full the kWh at each depth goes in."""
        return (np.arange(SLICES) + 0.5) * self.battery_kwh / SLICES / self.rate_kw

    @property
    def decay_h(self) -> float:
        """How long a kWh stays in the deficit, on average, where every battery charges at once."""
        return self.turnaround_h + float(self.returned_kwh @ self.lead_h) / self.swap_kwh

    def least_stored_kwh(self, at_h: Floats, needed_h: Floats, needed: Floats) -> Floats:
        """The energy that must be stored by each time `at_h`, for `needed` full batteries by each of `needed_h`."""
        to_fill = np.maximum.accumulate(np.maximum(needed - self.available[:, None], 0), axis=1)
        due_h = at_h + self.lead_h[:, None] - self.lead_h[0]
        depth_kwh, least_kwh = self.battery_kwh / SLICES * np.arange(SLICES), []
        for lacking_kwh, counts in zip(self.lacking_kwh, to_fill, strict=True):
            # At each depth the fullest batteries on site lack nothing, and those still to come lack the average.
            due, deep = np.interp(due_h, needed_h, counts), (lacking_kwh[:, None] > depth_kwh).sum(axis=0)
            filled = np.clip(due - (len(lacking_kwh) - deep)[:, None], 0, deep[:, None])
            on_site_kwh = by_depth(lacking_kwh, self.battery_kwh) / np.maximum(deep, 1) @ filled
            least_kwh.append(on_site_kwh + self.returned_kwh @ np.maximum(due - len(lacking_kwh), 0))
        return np.array(least_kwh)

    def most_stored_kwh(self, hours: float, swaps: Floats) -> Floats:
        """The energy that chargers without number could store in this time, if `swaps` are committed now."""
        on_site_kwh = np.array([np.minimum(kwh, self.rate_kw * hours).sum() for kwh in self.lacking_kwh])
        coming_kwh, swap_kwh = (
            min(self.rate_kw * max(hours - share * self.turnaround_h, hours / 10), self.swap_kwh)
            for share in (0.5, 1)
        )
        return on_site_kwh + coming_kwh * self.coming + swap_kwh * swaps

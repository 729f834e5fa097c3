"""How far each station's charging may be put off, and how fast it can be caught up.

A station is one store of energy. Its deficit is the energy that its batteries lack, counted from the moment that
each is promised to an EV. Two kinds of limit tie the deficit to the single batteries:

- Only a full battery is stock, and none charges faster than one charger allows. So the kWh at depth u of a
  battery must go in u / rate before the battery is needed. Summing that over the batteries, fullest first, gives
  the least energy that must be stored between two times, even if every battery has charged flat out until the first.
- A station that charges flat out slows down as its batteries fill, so its deficit decays about exponentially.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from online.arrays import Floats, Ints

_SLICES = 16
"""A battery's capacity is cut into this many depths. More are truer to each battery, and slower."""


def count_deeper(lacking_kwh: Floats, depths_kwh: Floats) -> Floats:
    """How many of these batteries lack more than each depth."""
    return len(lacking_kwh) - np.sort(lacking_kwh).searchsorted(depths_kwh, "right").astype(float)


def depths_of(battery_kwh: float) -> Floats:
    return np.linspace(0, battery_kwh, _SLICES + 1)


def sampled(at: Floats, samples: Floats, values: Floats) -> Floats:
    """Each station's `values`, interpolated from the samples to an array of places."""
    return np.array([np.interp(at, samples, row) for row in values])


@dataclass(frozen=True)
class Batteries:
    """The stations' batteries at an opening, and the swaps to come. Times are in hours from the opening."""

    available: Ints
    lacking_kwh: Sequence[Floats]
    """What each depleted battery on site lacks."""
    coming: Floats
    """The batteries that committed EVs have yet to leave at each station."""
    samples_h: Floats
    commits: Floats
    """The commits that are expected by each of those times, the first of which is now."""
    depths_kwh: Floats
    returned: Floats
    """The share of returned batteries that lack more than each depth."""
    swap_kwh: float
    """What a returned battery lacks, on average."""
    rate_kw: float
    """The power that one charger stores."""
    turnaround_h: float
    """The time from a commit until the EV has left its battery."""

    @cached_property
    def deficit_kwh(self) -> Floats:
        """The deficit now, with the commits that are made at once."""
        on_site_kwh = np.array([kwh.sum() for kwh in self.lacking_kwh])
        return on_site_kwh + self.swap_kwh * (self.coming + self.commits[:, 0])

    @property
    def decay_h(self) -> float:
        """How long a kWh stays in the deficit, on average, where every battery charges at once."""
        return self.turnaround_h + float(self.returned @ self.depths_kwh / self.returned.sum()) / self.rate_kw

    def most_stored_kwh(self, hours: float) -> Floats:
        """The energy that chargers without number could store in this short time."""
        on_site_kwh = np.array([np.minimum(kwh, self.rate_kw * hours).sum() for kwh in self.lacking_kwh])
        coming_kwh, swap_kwh = (
            min(self.rate_kw * max(hours - share * self.turnaround_h, hours / 10), self.swap_kwh)
            for share in (0.5, 1)
        )
        return on_site_kwh + coming_kwh * self.coming + swap_kwh * self.commits[:, 0]

    def least_stored_kwh(self, from_h: Floats, until_h: Floats, margin: Floats) -> Floats:
        """The energy to store from each first time until each second, by station and those two times.

        It fills the batteries for the commits, and for a `margin` of full ones at each of `samples_h`.
        """
        to_fill = np.maximum.accumulate(np.maximum(self.commits + margin - self.available[:, None], 0), axis=1)
        due = sampled(until_h + self.depths_kwh[:-1, None] / self.rate_kw, self.samples_h, to_fill)
        depleted, deeper = self._flat_out(from_h)
        # At each depth the fullest batteries lack nothing, and those that come later lack the average.
        due, at_top, depleted = due[:, None], deeper[..., :-1, None], depleted[..., None, None]
        filled = np.clip(due - (depleted - at_top), 0, at_top)
        each_kwh = self._between_depths_kwh(deeper) / np.maximum(deeper[..., :-1], 1e-9)
        later_kwh = self._between_depths_kwh(self.returned)
        later_kwh *= self.swap_kwh / later_kwh.sum()
        least_kwh: Floats = (each_kwh[..., None] * filled).sum(axis=2) + later_kwh @ np.maximum(due - depleted, 0)
        return least_kwh

    def _flat_out(self, at_h: Floats) -> tuple[Floats, Floats]:
        """The batteries depleted by each time, and how many lack more than each depth if all have charged at once."""
        depths_kwh = self.depths_kwh + self.rate_kw * at_h[:, None]
        deeper = np.array([count_deeper(kwh, depths_kwh) for kwh in self.lacking_kwh])
        # A group of commits is taken to be made in the middle of its time.
        until_h = np.minimum(self.samples_h[: self.samples_h.searchsorted(at_h.max()) + 1], at_h[:, None])
        groups = np.diff(sampled(until_h, self.samples_h, self.commits), prepend=-self.coming[:, None, None] + 0 * until_h[:, :1])
        back_h = self.turnaround_h + until_h - np.diff(until_h, prepend=0) / 2
        charged_kwh = self.rate_kw * np.maximum(at_h[:, None] - back_h, 0)
        still = np.interp(self.depths_kwh + charged_kwh[..., None], self.depths_kwh, self.returned)
        on_site = np.array([len(kwh) for kwh in self.lacking_kwh])
        return on_site[:, None] + groups.sum(axis=2), deeper + np.einsum("jtg,tgu->jtu", groups, still)

    def _between_depths_kwh(self, deeper: Floats) -> Floats:
        return np.diff(self.depths_kwh) * (deeper[..., :-1] + deeper[..., 1:]) / 2

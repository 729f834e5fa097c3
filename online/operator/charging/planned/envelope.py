"""How far each station's charging may be put off, and how fast it can be caught up.

A station is one store of energy. Its deficit is the energy that its batteries lack, counted from the moment that
each is promised to an EV. Two kinds of limit tie the deficit to the single batteries:

- Only a full battery is stock, and none charges faster than one charger allows. So the kWh at depth u of a
  battery must go in u / rate before the battery is needed. Summing that over the batteries, fullest first, gives
  the least energy to store between two times, even if every battery has charged flat out until the first.
- A station that charges flat out slows down as its batteries fill, so its deficit decays about exponentially.

Energy is counted in swaps, each being what a returned battery lacks on average. Times are in hours from now.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from online.arrays import Floats, Ints

_SLICES = 16
"""A battery's capacity is cut into this many depths. More are truer to each battery, and slower."""
_NEAR_H = 6.0
"""Least energies are counted from each edge up to this far ahead. Without them the plan takes two half-filled
batteries for a full one. More enlarge the plan."""
_FIRST_RETURNS = np.linspace(0.3, 1, 15)
"""A prior on the share of its charge that a returned battery lacks. Real returns are added to it."""


def sampled(at: Floats | Ints, samples: Floats | Ints, values: Floats) -> Floats:
    """Each station's `values`, interpolated from the samples to an array of places."""
    return np.array([np.interp(at, samples, row) for row in values])


class Returns:
    """What the batteries that EVs leave have lacked so far."""

    def __init__(self, battery_kwh: float) -> None:
        self.depths_kwh = np.linspace(0, battery_kwh, _SLICES + 1)
        self._count, self._kwh, self._deeper = 0, 0.0, np.zeros(_SLICES + 1)
        self.add(_FIRST_RETURNS * battery_kwh)

    def add(self, lacking_kwh: Floats) -> None:
        self._count, self._kwh = self._count + len(lacking_kwh), self._kwh + float(lacking_kwh.sum())
        self._deeper += _count_deeper(lacking_kwh, self.depths_kwh)

    @property
    def mean_kwh(self) -> float:
        return self._kwh / self._count

    @property
    def deeper(self) -> Floats:
        """The share that lack more than each depth."""
        return self._deeper / self._count


@dataclass(frozen=True)
class Envelope:
    """The stations' batteries at an opening, and the swaps to come."""

    available: Ints
    lacking_kwh: Sequence[Floats]
    """What each depleted battery on site lacks."""
    coming: Floats
    """The batteries that committed EVs have yet to leave at each station."""
    edges_h: Floats
    """When each step of the plan starts, and when the last ends."""
    samples_h: Floats
    commits: Floats
    """The commits that are expected by each of those times, the first of which is now."""
    returns: Returns
    rate_kw: float
    """The power that one charger stores."""
    turnaround_h: float
    """The time from a commit until the EV has left its battery."""

    @property
    def deficit(self) -> Floats:
        """The deficit now, with the commits that are made at once."""
        on_site = np.array([kwh.sum() for kwh in self.lacking_kwh]) / self.returns.mean_kwh
        deficit: Floats = on_site + self.coming + self.commits[:, 0]
        return deficit

    @property
    def decay_h(self) -> float:
        """How long a kWh stays in the deficit, on average, where every battery charges at once."""
        mean_depth_kwh = np.average(self.returns.depths_kwh, weights=self.returns.deeper)
        return self.turnaround_h + float(mean_depth_kwh) / self.rate_kw

    def most_stored(self, hours: float) -> Floats:
        """The energy that chargers without number could store in this short time."""
        mean_kwh = self.returns.mean_kwh
        on_site = np.array([np.minimum(kwh, self.rate_kw * hours).sum() for kwh in self.lacking_kwh]) / mean_kwh
        coming, committed = (
            min(self.rate_kw * max(hours - share * self.turnaround_h, hours / 10) / mean_kwh, 1)
            for share in (0.5, 1)
        )
        most: Floats = on_site + coming * self.coming + committed * self.commits[:, 0]
        return most

    def least_stored(self, extra: Floats | float) -> Floats:
        """The energy to store for the commits, and for `extra` full batteries at each sample.

        It is by station, the near edge from which it counts, and the later edge by which it is due.
        """
        depths_kwh, shallow = self.returns.depths_kwh, self._shallow[..., None]
        to_fill = np.maximum.accumulate(self.commits + extra - self.available[:, None], axis=1)
        due = sampled(self.edges_h[1:] + depths_kwh[:, None] / self.rate_kw, self.samples_h, to_fill)[:, None]
        # Those depleted by the near edge are filled first, fullest first, and then the later ones in turn.
        later = np.maximum(due - shallow[:, :, -1:], 0)
        deep = np.maximum(due - later - shallow, 0) + self.returns.deeper[:, None] * later
        return np.asarray(np.trapezoid(deep, depths_kwh, axis=2)) / self.returns.mean_kwh

    @cached_property
    def _shallow(self) -> Floats:
        """By station, near edge and depth: the depleted batteries that lack no more, if all charge flat out."""
        at_h, depths_kwh = self.edges_h[self.edges_h <= _NEAR_H], self.returns.depths_kwh
        deeper = np.array(
            [_count_deeper(kwh, depths_kwh + self.rate_kw * at_h[:, None]) for kwh in self.lacking_kwh]
        )
        # The commits between two samples are one group, which is taken to be made in the middle of that time.
        until_h = np.minimum(self.samples_h[: self.samples_h.searchsorted(at_h.max()) + 1], at_h[:, None])
        groups = np.diff(sampled(until_h, self.samples_h, self.commits) + self.coming[:, None, None], prepend=0)
        back_h = self.turnaround_h + until_h - np.diff(until_h, prepend=0) / 2
        charged_kwh = self.rate_kw * np.maximum(at_h[:, None] - back_h, 0)
        still = np.interp(depths_kwh + charged_kwh[..., None], depths_kwh, self.returns.deeper)
        on_site = np.array([len(kwh) for kwh in self.lacking_kwh])
        shallow: Floats = on_site[:, None, None] - deeper + np.einsum("jtg,tgu->jtu", groups, 1 - still)
        return shallow


def _count_deeper(lacking_kwh: Floats, depths_kwh: Floats) -> Floats:
    return np.subtract(len(lacking_kwh), np.sort(lacking_kwh).searchsorted(depths_kwh, "right"), dtype=np.float64)

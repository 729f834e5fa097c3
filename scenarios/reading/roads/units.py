"""Check the lengths and times that a graph states against its drawing, since their names give no unit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from online.arrays import Floats
from online.errors import InputError
from scenarios.reading.roads.attributes import Attributes

_UNITS = "`length` is in metres, and `length_km` in kilometres"
_ROUNDING_KM = 0.005
"""Rounded coordinates can make a road seem this much longer or shorter than it is."""


def check_lengths(
    path: Path, edges: Sequence[Attributes], stated_km: Floats, drawn_km: Floats, notes: list[str]
) -> None:
    """No road is shorter than its line on the map, and in any network some roads are hardly longer."""
    if (missing := np.isnan(stated_km)).any():
        notes.append(
            f"{path}: {missing.mean():.1%} of the roads have no `length`, so they are measured on the map"
        )
    measured = ~missing & (drawn_km > _ROUNDING_KM)
    if not measured.any():
        return
    straightest, typical = np.quantile(stated_km[measured] / drawn_km[measured], [0.1, 0.5])
    mismatch = f"{path}: the stated lengths are typically {typical:.3g} times the distance on the map"
    # A few roads may all wind, but not a whole network as much as lengths in feet would have it.
    if typical < 0.8 or straightest > (3 if measured.sum() >= 10 else 100):
        raise InputError(f"{mismatch}; {_UNITS}")
    if straightest > 1.5:
        notes.append(f"{mismatch}; check that {_UNITS}")
    if (short := stated_km < 0.9 * drawn_km - _ROUNDING_KM).any():
        n = int(short.argmax())
        notes.append(
            f"{edges[n].place}: the length of {1000 * stated_km[n]:,.0f} m is used, though the road is "
            f"{1000 * drawn_km[n]:,.0f} m long on the map ({short.sum():,} like it)"
        )


def check_times(path: Path, length_km: Floats, drive_s: Floats) -> None:
    timed = (drive_s >= 0) & (length_km > _ROUNDING_KM)
    if timed.any():
        pace_s_per_km = np.median(drive_s[timed] / length_km[timed])
        if not 3600 / 200 <= pace_s_per_km <= 3600 / 2:
            raise InputError(
                f"{path}: by `travel_time`, a kilometre typically takes {pace_s_per_km:.3g} s; give seconds"
            )

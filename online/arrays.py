"""The array types that the whole project passes around, and two operations that every party needs."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def count_by_station(station: Ints, stations: int) -> Ints:
    """How many EVs an assignment sends to each station. A negative entry sends its EV nowhere."""
    return np.bincount(station[station >= 0], minlength=stations)


def locate(known: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    """The position of each wanted id among the sorted known ones, and whether it is there at all."""
    if not len(known):
        return np.zeros(len(wanted), np.int64), np.zeros(len(wanted), bool)
    consecutive = known[-1] - known[0] == len(known) - 1  # Ids mostly are, and then no search is needed.
    at = np.clip(wanted - known[0] if consecutive else np.searchsorted(known, wanted), 0, len(known) - 1)
    return at, known[at] == wanted

"""Find rows whose date lies far from all the others, as a default of 1970 or a mistyped year does."""

from typing import NamedTuple

import numpy as np

from online.arrays import Bools, Floats
from scenarios.reading.tables.time_text import DAY_S

YEAR_S = 365.25 * DAY_S


class Strays(NamedTuple):
    rows: Bools
    early: bool
    """Whether they come before the other rows."""
    gap_s: float

    def describe(self) -> str:
        """Say how far they are from the rest, as the predicate of the first one's time."""
        size = f"{self.gap_s / YEAR_S:.0f} years" if self.gap_s > 2 * YEAR_S else f"{self.gap_s / DAY_S:.0f} days"
        also = f", like {self.rows.sum() - 1:,} more" if self.rows.sum() > 1 else ""
        return f"is {size} {'before' if self.early else 'after'} the other rows{also}"


def find_strays(time_s: Floats) -> Strays | None:
    """Return the smaller side of the longest gap, if that gap is over a month and dwarfs the larger side."""
    ordered = np.sort(time_s)
    if len(ordered) < 2:
        return None
    gaps_s = np.diff(ordered)
    cut = int(gaps_s.argmax()) + 1
    early = 2 * cut <= len(ordered)
    rest = ordered[cut:] if early else ordered[:cut]
    if gaps_s.max() <= max(31 * DAY_S, 3 * np.subtract(*np.percentile(rest, [90, 10], method="nearest"))):
        return None
    return Strays((time_s < ordered[cut]) == early, early, float(gaps_s.max()))

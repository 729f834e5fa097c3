"""The value of each station's stored energy, as `sim.valuation` works it out and the event log keeps it."""

from dataclasses import dataclass

import numpy as np

from online.arrays import Floats


@dataclass(frozen=True)
class StockValue:
    """A station's capacity is cut into equal parts, which fill in order and fall in value."""

    capacity_kwh: Floats
    per_kwh: Floats
    """The value of a stored kWh, by station and part."""

    def of(self, stored_kwh: Floats) -> Floats:
        """What each station's stock is worth if it holds this much."""
        parts = self.per_kwh.shape[1]
        part_kwh = self.capacity_kwh[:, None] / parts
        held_kwh = np.clip(stored_kwh[:, None] - part_kwh * np.arange(parts), 0, part_kwh)
        value: Floats = (held_kwh * self.per_kwh).sum(axis=1)
        return value

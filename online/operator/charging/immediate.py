"""How the stations charge, which decides what a swap costs and whether the feeder can take it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from online.arrays import Floats, Ints
from online.operator.supply import Supply
from online.protocol.links import Ask
from online.protocol.messages import Fit, StationReport

_BACK_OFF = (1 - 1e-5, 0.5, 0.0)
"""Shares of the most that fits, tried in turn. The edge itself can fail the AC check by a rounding error."""


def backed_off(fits_mw: Floats | None, wanted_mw: Floats) -> list[Floats]:
    """Ever smaller loads to try, down to none, given the most of the wanted load that the utility says fits."""
    if fits_mw is None:
        return [0 * wanted_mw]
    first, *others = (share * fits_mw for share in _BACK_OFF)
    # A station that the limit does not touch keeps all of its load.
    return [np.where(fits_mw > wanted_mw - 1e-7, wanted_mw, first), *others]


class Charging(Protocol):
    async def prepare(self, ask: Ask, time_s: float, report: StationReport, available: Ints) -> Supply:
        """This interval's supply. The utility has been asked to verify its load with no new swap."""

    def resting(self, available: Ints) -> bool:
        """With every battery full: whether, until somebody asks, each supply depends on its own interval alone."""

    def observe(self, time_s: float, first_choice: Ints, committed: Ints) -> None:
        """Per station: how many new requests chose it first, and how many EVs were sent there."""


@dataclass(frozen=True)
class Immediate:
    """The paper's rule: every battery that is not both full and free counts as charging, w = r (M - m + n)."""

    batteries: Ints
    chargers: Ints
    charge_mw: float

    def wanted_mw(self, report: StationReport, available: Ints) -> Floats:
        charging: Ints = np.minimum(self.batteries - available, self.chargers) * report.in_service
        wanted_mw: Floats = self.charge_mw * charging.astype(float)
        return wanted_mw

    async def prepare(self, ask: Ask, time_s: float, report: StationReport, available: Ints) -> Supply:
        wanted, none = self.wanted_mw(report, available), np.zeros_like(available)
        supply = Supply(ask, time_s, available, wanted, self.charge_mw)
        if (await supply.verify(none)).feasible:
            return supply
        fits = (await ask(Fit(time_s, 0 * wanted, wanted))).load
        for base in backed_off(fits, wanted):
            # One that is curtailed cannot charge the batteries it has, so it takes in no more.
            supply = Supply(ask, time_s, np.where(base < wanted, 0, available), base, self.charge_mw)
            if (await supply.verify(none)).feasible:
                break
        else:
            supply.stock = none
        supply.curtailed_mw = float((wanted - base).sum())
        return supply

    def resting(self, available: Ints) -> bool:
        return True

    def observe(self, time_s: float, first_choice: Ints, committed: Ints) -> None:
        """The paper's rule needs no forecast."""

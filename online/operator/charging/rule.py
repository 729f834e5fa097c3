"""What the coordinator needs of a charging rule, and the back-off that every rule uses on a full feeder."""

from typing import Protocol

import numpy as np

from online.arrays import Floats, Ints
from online.operator.supply import Supply
from online.protocol.links import Ask
from online.protocol.messages import Fit, StationReport

_BACK_OFF = (1 - 1e-5, 0.5, 0.0)
"""Shares of the most that fits, tried in turn. The edge itself can fail the AC check by a rounding error."""


class Charging(Protocol):
    async def prepare(self, ask: Ask, time_s: float, report: StationReport, available: Ints) -> Supply:
        """Set the stations' load for the interval that starts at `time_s`, and return what swaps then cost."""

    def resting(self, available: Ints) -> bool:
        """Whether the rule has no state left to update while no EV asks, so that idle intervals may be skipped."""

    def observe(self, time_s: float, first_choice: Ints | Floats, committed: Ints | Floats) -> None:
        """Learn, for each station, how many new requests chose it first and how many EVs were sent there."""


async def backed_off(ask: Ask, time_s: float, wanted_mw: Floats, least_mw: Floats | None = None) -> list[Floats]:
    """Ever smaller loads to try in place of one that the utility has refused, down to `least_mw` or to none."""
    least_mw = 0 * wanted_mw if least_mw is None else least_mw
    fits_mw = (await ask(Fit(time_s, least_mw, wanted_mw))).load
    if fits_mw is None:
        return [least_mw]
    first, *others = (least_mw + share * (fits_mw - least_mw) for share in _BACK_OFF)
    # A station that the feeder's limit does not touch keeps all of its load.
    return [np.where(fits_mw > wanted_mw - 1e-7, wanted_mw, first), *others]

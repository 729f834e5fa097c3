"""Immediate charging for a coordinator that answers at once: a verified ceiling on each station's power.

Swaps are not known when an interval opens, so the ceiling covers the batteries that are not full and free then,
and has room for those that the interval is likely to bring. A battery charges as soon as the ceiling allows, and a
commit never has to ask the utility. If the feeder cannot carry it all, the room is cut back first.
"""

from contextlib import suppress

import numpy as np

from online.arrays import Floats, Ints
from online.convex.outcome import SolverFailure
from online.operator.charging.immediate import Immediate
from online.operator.charging.rule import back_off
from online.operator.charging.value import fixed_load_supply
from online.operator.supply import Supply
from online.protocol.links import Ask
from online.protocol.messages import StationReport, Verdict, Verify

_GROWTH, _SPARE_CHARGERS = 1.5, 2
"""The room is for this many times the last interval's swaps, and these more. More leaves fewer batteries waiting
for the next interval, and asks the utility to set more of the feeder aside."""


class Ceilings:
    """`swap_intervals` is how many intervals on a charger a returned battery usually needs."""

    def __init__(self, stations: Immediate, swap_intervals: float, *, coordinated: bool) -> None:
        self._stations, self._swap_intervals, self._coordinated = stations, swap_intervals, coordinated
        self._swaps = np.zeros(len(stations.batteries))

    async def prepare(self, ask: Ask, time_s: float, report: StationReport, available: Ints) -> Supply:
        stations = self._stations
        room = np.minimum(np.ceil(_GROWTH * self._swaps).astype(np.int64) + _SPARE_CHARGERS, available)
        needed_mw, wanted_mw = stations.wanted_mw(report, available), stations.wanted_mw(report, available - room)
        if not self._coordinated:
            return fixed_load_supply(available, wanted_mw, 0 * wanted_mw, verified=True)

        async def verify(load_mw: Floats) -> Verdict:
            return await ask(Verify(time_s, load_mw))

        # Energy is priced at the load that is needed, since the room may never be used.
        load_mw, verdict = needed_mw, await verify(needed_mw)
        if not verdict.feasible:
            load_mw, verdict = await back_off(ask, time_s, verify, needed_mw)
        else:
            with suppress(SolverFailure):  # The load that is needed stands without its room, and `ask` reports it.
                if (await verify(wanted_mw)).feasible:
                    load_mw = wanted_mw
                else:
                    load_mw, _ = await back_off(ask, time_s, verify, wanted_mw, needed_mw)
        per_mw = 0 * load_mw if verdict.marginal is None else verdict.marginal
        value, curtailed_mw = (
            per_mw * stations.charge_mw * self._swap_intervals,
            float((needed_mw - load_mw).clip(0).sum()),
        )
        return fixed_load_supply(available, load_mw, value, curtailed_mw, verified=verdict.feasible)

    def resting(self, available: Ints) -> bool:
        return not self._swaps.any()

    def observe(self, time_s: float, first_choice: Ints | Floats, committed: Ints | Floats) -> None:
        self._swaps = committed.astype(float)

"""Immediate charging under a ceiling on each station's power, within its connection and verified by any utility.

The ceiling covers the batteries that are not full and free when an interval opens, and has room for those that the
interval is likely to bring. A battery charges as soon as the ceiling allows, and a commit never has to ask the
utility. If the feeder cannot carry it all, the room is cut back first.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from math import ceil

import numpy as np

from online.arrays import Floats, Ints, count_by_station
from online.convex.outcome import SolverFailure
from online.operator.charging.billing import Billing
from online.operator.charging.immediate import Immediate
from online.operator.charging.rule import back_off
from online.operator.charging.value import BatteryValue, PeakCharge, fixed_load_supply
from online.operator.decision import Decision, Opening
from online.operator.supply import Supply
from online.protocol.links import Ask
from online.protocol.messages import Verdict, Verify

_GROWTH, _SPARE_CHARGERS = 1.5, 2
"""The room is for `_GROWTH` times the expected swaps, plus `_SPARE_CHARGERS`. More room leaves fewer batteries
waiting for the next interval, and asks the utility to set more of the feeder aside."""
_AVOIDABLE, _LEAST_AVOIDABLE = 0.5, 0.01
"""While the stations together are near their peaks, one that is spared a swap will soon raise its peak anyway. So
only a share of a higher peak's cost counts: `_AVOIDABLE` times the unused share of all the peaks, and at least
`_LEAST_AVOIDABLE`."""


@dataclass
class Ceilings:
    stations: Immediate
    interval_s: float
    charge_s: float
    """How long a returned battery usually needs on a charger."""
    asks_utility: bool
    billing: Billing | None = None
    _swaps: Floats | float = field(default=0.0, init=False)
    """The last interval's swaps."""

    async def prepare(self, ask: Ask, opening: Opening) -> Supply:
        stations, report, available = self.stations, opening.report, opening.available
        at_once = opening.tally is not None
        swaps = self._swaps if at_once else count_by_station(opening.rows["first_choice"], len(available))
        room = np.minimum(np.ceil(_GROWTH * swaps).astype(np.int64) + _SPARE_CHARGERS, available)
        # Where there is no feeder to share, nothing is gained by holding room back.
        room = room if self.asks_utility else available
        needed_mw, wanted_mw = stations.wanted_mw(report, available), stations.wanted_mw(report, available - room)
        ceiling_mw, verdict = wanted_mw, Verdict(True)
        if self.asks_utility:
            ceiling_mw, verdict = await _verified(ask, opening.time_s, needed_mw, wanted_mw)
        value, curtailed_mw = self._value(opening.time_s, verdict), float((needed_mw - ceiling_mw).clip(0).sum())
        if at_once:
            return fixed_load_supply(available, ceiling_mw, value, curtailed_mw, verified=verdict.feasible)

        def load_mw(counts: Ints | Floats) -> Floats:
            return np.minimum(ceiling_mw, needed_mw + stations.charge_mw * counts)

        peak = self._peak_charge(opening.time_s, available)
        cost = BatteryValue(value, available, load_mw, verified=verdict.feasible, peak=peak)
        return Supply(available * verdict.feasible, cost, curtailed_mw)

    def record(self, opening: Opening, decision: Decision) -> None:
        if self.billing:
            self.billing.record(opening.time_s, self.stations.drawn_mw(opening, decision))

    def premium(self, time_s: float, available: Ints) -> Floats | float:
        peak = self._peak_charge(time_s, available)
        return 0.0 if peak is None else peak.slope(0 * peak.free)

    def resting(self, available: Ints) -> bool:
        return not np.any(self._swaps)

    def observe(self, time_s: float, first_choice: Ints | Floats, committed: Ints | Floats) -> None:
        self._swaps = committed.astype(float)

    def _value(self, time_s: float, verdict: Verdict) -> Floats:
        """What it costs to fill a returned battery at each station: by the tariff, or else to generate."""
        charge_mw, intervals = self.stations.charge_mw, self.charge_s / self.interval_s
        if self.billing is None:
            per_mw = np.zeros(len(self.stations.batteries)) if verdict.marginal is None else verdict.marginal
            return per_mw * charge_mw * intervals
        prices = self.billing.prices_per_kwh(round(time_s / self.interval_s), min(ceil(intervals), 10_000))
        value: Floats = prices.mean(axis=1) * 1000 * charge_mw * self.charge_s / 3600
        return value

    def _peak_charge(self, time_s: float, available: Ints) -> PeakCharge | None:
        if self.billing is None or not self.billing.charges_demand:
            return None
        stations, charge_mw = self.stations, self.stations.charge_mw
        busy_mw = charge_mw * (stations.batteries - available)
        peak_mw = np.maximum(self.billing.peak_mw(time_s), busy_mw)
        can_rise = peak_mw < stations.most_mw - 1e-9
        headroom = (peak_mw - busy_mw).sum() / max(peak_mw.sum(), 1e-12)
        avoidable = max(_AVOIDABLE * headroom, _LEAST_AVOIDABLE)
        per_swap = avoidable * self.billing.peak_price_per_mw(time_s, 86_400) * charge_mw * can_rise
        return PeakCharge(((peak_mw - busy_mw) / charge_mw).round(), per_swap)


async def _verified(ask: Ask, time_s: float, needed_mw: Floats, wanted_mw: Floats) -> tuple[Floats, Verdict]:
    """The most of the load that the utility verifies, and its verdict on the part that is needed."""

    async def verify(load_mw: Floats) -> Verdict:
        return await ask(Verify(time_s, load_mw))

    # Energy is priced at the load that is needed, since the room may never be used.
    if not (verdict := await verify(needed_mw)).feasible:
        return await back_off(ask, time_s, verify, needed_mw)
    with suppress(SolverFailure):  # The load that is needed stands without its room, and `ask` reports it.
        if (await verify(wanted_mw)).feasible:
            return wanted_mw, verdict
        return (await back_off(ask, time_s, verify, wanted_mw, needed_mw))[0], verdict
    return needed_mw, verdict

"""The `GridModel` of an unbalanced feeder. Every verdict is that of a true OpenDSS power flow.

Its cuts are tangents, and its cost is a quadratic guide. Neither holds globally, so no answer proves a bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import nan

import numpy as np

from online.arrays import Floats
from online.convex.outcome import SolverFailure
from online.protocol.messages import Balance, FeasibilityCut, Headroom, Joint, Offer, Verdict
from online.utility.balanced.distflow import cost_per_hour
from online.utility.grid import Breach, Conditions
from online.utility.unbalanced.circuit import SettledCircuit
from online.utility.unbalanced.cost import QuadraticCost
from online.utility.unbalanced.feeder import Attachment, UnbalancedFeeder
from online.utility.unbalanced.level import Level
from online.utility.unbalanced.limits import PhaseLimits
from online.utility.unbalanced.search import search

_KEPT_CIRCUITS = 3
_KEPT_LEVELS, _KEPT_JACOBIAN_ENTRIES = 128, 20_000_000
"""Enough levels are kept for each quarter hour of a day, unless their Jacobians would take over about 300 MB."""


@dataclass(frozen=True)
class Operation:
    """An `OperatingPoint`, whose one generator is the source."""

    voltage_pu: Floats
    p_mw: Floats
    q_mvar: Floats
    cost_per_h: float
    breaches: Sequence[Breach]
    background_breaches: Sequence[Breach] = ()
    failure: str | None = None
    residual: float = 0.0
    recovered: bool = False


class UnbalancedGrid:
    """Its costs are for one interval of `interval_h` hours, above the cost with no station load.

    A load is feasible only if all smaller ones are, unless the stations will draw `exactly` what is verified.
    """

    def __init__(
        self, feeder: UnbalancedFeeder, stations: Sequence[Attachment], interval_h: float, *, exactly: bool = False
    ) -> None:
        self._feeder, self._interval_h = feeder, interval_h
        circuit = lru_cache(_KEPT_CIRCUITS)(lambda *scales: SettledCircuit(feeder, stations, *scales))
        entries = (len(feeder.voltages.bus) + len(feeder.currents.conductor)) * (len(stations) + 10)
        kept = min(max(_KEPT_JACOBIAN_ENTRIES // entries, 2), _KEPT_LEVELS)
        self._levels = lru_cache(kept)(
            lambda *scales: Level(feeder, len(stations), lambda: circuit(*scales), exactly=exactly)
        )
        self._cost = lru_cache(8)(self._build_cost)

    def level(self, conditions: Conditions) -> Level:
        return self._levels(conditions.load_scale, conditions.pv_scale if self._feeder.pv_mw else 1.0)

    def verify(self, conditions: Conditions, load_mw: Floats) -> Verdict:
        level = self.level(conditions)
        if (point := level.at(load_mw)) is None or not point.feasible:
            return Verdict(False, limit=_limit_before(level, load_mw))
        # The operator compares this cost with those of offers, so it must come from the same quadratic.
        cost, marginal = self._cost(conditions).at(load_mw)
        return Verdict(True, cost, cost, marginal, convex=False)

    def fit(self, conditions: Conditions, lower_mw: Floats, upper_mw: Floats) -> Headroom:
        level = self.level(conditions)
        if (most := level.at(upper_mw)) is not None and most.feasible:
            return Headroom(upper_mw, FeasibilityCut(0 * upper_mw, 0.0))
        if not self.verify(conditions, lower_mw).feasible or (least := level.at(lower_mw)) is None:
            return Headroom(None, None)
        cost = self._cost(conditions)
        found = search(level, least, lambda *limits: cost.within(*limits).fit(lower_mw, upper_mw), rough=False)
        fits_mw = upper_mw if found.load is None else found.load
        if (point := level.at(fits_mw)) is None or not point.feasible:
            fits_mw = level.edge(least, fits_mw)[0].load_mw
        return Headroom(fits_mw, found.limit or _limit_before(level, upper_mw))

    def balance(self, conditions: Conditions, query: Balance) -> Offer:
        return self._offer(conditions, query)

    def relax(self, conditions: Conditions, query: Joint) -> Offer:
        return self._offer(conditions, query)

    def operate(self, conditions: Conditions, load_mw: Floats) -> Operation:
        try:
            level = self.level(conditions)
            if (measured := level.measured(load_mw)) is None:
                level.edge(level.idle, load_mw)
                return self._unknown([Breach("voltage", "the voltage collapses, so OpenDSS finds no power flow")])
        except SolverFailure as failure:
            return replace(self._unknown([]), failure=str(failure))
        return Operation(
            voltage_pu=np.abs(measured[: len(self._feeder.voltages.bus)]),
            p_mw=measured[-2:-1].real,
            q_mvar=measured[-1:].real,
            cost_per_h=conditions.price_scale * cost_per_hour(self._feeder.supply, float(measured[-2].real)),
            breaches=level.limits.breaches(measured),
            background_breaches=PhaseLimits.stated(self._feeder).breaches(level.idle.measured),
        )

    def price_per_mwh(self, conditions: Conditions, load_mw: Floats) -> Floats | None:
        marginal = self.verify(conditions, load_mw).marginal
        return None if marginal is None else marginal / self._interval_h

    def _offer(self, conditions: Conditions, query: Balance | Joint) -> Offer:
        level, cost = self.level(conditions), self._cost(conditions)
        start = level.idle if query.lower is None else level.at(query.lower, rough=True) or level.idle
        return replace(
            search(level, start, lambda *limits: cost.within(*limits).answer(query), rough=True), bound=None
        )

    def _build_cost(self, conditions: Conditions) -> QuadraticCost:
        return QuadraticCost(self._feeder, self.level(conditions), conditions.price_scale * self._interval_h)

    def _unknown(self, breaches: list[Breach]) -> Operation:
        unknown = np.array([nan])
        return Operation(
            np.full(len(self._feeder.voltages.bus), nan), unknown, unknown, nan, breaches, residual=nan
        )


def _limit_before(level: Level, refused_mw: Floats) -> FeasibilityCut | None:
    """The tangent to the limit that is met first on the way from no load to a refused one."""
    if not level.idle.feasible:
        return None
    point, limit = level.edge(level.idle, refused_mw)
    weight = level.gradients(point)[limit]
    weight = weight / np.abs(weight).max(initial=1e-300)
    cut = FeasibilityCut(weight, float(weight @ point.load_mw))
    return cut if weight @ refused_mw > cut.bound else None

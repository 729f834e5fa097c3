"""Charging by a rolling plan: look ahead, apply the first interval, and price batteries at their value.

The utility is only ever asked to verify a load, now or in an interval to come. Its verdicts are kept for as long
as their interval lies ahead, so each plan needs few new ones. A swap adds no load in its own interval: the method
negotiates against the plan's values alone, and an EV never waits because the feeder is full.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from online.arrays import Floats, Ints
from online.operator.charging.immediate import Immediate, backed_off
from online.operator.charging.planned.batteries import by_level
from online.operator.charging.planned.forecast import Forecaster, Outlook
from online.operator.charging.planned.plan import Plan, Premises
from online.operator.charging.planned.survey import Survey, Tariff
from online.operator.supply import Supply
from online.protocol.clock import now_s
from online.protocol.links import Ask
from online.protocol.messages import Answer, Fit, Query, StationReport, Verdict, Verify
from online.utility.party import FreeSeller

_REPLANS = 3
_NOVEL = 0.03
"""Of the chargers' power: a load nearer than this to one already verified is not worth a query."""
_SIGMAS = 1.0
_USUAL_SAFETY, _BLIND_SAFETY = 0.02, 0.5
"""With a profile of the day, and without, when a rush could come at any time."""
_MOST_LEVELS = 20
_FIRST_RETURNS = np.linspace(0.3, 1, 15)
"""The shares of a charge that returned batteries are taken to lack, until real ones outnumber these."""


@dataclass(frozen=True)
class Setup:
    """All of it is the operator's own."""

    stations: Immediate
    battery_kwh: float
    efficiency: float
    swaps_per_h: Floats
    spacing: Floats
    """Station by station: the cost of driving from one to the other."""
    turnaround_s: float
    """About how long after its commit an EV has left its battery."""
    patience_s: float
    interval_s: float
    horizon: int
    safety_stock: float | None
    """A share of each station's batteries, held on top of the margin for forecast error. None for the usual."""
    end_value_per_kwh: float | None
    """None for what energy will cost in the horizon after this one."""
    budget_s: float
    """Once the utility's answers have taken this long, the plan goes with what it has."""
    posts_prices: bool
    """Whether requests' first choices are made under the last prices."""


class PlannedSupply(Supply):
    """The load is fixed, and a swap costs the value of its battery."""

    def __init__(self, time_s: float, stock: Ints, load_mw: Floats, value: Floats, *, verified: bool) -> None:
        # The seller's MW stand for swaps.
        seller = FreeSeller(len(stock), float(np.abs(value).max()) or 1.0, 10.0 * (float(stock.sum()) + 1))

        async def ask(query: Query[Answer]) -> Answer:
            return seller.answer(query)

        super().__init__(ask, time_s, stock * verified, 0 * load_mw, 1.0, value)
        self._fixed_mw, self._verified = load_mw, verified

    def load_mw(self, counts: Ints | Floats) -> Floats:
        return self._fixed_mw

    async def verify(self, counts: Ints | Floats) -> Verdict:
        return await super().verify(counts) if self._verified else Verdict(False)


class Planned:
    def __init__(self, setup: Setup, outlook: Outlook) -> None:
        self._setup, self._hours = setup, setup.interval_s / 3600
        self._step_kwh = 1000 * setup.stations.charge_mw * self._hours * setup.efficiency
        self._levels = min(ceil(setup.battery_kwh / self._step_kwh), _MOST_LEVELS)
        self._level_kwh = max(self._step_kwh, setup.battery_kwh / _MOST_LEVELS)
        self._returned = self._by_level(_FIRST_RETURNS * setup.battery_kwh)
        self._lead = ceil(min(_FIRST_RETURNS.mean() * setup.battery_kwh / self._step_kwh, 12 / self._hours))
        self._forecaster = Forecaster(outlook, setup.interval_s, self._lead)
        self._tariffs: dict[int, Tariff] = {}
        self._backlog, self._steered, self._steered_before = np.zeros((3, len(setup.spacing)))
        self._quiet = False

    async def prepare(self, ask: Ask, time_s: float, report: StationReport, available: Ints) -> Supply:
        setup, now = self._setup, round(time_s / self._setup.interval_s)
        survey = Survey(self._tariffs, ask, now, setup.interval_s, now_s() + setup.budget_s)
        self._returned += self._by_level(report.returned_kwh)
        if self.resting(available):
            # With nothing to charge and nobody about, a battery is worth what it would cost to fill now.
            verdict = await ask(Verify(time_s, none := np.zeros(len(available))))
            per_mw = none if verdict.marginal is None else verdict.marginal
            lacking_kwh = self._level_kwh * np.average(np.arange(self._levels + 1), weights=self._returned)
            value = per_mw * setup.stations.charge_mw * lacking_kwh / self._step_kwh
            return PlannedSupply(time_s, available, none, value, verified=verdict.feasible)

        given = self._premises(now, report, available)
        # Should the solver fail, the stations charge at once.
        planned_mw = eager_mw = at_once_mw = setup.stations.wanted_mw(report, available)
        value = np.zeros(len(available))
        if plan := await self._plan(survey, given):
            planned_mw, value, self._steered = plan.load_mw[:, 0], plan.battery_value, plan.steered
            # The plan counts energy, and a limit at its mean power would hold back a station that wants it all.
            eager_mw = np.where(plan.flat_out, np.maximum(planned_mw, at_once_mw), planned_mw)

        load_mw, verified, curtailed_mw = eager_mw, True, 0.0
        if not await survey.carries(load_mw) and not await survey.carries(load_mw := planned_mw):
            fits_mw = (await ask(Fit(time_s, 0 * planned_mw, planned_mw))).load
            for load_mw in backed_off(fits_mw, planned_mw):
                if verified := await survey.carries(load_mw):
                    break
            curtailed_mw = float((planned_mw - load_mw).sum())
        supply = PlannedSupply(time_s, available, load_mw, value, verified=verified)
        supply.curtailed_mw = curtailed_mw
        return supply

    def resting(self, available: Ints) -> bool:
        return self._quiet and bool((available == self._setup.stations.batteries).all())

    def observe(self, time_s: float, first_choice: Ints, committed: Ints) -> None:
        setup, total = self._setup, int(first_choice.sum())
        # The last prices bent these choices. Taking that out keeps steering from being forecast as demand.
        unbent = np.maximum(first_choice - setup.posts_prices * self._steered_before, 0)
        requests = unbent * total / unbent.sum() if unbent.any() else first_choice.astype(float)
        self._forecaster.observe(round(time_s / setup.interval_s), requests)
        self._steered_before, self._steered, self._quiet = self._steered, 0 * self._steered, not total
        waiting = self._backlog + requests
        if waiting.any():
            waiting *= max(1 - committed.sum() / waiting.sum(), 0)
        self._backlog = waiting * max(1 - setup.interval_s / setup.patience_s, 0)

    async def _plan(self, survey: Survey, given: Premises) -> Plan | None:
        setup, mw = self._setup, given.charge_mw
        usual_mw = mw * np.minimum(given.need * given.demand.mean(axis=1), given.chargers)
        if setup.end_value_per_kwh is None:
            tariffs = await survey.sketch(2 * setup.horizon, usual_mw)
            per_mw = np.mean([tariff.marginal(usual_mw) for tariff in tariffs[setup.horizon :]], axis=0)
            end_value = per_mw * mw / self._step_kwh
        else:
            tariffs = await survey.sketch(setup.horizon, usual_mw)
            end_value = np.full(len(usual_mw), setup.end_value_per_kwh)
        plan = Plan(given, tariffs[: setup.horizon], end_value)
        if not plan.solve():
            return None
        # Answers about later intervals can wait for the next plan. One that spoils the first step cannot.
        await survey.refine(plan.load_mw, _NOVEL * mw * given.chargers.sum())
        for _ in range(_REPLANS):
            if await survey.confirms(plan.load_mw[:, 0], plan.first_cost) or not plan.solve():
                break
        return plan

    def _premises(self, now: int, report: StationReport, available: Ints) -> Premises:
        setup, stations, lead, in_service = self._setup, self._setup.stations, self._lead, report.in_service
        expected = self._forecaster.expect(now, setup.horizon + 2 * lead)
        expected[:, 0] += self._backlog
        # Never quite none, or a battery's value at a station that nobody asks for would be undefined.
        demand = np.maximum(expected, 1e-2) * in_service[:, None]
        if demand.any():
            demand *= np.maximum(expected.sum(axis=0) / demand.sum(axis=0), 1)
        # A battery that is started now is stock only `lead` intervals on, so that much demand is at risk.
        exposed = sliding_window_view(demand, lead, axis=1).sum(axis=2)
        # Steering pools the stations, so they share one margin.
        in_all = np.maximum(exposed.sum(axis=0), 1e-9)
        margin = _SIGMAS * np.sqrt(in_all + (self._forecaster.spread * in_all) ** 2) * exposed / in_all
        if (share := setup.safety_stock) is None:
            share = _USUAL_SAFETY if self._forecaster.has_profile(now) else _BLIND_SAFETY
        safety = margin + (share * stations.batteries * in_service)[:, None]

        # However little a battery lacks, no part of it is stock before it has been on a charger.
        lacking_kwh = (np.maximum(kwh, self._level_kwh) for kwh in report.lacking_kwh)
        batteries = np.column_stack([self._by_level(kwh) for kwh in lacking_kwh])
        coming = np.maximum(stations.batteries - available - batteries.sum(axis=0), 0) * in_service
        batteries[0] += available
        return Premises(
            batteries=batteries,
            coming=coming,
            returned=self._returned / self._returned.sum(),
            chargers=np.minimum(stations.chargers, stations.batteries) * in_service,
            most_swaps=setup.swaps_per_h * self._hours * in_service,
            demand=demand[:, : safety.shape[1]],
            safety=safety,
            spacing=setup.spacing,
            turnaround=setup.turnaround_s / setup.interval_s,
            stride=self._level_kwh / self._step_kwh,
            interval_h=self._hours,
            charge_mw=stations.charge_mw,
            step_kwh=self._step_kwh,
        )

    def _by_level(self, lacking_kwh: Floats) -> Floats:
        return by_level(lacking_kwh / self._level_kwh, self._levels)

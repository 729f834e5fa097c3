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
from online.convex.outcome import SolverFailure
from online.operator.charging.immediate import Immediate
from online.operator.charging.planned.batteries import by_level
from online.operator.charging.planned.forecast import Forecaster, Outlook
from online.operator.charging.planned.plan import Plan, PlanInputs
from online.operator.charging.planned.survey import IntervalCuts, Survey
from online.operator.charging.rule import back_off
from online.operator.charging.value import fixed_load_supply
from online.operator.decision import Decision, Opening
from online.operator.supply import Supply
from online.protocol.clock import now_s
from online.protocol.links import Ask
from online.protocol.messages import StationReport, Verdict, Verify

_REPLANS = 3
"""How often a plan is solved again when the utility refuses its first step, or prices it higher."""
_NOVEL = 0.03
"""A load is worth a query only if it differs from all verified ones by this share of the chargers' power."""
_SIGMAS = 1.0
"""The margin for forecast error, in standard deviations. More turns fewer EVs away, and shifts less load."""
_USUAL_SAFETY, _BLIND_SAFETY = 0.02, 0.5
"""The default safety stock, with a forecast of the day and without one, when a rush could come at any time."""
_MOST_LEVELS = 20
"""Levels of charge that the plan tells apart. More are truer to slow chargers, and enlarge the program."""
_FIRST_RETURNS = np.linspace(0.3, 1, 15)
"""A prior on the share of its charge that a returned battery lacks. Real returns are added to it."""


@dataclass(frozen=True)
class PlanSettings:
    """What the plan is built from. All of it is the operator's own data."""

    stations: Immediate
    battery_kwh: float
    efficiency: float
    swaps_per_h: Floats
    spacing: Floats
    """Station by station: the cost of driving from one to the other."""
    turnaround_s: float
    """The usual time from an EV's commit until it has left its depleted battery at the station."""
    patience_s: float
    interval_s: float
    horizon: int
    safety_stock: float | None
    """A share of each station's batteries, held on top of the margin for forecast error. None is the default."""
    end_value_per_kwh: float | None
    """The value of energy left at the horizon. None means the mean price of energy over the next horizon."""
    budget_s: float
    """After this long spent waiting for the utility, no further query is made to improve the plan."""
    posts_prices: bool
    """Whether requests' first choices are made under the last prices."""
    prices_stock: bool = True
    """Whether a battery's value is the plan's, or only that of its energy. The plan's is meant for a batch. Held
    for a whole interval of single requests it steers far too many, so those get a premium that follows stock."""


class Planned:
    """The `Charging` rule that plans."""

    def __init__(self, setup: PlanSettings, outlook: Outlook) -> None:
        self._setup, self._hours = setup, setup.interval_s / 3600
        self._step_kwh = 1000 * setup.stations.charge_mw * self._hours * setup.efficiency
        self._levels = min(ceil(setup.battery_kwh / self._step_kwh), _MOST_LEVELS)
        self._level_kwh = max(self._step_kwh, setup.battery_kwh / _MOST_LEVELS)
        self._returned = self._by_level(_FIRST_RETURNS * setup.battery_kwh)
        self._lead = ceil(min(_FIRST_RETURNS.mean() * setup.battery_kwh / self._step_kwh, 12 / self._hours))
        self._forecaster = Forecaster(outlook, setup.interval_s, self._lead)
        self._interval_cuts: dict[int, IntervalCuts] = {}
        self._backlog, self._steered, self._steered_before = np.zeros((3, len(setup.spacing)))
        self._quiet = False

    async def prepare(self, ask: Ask, opening: Opening) -> Supply:
        time_s, report, available = opening.time_s, opening.report, opening.available
        setup, now = self._setup, round(time_s / self._setup.interval_s)
        survey = Survey(self._interval_cuts, ask, now, setup.interval_s, now_s() + setup.budget_s)
        self._returned += self._by_level(report.returned_kwh)
        if self.resting(available):
            # With nothing to charge and no request, a battery is worth what it would cost to fill now.
            verdict = await ask(Verify(time_s, none := np.zeros(len(available))))
            return fixed_load_supply(available, none, self._energy_value(verdict), verified=verdict.feasible)

        given = self._inputs(now, report, available)
        # Should the solver fail, the stations charge at once, and a battery is worth its energy.
        planned_mw = eager_mw = at_once_mw = setup.stations.wanted_mw(report, available)
        value, (plan, failure) = None, await self._plan(survey, given)
        if plan:
            planned_mw, value, self._steered = plan.load_mw[:, 0], plan.battery_value, plan.steered
            # The plan gives the mean power. A station that is to charge flat out needs its peak power instead.
            eager_mw = np.where(plan.charging_all, np.maximum(planned_mw, at_once_mw), planned_mw)

        load_mw, verified, curtailed_mw = eager_mw, True, 0.0
        if not await survey.is_feasible(load_mw) and not await survey.is_feasible(load_mw := planned_mw):
            load_mw, verdict = await back_off(ask, time_s, survey.verdict, planned_mw)
            verified, curtailed_mw = verdict.feasible, float((planned_mw - load_mw).sum())
        if value is None or not setup.prices_stock:
            value = self._energy_value(await survey.verdict(load_mw))
        supply = fixed_load_supply(available, load_mw, value, curtailed_mw, verified=verified)
        supply.failure = failure
        return supply

    def record(self, opening: Opening, decision: Decision) -> None:
        """Nothing of it bears on the next plan."""

    def premium(self, time_s: float, available: Ints) -> float:
        return 0.0

    def resting(self, available: Ints) -> bool:
        return self._quiet and bool((available == self._setup.stations.batteries).all())

    def observe(self, time_s: float, first_choice: Ints | Floats, committed: Ints | Floats) -> None:
        setup, total = self._setup, round(first_choice.sum())
        # The last prices steered these choices. Taking that out keeps steering from being forecast as demand.
        unsteered = np.maximum(first_choice - setup.posts_prices * setup.prices_stock * self._steered_before, 0)
        requests = unsteered * total / unsteered.sum() if unsteered.any() else first_choice.astype(float)
        self._forecaster.observe(round(time_s / setup.interval_s), requests)
        self._steered_before, self._steered, self._quiet = self._steered, 0 * self._steered, not total
        waiting = self._backlog + requests
        if waiting.any():
            waiting *= max(1 - committed.sum() / waiting.sum(), 0)
        self._backlog = waiting * max(1 - setup.interval_s / setup.patience_s, 0)

    def _energy_value(self, verdict: Verdict) -> Floats:
        """What it would cost to fill a returned battery at each station, at the marginal cost in this verdict."""
        per_mw = np.zeros(len(self._backlog)) if verdict.marginal is None else verdict.marginal
        lacking_kwh = self._level_kwh * np.average(np.arange(self._levels + 1), weights=self._returned)
        value: Floats = per_mw * self._setup.stations.charge_mw * lacking_kwh / self._step_kwh
        return value

    async def _plan(self, survey: Survey, given: PlanInputs) -> tuple[Plan | None, str | None]:
        """The last plan that was solved as the utility's verdicts refined it, and any failure that ended that."""
        setup, mw = self._setup, given.charge_mw
        usual_mw = mw * np.minimum(given.need * given.demand.mean(axis=1), given.chargers)
        if setup.end_value_per_kwh is None:
            interval_cuts = await survey.initial_cuts(2 * setup.horizon, usual_mw)
            per_mw = np.mean([cuts.marginal(usual_mw) for cuts in interval_cuts[setup.horizon :]], axis=0)
            end_value = per_mw * mw / self._step_kwh
        else:
            interval_cuts = await survey.initial_cuts(setup.horizon, usual_mw)
            end_value = np.full(len(usual_mw), setup.end_value_per_kwh)
        plan, solved = Plan(given, interval_cuts[: setup.horizon], end_value), None
        try:
            plan.solve()
            solved = plan
            # Verdicts on later intervals can wait for the next plan. Only one on the first step forces a solve.
            await survey.refine(plan.load_mw, _NOVEL * mw * given.chargers.sum())
            for _ in range(_REPLANS):
                if await survey.confirms(plan.load_mw[:, 0], plan.first_cost):
                    break
                plan.solve()
        except SolverFailure as failure:
            return solved, str(failure)
        return plan, None

    def _inputs(self, now: int, report: StationReport, available: Ints) -> PlanInputs:
        setup, stations, lead, in_service = self._setup, self._setup.stations, self._lead, report.in_service
        expected = self._forecaster.expect(now, setup.horizon + 2 * lead)
        expected[:, 0] += self._backlog
        # Demand is kept above zero, or a battery's value at a station that nobody asks for would be undefined.
        demand = np.maximum(expected, 1e-2) * in_service[:, None]
        if demand.any():
            demand *= np.maximum(expected.sum(axis=0) / demand.sum(axis=0), 1)
        # A battery that starts charging now is full `lead` intervals later. Stock must cover demand until then.
        exposed = sliding_window_view(demand, lead, axis=1).sum(axis=2)
        # Steering pools the stations, so they share one margin.
        in_all = np.maximum(exposed.sum(axis=0), 1e-9)
        margin = _SIGMAS * np.sqrt(in_all + (self._forecaster.relative_error * in_all) ** 2) * exposed / in_all
        if (share := setup.safety_stock) is None:
            share = _USUAL_SAFETY if self._forecaster.has_profile(now) else _BLIND_SAFETY
        safety = margin + (share * stations.batteries * in_service)[:, None]

        # However little a battery lacks, no part of it is stock before it has been on a charger.
        lacking_kwh = (np.maximum(kwh, self._level_kwh) for kwh in report.lacking_kwh)
        batteries = np.column_stack([self._by_level(kwh) for kwh in lacking_kwh])
        coming = np.maximum(stations.batteries - available - batteries.sum(axis=0), 0) * in_service
        batteries[0] += available
        return PlanInputs(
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

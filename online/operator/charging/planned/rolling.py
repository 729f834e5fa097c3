"""Charging by a rolling plan: look ahead, apply the first interval, and price batteries at their value.

The utility is only ever asked to verify a load, now or in an interval to come. Its verdicts are kept for as long
as their interval lies ahead, so each plan needs few new ones. A swap adds no load in its own interval: the method
negotiates against the plan's values alone, and an EV never waits because the feeder is full.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from online.arrays import Floats, Ints, count_by_station
from online.convex.outcome import SolverFailure
from online.operator.charging.billing import Billing
from online.operator.charging.immediate import Immediate
from online.operator.charging.planned.costs import Costs, generation_costs, tariff_costs
from online.operator.charging.planned.envelope import Envelope, Returns, sampled
from online.operator.charging.planned.forecast import Forecaster, Outlook
from online.operator.charging.planned.plan import Plan, PlanInputs
from online.operator.charging.planned.steering import Neighbours
from online.operator.charging.planned.steps import intervals_in, step_edges
from online.operator.charging.planned.survey import IntervalCuts, Survey
from online.operator.charging.rule import back_off
from online.operator.charging.value import fixed_load_supply
from online.operator.decision import Decision, Opening
from online.operator.supply import Supply
from online.protocol.clock import now_s
from online.protocol.links import Ask
from online.protocol.messages import Verdict

_REPLANS = 2
"""How often a plan is solved again when the utility refuses its first step, or prices it higher."""
_NOVEL = 0.03
"""A load is worth a query only if it differs from all verified ones by this share of the chargers' power."""
_SIGMAS = 1.0
"""The margin for forecast error, in standard deviations. More turns fewer EVs away, and shifts less load."""
_USUAL_SAFETY, _BLIND_SAFETY = 0.02, 0.5
"""The default safety stock, with a forecast of the day and without one, when a rush could come at any time."""


@dataclass(frozen=True)
class PlanSettings:
    """What the plan is built from. All of it is the operator's own data."""

    stations: Immediate
    battery_kwh: float
    efficiency: float
    spacing: Floats
    """Station by station: the cost of driving from one to the other."""
    turnaround_s: float
    """The usual time from an EV's commit until it has left its depleted battery at the station."""
    patience_s: float
    interval_s: float
    horizon: int | None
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
    asks_utility: bool = True
    wait_cost_per_h: float = 0.0
    """What the plan counts for an hour that an EV waits for a battery."""


class Planned:
    """The `Charging` rule that plans. With no `billing` it minimises the cost of generation."""

    def __init__(self, setup: PlanSettings, outlook: Outlook, billing: Billing | None = None) -> None:
        self._setup, self._billing, self._hours = setup, billing, setup.interval_s / 3600
        self._rate_kw = 1000 * setup.stations.charge_mw * setup.efficiency
        self._returns = Returns(setup.battery_kwh)
        self._lead = ceil(min(self._returns.mean_kwh / self._rate_kw, 12) / self._hours)
        self._forecaster = Forecaster(outlook, setup.interval_s, self._lead)
        self._interval_cuts: dict[int, IntervalCuts] = {}
        self._backlog, self._steered, self._steered_before = np.zeros((3, len(setup.spacing)))
        self._neighbours, self._quiet, self._newest_asked_s = Neighbours.of(setup.spacing), False, -np.inf

    async def prepare(self, ask: Ask, opening: Opening) -> Supply:
        setup, available, now = self._setup, opening.available, round(opening.time_s / self._setup.interval_s)
        until_s = now_s() + setup.budget_s
        survey = Survey(self._interval_cuts, ask, now, setup.interval_s, until_s, costs=self._billing is None)
        self._returns.add(opening.report.returned_kwh)
        if opening.tally is None:  # The requests since the last opening are known before any is decided.
            new = opening.rows["first_choice"][opening.rows["asked_s"] > self._newest_asked_s]
            self._forecaster.observe(now, self._unsteered(count_by_station(new, len(available))))

        # With nothing to charge and no request, or should the solver fail, the stations charge at once.
        planned_mw = eager_mw = at_once_mw = setup.stations.wanted_mw(opening.report, available)
        plan, failure = None, None
        if len(opening.rows) or not self.resting(available):
            plan, failure = await self._plan(survey if setup.asks_utility else None, now, opening)
        if plan:
            planned_mw, self._steered = plan.load_mw[:, 0], plan.steered
            # The plan gives the mean power. A station that is to charge flat out needs its peak power instead.
            most_mw = at_once_mw if setup.asks_utility else setup.stations.most_mw * opening.report.in_service
            eager_mw = np.maximum(planned_mw, plan.flat_out * np.minimum(most_mw, plan.peak_mw).round(9))

        load_mw, verdict, curtailed_mw = eager_mw, Verdict(True), 0.0
        if setup.asks_utility:
            if not (verdict := await survey.verdict(load_mw)).feasible:
                verdict = await survey.verdict(load_mw := planned_mw)
            if not verdict.feasible:
                load_mw, verdict = await back_off(ask, opening.time_s, survey.verdict, planned_mw)
                curtailed_mw = float((planned_mw - load_mw).sum())
        value = self._energy_value(now, verdict)
        if plan and setup.prices_stock:
            # Stations whose tariffs differ keep that difference, which is far beyond what the plan steers by.
            value = plan.battery_value + (value - value.mean() if self._billing else 0)
        supply = fixed_load_supply(available, load_mw, value, curtailed_mw, verified=verdict.feasible)
        supply.failure = failure
        return supply

    def record(self, opening: Opening, decision: Decision) -> None:
        self._newest_asked_s = float(opening.rows["asked_s"].max(initial=self._newest_asked_s))
        if self._billing:
            self._billing.record(opening.time_s, self._setup.stations.drawn_mw(opening, decision))

    def premium(self, time_s: float, available: Ints) -> float:
        """A swap adds no load to the plan's."""
        return 0.0

    def resting(self, available: Ints) -> bool:
        return self._quiet and bool((available == self._setup.stations.batteries).all())

    def observe(self, time_s: float, first_choice: Ints | Floats, committed: Ints | Floats) -> None:
        setup, requests = self._setup, self._unsteered(first_choice)
        self._forecaster.observe(round(time_s / setup.interval_s), requests)
        self._steered_before, self._steered, self._quiet = self._steered, 0 * self._steered, not requests.any()
        waiting = self._backlog + requests
        if waiting.any():
            waiting *= max(1 - committed.sum() / waiting.sum(), 0)
        self._backlog = waiting * max(1 - setup.interval_s / setup.patience_s, 0)

    def _unsteered(self, first_choice: Ints | Floats) -> Floats:
        """The last prices steered these choices. Taking that out keeps steering from being forecast as demand."""
        setup = self._setup
        unsteered = np.maximum(first_choice - setup.posts_prices * setup.prices_stock * self._steered_before, 0)
        return unsteered * first_choice.sum() / unsteered.sum() if unsteered.any() else first_choice.astype(float)

    def _energy_value(self, now: int, verdict: Verdict) -> Floats:
        """What it would cost to fill a returned battery at each station from now on."""
        drawn_kwh = self._returns.mean_kwh / self._setup.efficiency
        if self._billing:
            value: Floats = drawn_kwh * self._billing.prices_per_kwh(now, self._lead).mean(axis=1)
            return value
        return 0 * self._backlog if verdict.marginal is None else verdict.marginal * drawn_kwh / 1000 / self._hours

    async def _plan(self, survey: Survey | None, now: int, opening: Opening) -> tuple[Plan | None, str | None]:
        """The last plan that was solved as the utility's verdicts refined it, and any failure that ended that."""
        setup, solved = self._setup, None
        edges = step_edges(now, setup.horizon, setup.interval_s)
        given = self._inputs(now, edges, opening)
        costs, cuts = await self._costs(survey, now, edges, given)
        try:
            (plan := Plan(given, costs, cuts)).solve()
            solved = plan
            if survey:
                # Verdicts on later steps can wait for the next plan. Only one on the first step forces a solve.
                await survey.refine(edges[:-1], plan.load_mw, _NOVEL * given.most_mw.sum())
                for _ in range(_REPLANS):
                    if await survey.confirms(plan.load_mw[:, 0], plan.first_cost):
                        break
                    plan.solve()
        except SolverFailure as failure:
            return solved, str(failure)
        return plan, None

    async def _costs(
        self, survey: Survey | None, now: int, edges: Ints, given: PlanInputs
    ) -> tuple[Costs, list[IntervalCuts]]:
        setup, free = self._setup, np.zeros((len(given.most_mw), len(edges) - 1))
        if self._billing:
            costs = tariff_costs(self._billing, now, edges, setup.interval_s)
            cuts = await survey.cuts(edges[:-1], given.most_mw) if survey else []
        elif survey:
            costs, cuts = await generation_costs(survey, now, edges, setup.interval_s, given.usual_mw)
        else:
            costs, cuts = Costs(free, free[:, 0]), []
        if setup.end_value_per_kwh is not None:
            costs = replace(costs, end_per_mwh=free[:, 0] + 1000 * setup.end_value_per_kwh * setup.efficiency)
        return costs, cuts

    def _inputs(self, now: int, edges: Ints, opening: Opening) -> PlanInputs:
        setup, stations, report = self._setup, self._setup.stations, opening.report
        # Demand is sampled each quarter of an hour, until a battery that starts at the horizon is full.
        every = intervals_in(900, setup.interval_s)
        beyond = ceil(min(setup.battery_kwh / self._rate_kw, 24) / self._hours)
        ahead = np.arange(0, edges[-1] + beyond + 2 * every, every)
        waiting = self._backlog
        if opening.tally is None:
            waiting = self._unsteered(count_by_station(opening.rows["first_choice"], len(waiting)))
        expected = np.column_stack([waiting, every * self._forecaster.expect(now, 1 + ahead[:-1])])
        # The EVs of a station that is out of service go to the others.
        served = (expected + 1e-9) * report.in_service[:, None]
        commits = (served * expected.sum(axis=0) / np.maximum(served.sum(axis=0), 1e-12)).cumsum(axis=1)

        lacking_kwh = [kwh[: len(kwh) * on] for kwh, on in zip(report.lacking_kwh, report.in_service, strict=True)]
        elsewhere = stations.batteries - opening.available - [len(kwh) for kwh in lacking_kwh]
        envelope = Envelope(
            available=opening.available,
            lacking_kwh=lacking_kwh,
            coming=np.maximum(elsewhere, 0.0) * report.in_service,
            edges_h=edges.astype(float) * self._hours,
            samples_h=ahead * self._hours,
            commits=commits,
            returns=self._returns,
            rate_kw=self._rate_kw,
            turnaround_h=setup.turnaround_s / 3600,
        )
        return PlanInputs(
            envelope=envelope,
            reserve=self._reserve(now + ahead) * report.in_service[:, None],
            margin=self._margin(ahead, commits),
            interval_h=self._hours,
            most_mw=stations.most_mw * report.in_service,
            efficiency=setup.efficiency,
            neighbours=self._neighbours,
            wait_cost_per_h=setup.wait_cost_per_h,
            reserve_is_firm=setup.safety_stock is not None,
        )

    def _reserve(self, intervals: Ints) -> Floats:
        """The full batteries to keep for what no forecast shows, by station and at each of these intervals."""
        share = np.where(self._forecaster.has_profile(intervals), _USUAL_SAFETY, _BLIND_SAFETY)
        if self._setup.safety_stock is not None:
            share[:] = self._setup.safety_stock
        return np.outer(self._setup.stations.batteries, share).astype(float)

    def _margin(self, ahead: Ints, commits: Floats) -> Floats:
        """The full batteries to keep for the forecast's error, by station and at each interval so far ahead."""
        # A battery takes `lead` intervals to fill, so the demand within that time is met from what was foreseen.
        exposed = commits - sampled(ahead - self._lead, ahead, commits)
        # Steering pools the stations, so they share one margin.
        in_all = np.maximum(exposed.sum(axis=0), 1e-9)
        spread = np.sqrt(in_all + (self._forecaster.relative_error * in_all) ** 2)
        margin: Floats = _SIGMAS * spread * exposed / in_all
        return margin

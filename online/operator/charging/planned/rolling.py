"""Charging by a rolling plan: look ahead, apply the first interval, and price batteries at their value.

The utility is only ever asked to verify a load, now or in an interval to come. Its verdicts are kept for as long
as their interval lies ahead, so each plan needs few new ones. A swap adds no load in its own interval: the method
negotiates against the plan's values alone, and an EV never waits because the feeder is full.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from online.arrays import Floats, Ints, count_by_station
from online.convex.outcome import SolverFailure
from online.operator.charging.billing import Billing
from online.operator.charging.immediate import Immediate
from online.operator.charging.planned.envelope import Batteries, count_deeper, depths_of, sampled
from online.operator.charging.planned.forecast import Forecaster, Outlook
from online.operator.charging.planned.plan import Costs, PeakPrice, Plan, PlanInputs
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
_USUAL_SAFETY, _BLIND_SAFETY = 0.02, 0.2
"""The default safety stock, with a forecast of the day and without one, when a rush could come at any time."""
_FIRST_RETURNS = np.linspace(0.3, 1, 15)
"""A prior on the share of its charge that a returned battery lacks. Real returns are added to it."""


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


class Planned:
    """The `Charging` rule that plans. With no `billing` it minimises the cost of generation."""

    def __init__(self, setup: PlanSettings, outlook: Outlook, billing: Billing | None = None) -> None:
        self._setup, self._billing, self._hours = setup, billing, setup.interval_s / 3600
        self._rate_kw = 1000 * setup.stations.charge_mw * setup.efficiency
        self._depths_kwh, first_kwh = depths_of(setup.battery_kwh), _FIRST_RETURNS * setup.battery_kwh
        self._returned_kwh, self._returns = float(first_kwh.sum()), len(first_kwh)
        self._deeper = count_deeper(first_kwh, self._depths_kwh)
        self._lead = ceil(min(_FIRST_RETURNS.mean() * setup.battery_kwh / self._rate_kw, 12) / self._hours)
        self._forecaster = Forecaster(outlook, setup.interval_s, self._lead)
        self._interval_cuts: dict[int, IntervalCuts] = {}
        self._backlog, self._steered, self._steered_before = np.zeros((3, len(setup.spacing)))
        self._neighbours, self._quiet = Neighbours.of(setup.spacing), False

    async def prepare(self, ask: Ask, opening: Opening) -> Supply:
        setup, available, now = self._setup, opening.available, round(opening.time_s / self._setup.interval_s)
        survey = Survey(self._interval_cuts, ask, now, setup.interval_s, now_s() + setup.budget_s)
        self._deeper += count_deeper(opening.report.returned_kwh, self._depths_kwh)
        self._returned_kwh += float(opening.report.returned_kwh.sum())
        self._returns += len(opening.report.returned_kwh)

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
        drawn_kwh = self._returned_kwh / self._returns / self._setup.efficiency
        if self._billing:
            value: Floats = drawn_kwh * self._billing.prices_per_kwh(now, self._lead).mean(axis=1)
            return value
        return 0 * self._backlog if verdict.marginal is None else verdict.marginal * drawn_kwh / 1000 / self._hours

    async def _plan(self, survey: Survey | None, now: int, opening: Opening) -> tuple[Plan | None, str | None]:
        """The last plan that was solved as the utility's verdicts refined it, and any failure that ended that."""
        setup, solved = self._setup, None
        edges = step_edges(now, setup.horizon, setup.interval_s)
        given, starts = self._inputs(now, edges, opening), edges[:-1]
        if survey and not self._billing:
            costs, cuts = await self._generation_costs(survey, now, edges, given)
        else:
            costs = self._tariff_costs(now, edges)
            cuts = await survey.cuts(starts, given.most_mw, costs=False) if survey else []
        try:
            (plan := Plan(given, costs, cuts)).solve()
            solved = plan
            if survey:
                # Verdicts on later steps can wait for the next plan. Only one on the first step forces a solve.
                await survey.refine(starts, plan.load_mw, _NOVEL * given.most_mw.sum(), costs=costs.by_cuts)
                for _ in range(_REPLANS):
                    if await survey.confirms(plan.load_mw[:, 0], plan.first_cost):
                        break
                    plan.solve()
        except SolverFailure as failure:
            return solved, str(failure)
        return plan, None

    async def _generation_costs(
        self, survey: Survey, now: int, edges: Ints, given: PlanInputs
    ) -> tuple[Costs, list[IntervalCuts]]:
        swap_mwh = given.batteries.swap_kwh / given.efficiency / 1000
        usual_mw = np.minimum(swap_mwh * given.swaps.sum(axis=1) / (edges[-1] * self._hours), given.most_mw)
        cuts = await survey.cuts(edges[:-1], usual_mw, costs=True)
        per_mwh = np.column_stack([known.marginal(usual_mw) for known in cuts]) / self._hours
        if (end_per_mwh := self._stated_end_value()) is None:
            hour = intervals_in(3600, self._setup.interval_s)
            after = edges[-1] + -(now + edges[-1]) % hour + np.arange(0, min(edges[-1], 24 * hour), hour)
            later = await survey.cuts(after, usual_mw, costs=True)
            end_per_mwh = np.mean([known.marginal(usual_mw) for known in later], axis=0) / self._hours
        return Costs(per_mwh, True, end_per_mwh), cuts

    def _tariff_costs(self, now: int, edges: Ints) -> Costs:
        """With neither a tariff nor a grid, energy is free."""
        interval_s, billing, stations = self._setup.interval_s, self._billing, len(self._backlog)
        after = min(edges[-1], intervals_in(86_400, interval_s))
        per_mwh = np.zeros((stations, edges[-1] + after))
        peaks, rent = [], np.zeros(stations)
        if billing:
            per_mwh = 1000 * billing.prices_per_kwh(now, edges[-1] + after)
        if billing and billing.charges_demand:
            starts_s, lengths_s = (now + edges[:-1]) * interval_s, np.diff(edges) * interval_s
            this_month = starts_s < billing.month_ends_s(starts_s[0])
            for steps in (steps for steps in (this_month, ~this_month) if steps.any()):
                from_s, span_s = float(starts_s[steps][0]), float(lengths_s[steps].sum())
                peaks.append(PeakPrice(steps, billing.peak_mw(from_s), billing.peak_price_per_mw(from_s, span_s)))
            rent = billing.rent_per_mwh(starts_s[0])
        if (end_per_mwh := self._stated_end_value()) is None:
            end_per_mwh = per_mwh[:, edges[-1] :].mean(axis=1) + rent
        by_step = np.add.reduceat(per_mwh[:, : edges[-1]], edges[:-1], axis=1) / np.diff(edges)
        return Costs(by_step, False, end_per_mwh, peaks)

    def _stated_end_value(self) -> Floats | None:
        setup = self._setup
        if setup.end_value_per_kwh is None:
            return None
        return np.full(len(self._backlog), 1000 * setup.end_value_per_kwh * setup.efficiency)

    def _inputs(self, now: int, edges: Ints, opening: Opening) -> PlanInputs:
        setup, stations, report = self._setup, self._setup.stations, opening.report
        in_service, on_site = report.in_service, np.array([len(kwh) for kwh in report.lacking_kwh])
        # Demand is sampled each quarter of an hour, until a battery that starts at the horizon is full and safe.
        every = intervals_in(900, setup.interval_s)
        beyond = ceil(min(setup.battery_kwh / self._rate_kw, 24) / self._hours) + self._lead
        ahead = np.arange(0, edges[-1] + beyond + 2 * every, every)
        waiting = self._backlog
        if opening.tally is None:
            waiting = self._unsteered(count_by_station(opening.rows["first_choice"], len(on_site)))
        expected = np.column_stack([waiting, every * self._forecaster.expect(now, 1 + ahead[:-1])])
        # The EVs of a station that is out of service go to the others.
        open_to = (expected + 1e-9) * in_service[:, None]
        commits = (open_to * expected.sum(axis=0) / np.maximum(open_to.sum(axis=0), 1e-12)).cumsum(axis=1)

        # A battery that starts charging now is full `lead` intervals later. Stock must cover demand until then.
        exposed = sampled(ahead + self._lead, ahead, commits) - commits
        # Steering pools the stations, so they share one margin.
        in_all = np.maximum(exposed.sum(axis=0), 1e-9)
        margin = _SIGMAS * np.sqrt(in_all + (self._forecaster.relative_error * in_all) ** 2) * exposed / in_all
        if (share := setup.safety_stock) is None:
            blind = np.array([not self._forecaster.has_profile(now + k) for k in ahead.tolist()])
            margin += np.outer(stations.batteries * in_service, np.where(blind, _BLIND_SAFETY, _USUAL_SAFETY))
        else:
            margin += (share * stations.batteries * in_service)[:, None]
        batteries = Batteries(
            available=opening.available,
            lacking_kwh=[kwh if works else kwh[:0] for kwh, works in zip(report.lacking_kwh, in_service, strict=True)],
            coming=np.maximum(stations.batteries - opening.available - on_site, 0.0) * in_service,
            samples_h=ahead * self._hours,
            commits=commits,
            depths_kwh=self._depths_kwh,
            returned=self._deeper / self._returns,
            swap_kwh=self._returned_kwh / self._returns,
            rate_kw=self._rate_kw,
            turnaround_h=setup.turnaround_s / 3600,
        )
        most_mw = stations.most_mw * in_service
        return PlanInputs(batteries, setup.efficiency, most_mw, edges, self._hours, margin, self._neighbours)

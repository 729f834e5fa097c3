"""Charging by a rolling plan: look ahead, apply the first interval, and price batteries at their value.

The utility is only ever asked to verify a load, now or in an interval to come. Its verdicts are kept for as long
as their interval lies ahead, so each plan needs few new ones. A swap adds no load in its own interval: the method
negotiates against the plan's values alone, and an EV never waits because the feeder is full.
"""

from dataclasses import replace

import numpy as np

from online.arrays import Floats, Ints
from online.convex.outcome import SolverFailure
from online.operator.charging.billing import Billing
from online.operator.charging.planned.costs import Costs, generation_costs, tariff_costs
from online.operator.charging.planned.expectation import Expectation
from online.operator.charging.planned.forecast import Outlook
from online.operator.charging.planned.plan import Plan, PlanInputs
from online.operator.charging.planned.settings import PlanSettings
from online.operator.charging.planned.steps import step_edges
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


class Planned:
    """The `Charging` rule that plans. With no `billing` it minimises the cost of generation."""

    def __init__(self, setup: PlanSettings, outlook: Outlook, billing: Billing | None = None) -> None:
        self._setup, self._billing, self._hours = setup, billing, setup.interval_s / 3600
        self._expected, self._interval_cuts = Expectation(setup, outlook), dict[int, IntervalCuts]()
        self._peak_mw: Floats | float = np.inf
        """The peak that the last plan was ready to pay for."""
        self._quiet = False

    async def prepare(self, ask: Ask, opening: Opening) -> Supply:
        setup, available, now = self._setup, opening.available, round(opening.time_s / self._setup.interval_s)
        until_s = now_s() + setup.budget_s
        survey = Survey(self._interval_cuts, ask, now, setup.interval_s, until_s, costs=self._billing is None)
        self._expected.take(now, opening)

        # With nothing to charge and no request, or should the solver fail, the stations charge at once. They
        # keep to the last plan's peak, or one failure could raise the bill for a month.
        at_once_mw = setup.stations.wanted_mw(opening.report, available)
        planned_mw = eager_mw = np.minimum(at_once_mw, np.maximum(self._peak_mw, setup.stations.charge_mw))
        plan, failure = None, None
        if len(opening.rows) or not self.resting(available):
            plan, failure = await self._plan(survey if setup.asks_utility else None, now, opening)
        if plan:
            planned_mw, self._peak_mw, self._expected.steered = plan.load_mw[:, 0], plan.peak_mw, plan.steered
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
        self._expected.record(opening)
        if self._billing:
            self._billing.record(opening.time_s, self._setup.stations.drawn_mw(opening, decision))

    def premium(self, time_s: float, available: Ints) -> float:
        """A swap adds no load to the plan's."""
        return 0.0

    def resting(self, available: Ints) -> bool:
        return self._quiet and bool((available == self._setup.stations.batteries).all())

    def observe(self, time_s: float, first_choice: Ints | Floats, committed: Ints | Floats) -> None:
        self._expected.observe(round(time_s / self._setup.interval_s), first_choice, committed)
        self._quiet = not first_choice.any()

    def _energy_value(self, now: int, verdict: Verdict) -> Floats:
        """What it would cost to fill a returned battery at each station from now on."""
        drawn_kwh = self._expected.returns.mean_kwh / self._setup.efficiency
        if self._billing:
            value: Floats = drawn_kwh * self._billing.prices_per_kwh(now, self._expected.lead).mean(axis=1)
            return value
        return (
            np.zeros(len(self._setup.spacing))
            if verdict.marginal is None
            else verdict.marginal * drawn_kwh / 1000 / self._hours
        )

    async def _plan(self, survey: Survey | None, now: int, opening: Opening) -> tuple[Plan | None, str | None]:
        """The last plan that was solved as the utility's verdicts refined it, and any failure that ended that."""
        setup, solved = self._setup, None
        edges = step_edges(now, setup.horizon, setup.interval_s)
        given = self._expected.inputs(now, edges, opening)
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

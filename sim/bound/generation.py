"""The feeder in the bound: optimality and feasibility cuts for each interval, generated as they are needed."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cache
from math import inf, isnan, nan

import numpy as np

from online.arrays import Floats, Ints
from online.convex.outcome import Infeasible, SolverFailure
from online.operator.assignment.cuts import OptimalityCut
from online.operator.charging.planned.program import Program
from online.protocol.messages import FeasibilityCut
from online.utility.balanced.feeder import Feeder
from online.utility.balanced.model import BalancedGrid
from online.utility.grid import Conditions
from scenarios.scenario import Scenario
from sim.bound.negative_price import cuts_per_hour

Cut = OptimalityCut | FeasibilityCut

_SLACK_MW = 1e-6
"""Feasibility cuts are loosened by this much, so that the solver's tolerance cuts off no real load."""
_FIRST_LOADS = (0.0, 0.25, 0.5, 0.75, 1.0)
"""Shares of the chargers' power at which every interval gets a cut to begin with."""
_SHARED = 12
"""A feasibility cut is also given to this many of the nearest intervals that have the same conditions."""


class GenerationCuts:
    """Costs are in $ above the cost of the background load, as in `net_cost`.

    Under a tariff the operator does not pay for generation, so its price is taken as 0 and only the limits count.
    """

    def __init__(
        self, scenario: Scenario, feeder: Feeder, grid: BalancedGrid, chargers: Floats, intervals: int
    ) -> None:
        self._scenario, self._feeder, self._grid = scenario, feeder, grid
        self._hours, self._mw = scenario.interval_s / 3600, scenario.config.fleet.charge_kw / 1000
        self._most_mw = chargers * self._mw
        self._conditions = [scenario.conditions(k * scenario.interval_s) for k in range(intervals)]
        if scenario.tariff:
            self._conditions = [replace(step, price_scale=0.0) for step in self._conditions]
        self._intervals_of = defaultdict[Conditions, list[int]](list)
        for k, step in enumerate(self._conditions):
            self._intervals_of[step].append(k)
        self._idle_per_h = cache(self._solve_idle)
        self._cuts: dict[tuple[Conditions, bytes], Cut | None] = {}
        self._carried = defaultdict[Conditions, list[Floats]](list)
        """Loads that the feeder is known to carry. No feasibility cut is sought for a smaller one."""
        self.dearest = 0.0
        """About the most that generation for a charger costs in an interval. It is set by `add_to`."""

    def obstacle(self) -> str | None:
        """Why no bound can be proved for this scenario, or None if one can."""
        for step, (k, *_) in self._intervals_of.items():
            when = self._scenario.calendar.iso(k * self._scenario.interval_s)
            if step.price_scale and isnan(self._idle_per_h(step)):
                return f"the feeder breaks its limits at {when} with no station load"
            if step.price_scale < 0 and not self._negative_price_cuts(step):
                return f"the price is negative at {when}, and a generator's output has no limit"
        return None

    def add_to(self, program: Program, charging: Ints) -> None:
        """Add the cost of generation to a program whose `charging` columns count the chargers that run."""
        self._program, self._charging = program, charging
        lower = [-inf if step.price_scale else 0 for step in self._conditions]
        self._cost = program.columns(charging.shape[1:], cost=1.0, lower=lower)
        cuts: list[tuple[int, Cut]] = []
        for step, intervals in self._intervals_of.items():
            first = [self._cut_at(step, share * self._most_mw) for share in _FIRST_LOADS]
            first += self._negative_price_cuts(step) if step.price_scale < 0 else []
            cuts += [(k, cut) for cut in first if cut for k in intervals]
        self._add(cuts)
        slopes = [cut.slope for _, cut in cuts if isinstance(cut, OptimalityCut)]
        self.dearest = self._mw * float(np.abs(slopes).max(initial=0))

    def refine(self, dearest: float) -> float:
        """Add the cuts that the last solution violates, and return about how much it understated the cost.

        A charger too many for the feeder counts as `dearest`.
        """
        load_mw = self._mw * np.maximum(self._program.value[self._charging], 0).T
        cuts, missing = list[tuple[int, Cut]](), 0.0
        for k, (step, assumed) in enumerate(zip(self._conditions, self._program.value[self._cost], strict=True)):
            if (cut := self._cut_at(step, load_mw[k].round(9))) is None:
                continue
            if isinstance(cut, FeasibilityCut):
                short = dearest * (cut.weight @ load_mw[k] - cut.bound) / self._mw
                alike = np.array(self._intervals_of[step])
                given = alike[np.argsort(abs(alike - k), kind="stable")[:_SHARED]].tolist()
            else:
                short, given = cut.offset + cut.slope @ load_mw[k] - assumed, [k]
            if short > 1e-7:
                cuts += [(other, cut) for other in given]
                missing += float(short)
        self._add(cuts)
        return missing

    def _add(self, cuts: list[tuple[int, Cut]]) -> None:
        """Add each cut to the program, for the interval that it is paired with."""
        program, mw, load = self._program, self._mw, self._charging
        if costs := [(k, cut.slope, cut.offset) for k, cut in cuts if isinstance(cut, OptimalityCut)]:
            at, slope, offset = map(np.array, zip(*costs, strict=True))
            program.rows(at.shape, (1, self._cost[at]), (-slope.T * mw, load[:, at]), lower=offset)
        if limits := [(k, cut.weight, cut.bound) for k, cut in cuts if isinstance(cut, FeasibilityCut)]:
            at, weight, bound = map(np.array, zip(*limits, strict=True))
            program.rows(at.shape, (weight.T, load[:, at]), upper=bound / mw)

    def _cut_at(self, step: Conditions, load_mw: Floats) -> Cut | None:
        if (key := (step, load_mw.tobytes())) not in self._cuts:
            self._cuts[key] = None
            for find in (self._optimality_cut, self._feasibility_cut):
                with suppress(SolverFailure):  # The bound holds without the cut.
                    self._cuts[key] = self._cuts[key] or find(step, load_mw)
        return self._cuts[key]

    def _optimality_cut(self, step: Conditions, load_mw: Floats) -> OptimalityCut | None:
        opf = self._grid.opf
        if step.price_scale <= 0 or isinstance(found := opf.relax(step, load_mw), Infeasible):
            return None
        per_h = found.bound * opf.cost_unit(step) + step.price_scale * opf.model.fixed_cost
        slope = found.marginal * opf.cost_unit(step) / opf.model.base_mva
        return self._above_idle(step, OptimalityCut(per_h - float(slope @ load_mw), slope))

    def _negative_price_cuts(self, step: Conditions) -> list[OptimalityCut]:
        cuts = cuts_per_hour(self._feeder, self._scenario.station_bus, self._most_mw, step)
        return [self._above_idle(step, cut) for cut in cuts]

    def _above_idle(self, step: Conditions, per_h: OptimalityCut) -> OptimalityCut:
        return OptimalityCut((per_h.offset - self._idle_per_h(step)) * self._hours, per_h.slope * self._hours)

    def _solve_idle(self, step: Conditions) -> float:
        dispatch = self._grid.opf.solve(step, 0 * self._most_mw)[1]
        return nan if dispatch is None else dispatch.cost_per_h

    def _feasibility_cut(self, step: Conditions, load_mw: Floats) -> FeasibilityCut | None:
        if any((load_mw <= carried + _SLACK_MW).all() for carried in self._carried[step]):
            return None
        room = self._grid.fit(step, 0 * load_mw, load_mw)
        if room.load is None:
            return None
        self._carried[step].append(room.load)
        cut = room.limit and room.limit.normalised()
        if cut is None or cut.weight @ load_mw <= cut.bound + _SLACK_MW:
            return None
        return FeasibilityCut(cut.weight, cut.bound + _SLACK_MW)

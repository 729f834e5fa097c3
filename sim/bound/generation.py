"""The feeder in the bound: optimality and feasibility cuts for each interval, generated as they are needed."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from math import inf

import numpy as np

from online.arrays import Floats, Ints
from online.convex.outcome import Infeasible, SolverFailure
from online.operator.assignment.cuts import OptimalityCut
from online.operator.charging.planned.program import Program
from online.protocol.messages import FeasibilityCut
from online.utility.balanced.model import BalancedGrid
from online.utility.grid import Conditions
from scenarios.scenario import Scenario

_SLACK_MW = 1e-6
"""Feasibility cuts are loosened by this much, so that the solver's tolerance cuts off no real load."""
_FIRST_LOADS = (0.0, 0.25, 0.5, 0.75, 1.0)
"""Shares of the chargers' power at which every interval gets a cut to begin with."""


class GenerationCuts:
    """Costs are in $ above the cost of the background load, as in `net_cost`. Under a tariff there are none."""

    def __init__(self, scenario: Scenario, grid: BalancedGrid, intervals: int) -> None:
        self._scenario, self._grid, opf = scenario, grid, grid.opf
        self._hours, self._mw = scenario.interval_s / 3600, scenario.config.fleet.charge_kw / 1000
        self._conditions = [scenario.conditions(k * scenario.interval_s) for k in range(intervals)]
        self._priced = scenario.tariff is None
        if not self._priced:
            self._conditions = [replace(step, price_scale=1.0) for step in self._conditions]
        self._first = {step: self._conditions.index(step) for step in dict.fromkeys(self._conditions)}
        self._idle = cache(lambda step: opf.solve(step, np.zeros(opf.stations))[1])
        self._cuts: dict[tuple[Conditions, bytes], OptimalityCut | FeasibilityCut | None] = {}
        self.dearest = 0.0
        """About the most that a charger costs to run for an interval. It is set by `add_to`."""

    def obstacle(self) -> str | None:
        """Why no bound can be proved for this scenario, or None if one can."""
        for step, k in self._first.items():
            when = self._scenario.calendar.iso(k * self._scenario.interval_s)
            if step.price_scale < 0:
                return f"the price is negative at {when}, so the cost of generation is not convex"
            if self._idle(step) is None:
                return f"the feeder breaks its limits at {when} with no station load"
        return None

    def add_to(self, program: Program, charging: Ints, dearest: float) -> None:
        """Add the cost of generation to a program whose `charging` columns count the chargers that run."""
        self._program, self._charging = program, charging
        self._cost = program.columns(charging.shape[1:], cost=1.0, lower=-inf if self._priced else 0)
        most_mw = self._scenario.chargers * self._mw
        for share in _FIRST_LOADS if self._priced else (1.0,):
            self._add({k: self._cut_at(step, share * most_mw) for k, step in enumerate(self._conditions)})
        slopes = [cut.slope for cut in self._cuts.values() if isinstance(cut, OptimalityCut)]
        self.dearest = dearest + self._mw * float(np.abs(slopes).max(initial=0))

    def refine(self) -> float:
        """Add the cuts that the last solution violates, and return by how much it understated the cost."""
        load_mw = self._mw * np.maximum(self._program.value[self._charging], 0).T
        cuts: dict[int, OptimalityCut | FeasibilityCut | None] = {}
        missing = 0.0
        for k, assumed in enumerate(self._program.value[self._cost]):
            cut = self._cut_at(self._conditions[k], load_mw[k].round(9))
            if isinstance(cut, FeasibilityCut):
                short = self.dearest * (cut.weight @ load_mw[k] - cut.bound) / self._mw
            else:
                short = 0.0 if cut is None else cut.offset + cut.slope @ load_mw[k] - assumed
            if short > 1e-7:
                cuts[k], missing = cut, missing + float(short)
        self._add(cuts)
        return missing

    def _add(self, cuts: dict[int, OptimalityCut | FeasibilityCut | None]) -> None:
        optimality = [(k, cut) for k, cut in cuts.items() if isinstance(cut, OptimalityCut)]
        feasibility = [(k, cut) for k, cut in cuts.items() if isinstance(cut, FeasibilityCut)]
        program, mw, load = self._program, self._mw, self._charging
        if optimality:
            at, slope, offset = map(np.array, zip(*((k, c.slope, c.offset) for k, c in optimality), strict=True))
            program.rows(at.shape, (1, self._cost[at]), (-slope.T * mw, load[:, at]), lower=offset)
        if feasibility:
            at, weight, bound = map(np.array, zip(*((k, c.weight, c.bound) for k, c in feasibility), strict=True))
            program.rows(at.shape, (weight.T, load[:, at]), upper=bound / mw)

    def _cut_at(self, step: Conditions, load_mw: Floats) -> OptimalityCut | FeasibilityCut | None:
        if (key := (step, load_mw.tobytes())) not in self._cuts:
            self._cuts[key] = None
            for find in (self._optimality_cut, self._feasibility_cut)[not self._priced :]:
                with suppress(SolverFailure):  # The bound holds without the cut.
                    self._cuts[key] = self._cuts[key] or find(step, load_mw)
        return self._cuts[key]

    def _optimality_cut(self, step: Conditions, load_mw: Floats) -> OptimalityCut | None:
        model, idle = self._grid.opf.model, self._idle(step)
        found, cost_unit = self._grid.opf.relax(step, load_mw), self._grid.opf.cost_unit(step)
        if isinstance(found, Infeasible) or idle is None:
            return None
        per_h = found.bound * cost_unit + step.price_scale * model.fixed_cost - idle.cost_per_h
        slope = found.marginal * cost_unit / model.base_mva * self._hours
        return OptimalityCut(per_h * self._hours - float(slope @ load_mw), slope)

    def _feasibility_cut(self, step: Conditions, load_mw: Floats) -> FeasibilityCut | None:
        limit = self._grid.fit(step, 0 * load_mw, load_mw).limit
        cut = limit and limit.normalised()
        return cut and FeasibilityCut(cut.weight, cut.bound + _SLACK_MW)

"""Optimal power flow for given station loads, confirmed by an AC power flow.

The relaxation may burn power in currents that do not exist: to hold a voltage down against PV export, or
because the price is zero or negative. The AC power flow then disagrees with it. A real dispatch is recovered by
the convex-concave procedure: charge for

    l - (tangent of (P^2 + Q^2) / v at the last real flow)  >=  l - (P^2 + Q^2) / v  >=  0

and solve again, at a rising weight until the two agree. The result is a local optimum of the true problem,
and the relaxation's value stays a lower bound on it.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import nan

import numpy as np

from online.arrays import Floats, Ints
from online.convex.outcome import Infeasible, SolverFailure, required
from online.convex.program import ConicSolution, LoadProgram, Terms
from online.utility.balanced.distflow import compile_distflow, cost_per_hour
from online.utility.balanced.feeder import Feeder
from online.utility.balanced.limits import breaches
from online.utility.balanced.powerflow import Flow, PowerFlow
from online.utility.grid import Breach, Conditions

_AGREEMENT = 2e-5
"""How far the relaxation and the AC power flow may differ in substation power, as a share of the base."""
_RECOVERY_SOLVES = 20


@dataclass(frozen=True)
class Dispatch:
    """Generator set-points and the AC power flow that they give. Every figure is of that real flow."""

    p_mw: Floats
    q_mvar: Floats
    flow: Flow
    cost_per_h: float
    breaches: tuple[Breach, ...]
    sent_mva2: Floats
    """|S|^2 on each line at the relaxation's own optimum, in `Tree` order."""
    slack_mva2: Floats
    """v l - |S|^2 on each line at that optimum. It is zero where the relaxation is exact."""
    recovered: bool = False
    """The relaxation was inexact, and this dispatch was found by the convex-concave procedure."""
    failure: str | None = None

    @property
    def voltage_pu(self) -> Floats:
        return self.flow.voltage_pu

    @property
    def background_breaches(self) -> tuple[Breach, ...]:
        """A balanced feeder's limits never give way."""
        return ()

    @property
    def residual(self) -> float:
        return float(np.abs(self.slack_mva2).max(initial=0.0))


class Opf:
    """An `elastic` OPF may break the feeder's limits at a high cost, and so can describe an overload."""

    def __init__(self, feeder: Feeder, station_bus: Ints, *, elastic: bool = False) -> None:
        self.feeder = feeder
        self.model = compile_distflow(feeder, station_bus, elastic=elastic)
        self.program = LoadProgram(self.model.form, self.model.p_diagonal, "the optimal power flow")
        self.stations = len(station_bus)
        self._station_bus = station_bus
        self._elastic = elastic
        self._power_flow = PowerFlow(feeder)
        self._load = np.array([complex(bus.load_mw, bus.load_mvar) for bus in feeder.buses])
        self._capacitors = np.array([1j * bus.capacitor_mvar for bus in feeder.buses])
        self._gen_bus = np.array([feeder.index[str(gen.bus)] for gen in feeder.generators])
        self._at_root = self._gen_bus[None, :] == feeder.tree.roots[:, None]
        self._relax = lru_cache(maxsize=8)(self._relax_bytes)
        self._solve = lru_cache(maxsize=128)(self._solve_bytes)

    def cost_unit(self, conditions: Conditions) -> float:
        """The cost in $/h that the program counts as 1. It follows the price, so that the solver never sees it."""
        return self.model.base_cost * (abs(conditions.price_scale) or 1.0)

    def terms(self, conditions: Conditions) -> Terms:
        """The program's data under these conditions."""
        model, sign = self.model, float(np.sign(conditions.price_scale))
        b = model.b - conditions.load_scale * model.b_load_scale - conditions.pv_scale * model.b_pv_scale
        # A negative multiple of a convex cost is concave, so there we optimise its chord.
        q = sign * (model.q if sign >= 0 else model.q_secant) + model.q_slack
        return Terms(max(sign, 0.0) * model.p_diagonal, q, b)

    def relax(self, conditions: Conditions, load_mw: Floats) -> ConicSolution | Infeasible:
        """The optimum of the relaxation alone, with no power flow to confirm it."""
        return self._relax(conditions, np.asarray(load_mw, float).tobytes())

    def solve(self, conditions: Conditions, load_mw: Floats) -> tuple[ConicSolution | Infeasible, Dispatch | None]:
        """The relaxation's optimum, and a real dispatch within all limits if the search for one finds it."""
        return self._solve(conditions, np.asarray(load_mw, float).tobytes())

    def operate(self, conditions: Conditions, load_mw: Floats) -> Dispatch:
        """What the feeder does under this load: within its limits if it can, else as near to them as it can."""
        # After a failure the elastic program is one more try, since it too keeps the limits if it can.
        with suppress(SolverFailure):
            if dispatch := self.solve(conditions, load_mw)[1]:
                return dispatch
        try:
            return self._overloaded.solve(conditions, load_mw)[1] or self._without_flow(None)
        except SolverFailure as failure:
            return self._without_flow(str(failure))

    def _without_flow(self, failure: str | None) -> Dispatch:
        """The dispatch of a feeder whose voltage collapses, or of which nothing is known after a failure."""
        unknown, lines = np.full(len(self._gen_bus), nan), np.full(len(self.feeder.lines), nan)
        flow = self._power_flow.solve(np.full(len(self._load), nan))
        found = () if failure else tuple(breaches(self.feeder, flow))
        return Dispatch(unknown, unknown, flow, nan, found, lines, lines, failure=failure)

    @cached_property
    def _overloaded(self) -> "Opf":
        return Opf(self.feeder, self._station_bus, elastic=True)

    def _relax_bytes(self, conditions: Conditions, load: bytes) -> ConicSolution | Infeasible:
        return self.program.at(self.terms(conditions), np.frombuffer(load) / self.model.base_mva)

    def _solve_bytes(
        self, conditions: Conditions, load: bytes
    ) -> tuple[ConicSolution | Infeasible, Dispatch | None]:
        load_mw, terms = np.frombuffer(load), self.terms(conditions)
        relaxed = self._relax(conditions, load)
        if isinstance(relaxed, Infeasible):
            return relaxed, None
        dispatch, real = self._confirm(conditions, load_mw, relaxed)
        if real:
            return relaxed, dispatch
        best = self._recover(conditions, load_mw, terms)
        if best is None and not dispatch.flow.converged:
            raise SolverFailure("the AC power flow did not converge at the optimal set-points")
        if best is None:
            return relaxed, dispatch if self._elastic else None
        return relaxed, replace(best, sent_mva2=dispatch.sent_mva2, slack_mva2=dispatch.slack_mva2, recovered=True)

    def _recover(self, conditions: Conditions, load_mw: Floats, terms: Terms) -> Dispatch | None:
        """Search for a real dispatch by the convex-concave procedure."""
        # We start from the tangent at no flow. From the relaxation's own vast currents, the procedure can end at
        # the equations' other root, with high current and low voltage, where no feeder operates.
        best, tangent = None, self._tangent(None)
        weight = (0.5 if conditions.price_scale else 0.05) * (1e3 if self._elastic else 1.0)
        for _ in range(_RECOVERY_SOLVES):
            penalised = replace(terms, q=terms.q + weight * tangent).scaled(1 / max(weight, 1.0))
            try:
                found = required(self.program.at(penalised, load_mw / self.model.base_mva), "the relaxation")
            except SolverFailure:
                if best is None:
                    raise
                break
            dispatch, real = self._confirm(conditions, load_mw, found)
            if not real:
                weight *= 3
            elif best is None or dispatch.cost_per_h < best.cost_per_h - 1e-6 * self.cost_unit(conditions):
                best, tangent = dispatch, self._tangent(found)
            else:
                break
        return best

    def _line_state(self, solution: ConicSolution) -> tuple[Floats, Floats, Floats]:
        """P, Q and the squared voltage at the sending end of each line."""
        tree, at = self.feeder.tree, self.model.columns
        return solution.x[at["P"]], solution.x[at["Q"]], solution.x[at["v"]][tree.parent] / tree.parent_tap**2

    def _tangent(self, solution: ConicSolution | None) -> Floats:
        """The penalty of the header as a linear cost, about this solution or else about no flow."""
        tree, at, lossy = self.feeder.tree, self.model.columns, self.model.lossy
        z, cost = np.hypot(tree.r_pu, tree.x_pu) * self.model.base_mva, np.zeros_like(self.model.q)
        cost[at["l"]] = z[lossy]
        if solution is not None:
            p, q, v = self._line_state(solution)
            cost[at["P"]], cost[at["Q"]] = -2 * z * p / v, -2 * z * q / v
            np.add.at(cost, at["v"][tree.parent], z * (p**2 + q**2) / (v * tree.parent_tap) ** 2)
        return cost

    def _confirm(self, conditions: Conditions, load_mw: Floats, solution: ConicSolution) -> tuple[Dispatch, bool]:
        """Run the AC power flow at these set-points, and say whether it is the flow that the solver assumed."""
        model, at = self.model, self.model.columns
        output = (solution.x[at["p"]] + 1j * solution.x[at["q"]]) * model.base_mva
        injection = self._capacitors - conditions.load_scale * self._load
        np.add.at(injection, self._gen_bus, np.where(self._at_root.any(axis=0), 0, output))
        np.subtract.at(injection, self._station_bus, load_mw)
        flow = self._power_flow.solve(injection)
        mismatch = flow.substation_mva - self._at_root @ output
        output[self._at_root.argmax(axis=1)] += mismatch

        p, q, v = self._line_state(solution)
        sent, slack = p**2 + q**2, np.zeros(len(p))
        slack[model.lossy] = v[model.lossy] * solution.x[at["l"]] - sent[model.lossy]
        costs = map(cost_per_hour, self.feeder.generators, output.real.tolist())
        dispatch = Dispatch(
            p_mw=output.real,
            q_mvar=output.imag,
            flow=flow,
            cost_per_h=conditions.price_scale * sum(costs),
            breaches=tuple(breaches(self.feeder, flow, conditions.pv_scale)),
            sent_mva2=sent * model.base_mva**2,
            slack_mva2=slack * model.base_mva**2,
        )
        agrees = bool(np.abs(mismatch.real).max() <= _AGREEMENT * model.base_mva)
        return dispatch, agrees and (self._elastic or not dispatch.breaches)

"""The utility: the only party that knows the feeder. It answers questions about the stations' loads."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from online.arrays import Floats
from online.convex.program import ConicForm, ConicSolution, ExtraRows, LoadProgram, Terms
from online.protocol.messages import (
    Answer,
    Balance,
    FeasibilityCut,
    Fit,
    Headroom,
    Joint,
    Offer,
    Query,
    Verdict,
    Verify,
)
from online.utility.balanced.opf import Opf
from online.utility.grid import Conditions


class Seller(ABC):
    """Answers queries from a `LoadProgram`, whose units of load and cost are `mw` and `dollars`."""

    def __init__(self, program: LoadProgram, stations: int, mw: float, dollars: float, most_mw: float) -> None:
        self._program = program
        self._mw, self._dollars = mw, dollars
        self._none, self._most = np.zeros(stations), np.full(stations, most_mw)

    def answer(self, query: Query[Answer]) -> Answer:
        match query:
            case Verify():
                return self._verify(query)
            case Fit():
                return self._fit(query)
            case Balance():
                return self._balance(query)
            case Joint():
                return self._joint(query)
        raise TypeError(f"not a query: {type(query).__name__}")

    @abstractmethod
    def _terms(self, time_s: float) -> Terms: ...

    @abstractmethod
    def _verify(self, query: Verify) -> Verdict: ...

    def _idle_cost(self, time_s: float) -> float:
        return 0.0

    def _is_lower_bound(self, time_s: float) -> bool:
        return True

    def _fit(self, query: Fit) -> Headroom:
        terms = self._terms(query.time_s)
        free = Terms(0 * terms.p_diagonal, 0 * terms.q, terms.b)
        found = self._program.between(
            free,
            query.lower / self._mw,
            query.upper / self._mw,
            total=None,
            linear=-np.ones(len(query.lower)),
        )
        if found is None:
            return Headroom(None, None)
        # With no cost left in the objective, the marginal is the normal of the limits that bind.
        return Headroom(
            found.load * self._mw, FeasibilityCut(found.marginal, float(found.marginal @ found.load) * self._mw)
        )

    def _balance(self, query: Balance) -> Offer:
        mw, dollars = self._mw, self._dollars
        anchor = self._none if query.anchor is None else query.anchor
        # Under a fixed total the price's mean is a constant, which the solver need not see.
        level = 0.0 if query.total is None else float(query.price.mean())
        linear = (level - query.price) * mw / dollars
        shrink = 1 / max(1.0, float(np.abs(linear).max()))
        terms = self._terms(query.time_s)
        found = self._program.between(
            Terms(shrink * terms.p_diagonal, shrink * terms.q, terms.b),
            (self._none if query.lower is None else query.lower) / mw,
            (self._most if query.upper is None else query.upper) / mw,
            total=None if query.total is None else query.total / mw,
            linear=shrink * linear,
            stiffness=None if query.stiffness is None else shrink * query.stiffness * mw**2 / dollars,
            anchor=anchor / mw,
        )
        constant = -float(query.price @ anchor) - level * ((query.total or 0.0) - float(anchor.sum()))
        return self._offer(query.time_s, found, dollars / shrink, constant)

    def _joint(self, query: Joint) -> Offer:
        n, evs = len(query.lower), len(query.travel_cost)
        ev, station = np.nonzero(np.isfinite(query.travel_cost))
        arcs = np.arange(len(ev))
        of_ev = sparse.csr_array((np.ones(len(ev)), (ev, arcs)), shape=(evs, len(ev)))
        of_station = sparse.csr_array((np.ones(len(ev)), (station, arcs)), shape=(n, len(ev)))
        # Rows and costs are per EV, not per unit of load: that is the scale of nearly all of them.
        per_ev = self._mw / query.load_per_ev
        must, may = of_ev[~query.may_wait], of_ev[query.may_wait]
        rows = [
            ([sparse.eye_array(n) * per_ev, -of_station], query.lower / query.load_per_ev),
            ([None, must], np.ones(must.shape[0])),
        ]
        if may.shape[0]:
            rows.append(([sparse.csr_array(np.ones((1, n))), None], np.array([query.total / self._mw])))
        equal = sum(len(bound) for _, bound in rows)
        rows += [
            ([None, may], np.ones(may.shape[0])),
            ([sparse.eye_array(n) * per_ev, None], query.upper / query.load_per_ev),
            ([None, -sparse.eye_array(len(ev))], np.zeros(len(ev))),
        ]
        travel = query.travel_cost[ev, station] / self._dollars
        grow = 1 / max(float(travel.mean()), 1e-3)
        terms = self._terms(query.time_s)
        block = ExtraRows(
            rows=sparse.block_array([blocks for blocks, _ in rows], format="csc"),
            bound=np.concatenate([bound for _, bound in rows]),
            equal=equal,
            cost=grow * np.concatenate([-query.price * self._mw / self._dollars, travel]),
        )
        found = self._program.joined(Terms(grow * terms.p_diagonal, grow * terms.q, terms.b), block)
        offer = self._offer(query.time_s, found, self._dollars / grow, 0.0)
        if found is None:
            return offer
        shares = np.zeros(query.travel_cost.shape)
        shares[ev, station] = found.extra.clip(0, 1)
        return replace(offer, shares=shares)

    def _offer(self, time_s: float, found: ConicSolution | None, dollars: float, constant: float) -> Offer:
        if found is None:
            return Offer(None)
        idle = self._idle_cost(time_s)
        return Offer(
            load=found.load * self._mw,
            marginal=found.marginal * dollars / self._mw,
            cost=found.cost * dollars - idle,
            bound=found.bound * dollars + constant - idle if self._is_lower_bound(time_s) else None,
        )


class Utility(Seller):
    """`conditions` gives the background load, tariff and sunshine of the interval that starts at a time."""

    def __init__(self, opf: Opf, conditions: Callable[[float], Conditions], interval_h: float) -> None:
        model = opf.model
        super().__init__(
            opf.program, opf.stations, model.base_mva, model.base_cost * interval_h, 30 * model.base_mva
        )
        self._opf = opf
        self._conditions = conditions
        self._interval_h = interval_h
        self._idle = lru_cache(maxsize=512)(self._solve_idle)

    def _terms(self, time_s: float) -> Terms:
        return self._opf.terms(self._conditions(time_s))

    def _idle_cost(self, time_s: float) -> float:
        return self._idle(self._conditions(time_s))

    def _solve_idle(self, conditions: Conditions) -> float:
        found = self._opf.relax(conditions, self._none)
        return found.cost * self._dollars if found else 0.0

    def _is_lower_bound(self, time_s: float) -> bool:
        return self._conditions(time_s).price_scale >= 0

    def _verify(self, query: Verify) -> Verdict:
        conditions = self._conditions(query.time_s)
        relaxed, dispatch = self._opf.solve(conditions, query.load)
        if relaxed is None:
            return Verdict(False, limit=self._fit(Fit(query.time_s, self._none, query.load)).limit)
        if dispatch is None:
            return Verdict(False)
        idle = self._idle_cost(query.time_s)
        floor = relaxed.cost * self._dollars - idle
        # The solver's objective leaves out the costs' constant terms.
        cost = (
            dispatch.cost_per_h - conditions.price_scale * self._opf.model.fixed_cost
        ) * self._interval_h - idle
        marginal = relaxed.marginal * self._dollars / self._mw
        return Verdict(True, cost, floor, marginal, convex=self._is_lower_bound(query.time_s))


class FreeSeller(Seller):
    """Sells any load for nothing. It stands in for the utility when a swap does not change the load."""

    def __init__(self, stations: int, dollars: float, most_mw: float) -> None:
        nothing = ConicForm(sparse.csc_array((0, 0)), sparse.csc_array((0, stations)), 0, 0, ())
        super().__init__(LoadProgram(nothing, np.zeros(0)), stations, 1.0, dollars, most_mw)

    def _terms(self, time_s: float) -> Terms:
        empty: Floats = np.zeros(0)
        return Terms(empty, empty, empty)

    def _verify(self, query: Verify) -> Verdict:
        return Verdict(True, marginal=self._none)

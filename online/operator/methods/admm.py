"""The paper's ADMM, between the utility and an operator that knows where the EVs are.

In swaps n_j = w_j / r - (M_j - m_j) and prices p = -r lambda, with u_j the number of EVs sent to station j:

    n <- argmin  F(n) - p.n + rho |n - u|^2 / 2          the utility, told u and p
    u <- argmin  travel + p.u + rho |n - u|^2 / 2        the operator, told n
    p <- p + rho (u - n)

This rho is r^2 times the paper's, which is fixed and given no value. Here it starts at the price change that
would move one EV if they were spread evenly, and then follows the residuals (Boyd et al. 2011, section 3.4.1).

There are three more departures. The prices start at the utility's marginal cost for the EVs' first choices. If
not every EV can be served, the oldest are admitted; asking how many the feeder carries shows the utility the
stock, which the paper keeps from it. The shares are moved to a vertex before they are rounded.
"""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from online.arrays import Floats, Ints, count_by_station
from online.convex.outcome import Infeasible, SolverFailure, retried
from online.convex.solver import RETRY_SETTINGS
from online.operator.assignment.admission import Admission, admit
from online.operator.assignment.master import Options
from online.operator.assignment.rounding import round_shares, to_vertex
from online.operator.session import Schedule, Session

_CONVERGED = 0.005
"""The iterations stop when the primal and the dual residual are both below this many EVs."""
_RESIDUAL_RATIO = 5
"""When one residual is this many times the other, rho is doubled or halved."""


class Admm:
    sees_positions = True

    async def schedule(self, session: Session) -> Schedule:
        batch, supply = session.batch, session.supply
        assert batch.travel_cost is not None
        stations = len(batch.stock)
        options = Options.from_matrix(batch.travel_cost, batch.priority)
        admission = admit(batch.priority, batch.stock, np.isinf(batch.travel_cost), await supply.most())
        shares = np.zeros(batch.travel_cost.shape)
        if not admission.total:
            return Schedule(await round_shares(session, shares, options, admission))
        trip = float(batch.travel_cost[admission.active].min(axis=1).mean()) or 1e-3 * (batch.cost_per_km or 1.0)
        u_update = _ShareUpdate(options, admission, batch.stock, trip)
        rho, identity = trip * stations / admission.total, np.eye(stations)

        first_choices = count_by_station(batch.first_choice[admission.active], stations)
        sent: Floats = first_choices * admission.total / admission.active.sum()
        # Starting from lambda = 0 would spend the first rounds on finding the price of energy.
        first = await supply.balance(
            np.zeros(stations), anchor=sent, stiffness=rho * identity, total=admission.total, within_stock=False
        )
        price = supply.optimality_cuts[0].slope if first.marginal is None else first.marginal
        while session.rounds_left:
            session.count_round()
            offer = await supply.balance(price, anchor=sent, stiffness=rho * identity, within_stock=False)
            if offer.load is None:
                break
            found: Floats | Infeasible | None = None
            with supply.noting_failure():  # The shares so far can still be rounded.
                found = u_update.solve(price - rho * offer.load, rho)
            if not isinstance(found, np.ndarray):
                break
            shares[options.ev, options.station] = found
            before, sent = sent, shares.sum(axis=0)
            price = price + rho * (sent - offer.load)
            primal, dual = float(np.abs(sent - offer.load).max()), float(np.abs(sent - before).max())
            session.note({"price": price, "residual": primal, "mismatch": offer.load - sent})
            if max(primal, dual) < _CONVERGED:
                break
            rho *= 2 if primal > _RESIDUAL_RATIO * dual else 0.5 if dual > _RESIDUAL_RATIO * primal else 1
        shares = to_vertex(shares, options, admission, batch.stock)
        return Schedule(await round_shares(session, shares, options, admission), price)


class _ShareUpdate:
    """The u-update: a quadratic program in the shares, compiled once. Costs are in units of a `trip`'s cost."""

    def __init__(self, options: Options, admission: Admission, stock: Ints, trip: float) -> None:
        arcs, ones = np.arange(len(options.ev)), np.ones(len(options.ev))
        of_ev = sparse.csr_array((ones, (options.ev, arcs)), shape=(len(options.priority), len(arcs)))
        of_station = sparse.csr_array((ones, (options.station, arcs)), shape=(len(stock), len(arcs)))
        self._share, self._trip = cp.Variable(len(arcs), nonneg=True), trip
        self._linear, self._rho = cp.Parameter(len(stock)), cp.Parameter(nonneg=True)
        sent, served = cp.Variable(len(stock)), of_ev @ self._share
        constraints = [sent == of_station @ self._share, sent <= stock]
        if admission.may_wait.any():
            constraints += [served[admission.may_wait] <= 1, cp.sum(sent) == admission.total]
        if not admission.may_wait.all():
            constraints.append(served[~admission.may_wait] == admission.active[~admission.may_wait].astype(float))
        cost = options.cost / trip @ self._share + self._linear @ sent + self._rho / 2 * cp.sum_squares(sent)
        self._problem = cp.Problem(cp.Minimize(cost), constraints)

    def solve(self, linear: Floats, rho: float) -> Floats | Infeasible:
        """The share of each option that minimises travel + linear.u + rho |u|^2 / 2."""
        # The total is fixed, so the mean price changes nothing but the size of the numbers.
        self._linear.value, self._rho.value = (linear - linear.mean()) / self._trip, rho / self._trip
        return retried("Clarabel", "the update of the shares", self._attempt, RETRY_SETTINGS)

    def _attempt(self, settings: dict[str, Any]) -> Floats | Infeasible:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                self._problem.solve(cp.CLARABEL, warm_start=False, direct_solve_method="qdldl", **settings)
        except cp.SolverError:
            raise SolverFailure(cp.SOLVER_ERROR) from None
        if self._problem.status == cp.INFEASIBLE:
            return Infeasible()
        # An iterate that is a little off proves nothing and is corrected by the next, so it will do.
        if self._problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverFailure(self._problem.status)
        shares: Floats = np.clip(self._share.value, 0, 1)
        return shares

"""The paper's ADMM, between the utility and an operator that knows where the EVs are.

In swaps n_j = w_j / r - (M_j - m_j) and prices p = -r lambda, with u_j the number of EVs sent to station j:

    n <- argmin  F(n) - p.n + rho |n - u|^2 / 2          the utility, told u and p
    u <- argmin  travel + p.u + rho |n - u|^2 / 2        the operator, told n
    p <- p + rho (u - n)

The paper leaves rho open. Here it is the price change that would move one EV if they were spread evenly, and it
then follows the residuals (Boyd et al. 2011, section 3.4.1).
"""

import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse

from online.arrays import Floats, Ints, count_by_station
from online.operator.assignment.admission import Admission, admit
from online.operator.assignment.master import Options
from online.operator.assignment.rounding import round_shares, to_vertex
from online.operator.session import Schedule, Session

_AGREED = 0.005
"""In EVs, for both residuals."""
_IMBALANCE = 5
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
        operator = _Operator(options, admission, batch.stock, trip)
        rho = trip * stations / admission.total

        sent: Floats = (
            count_by_station(batch.first_choice[admission.active], stations)
            * admission.total
            / admission.active.sum()
        )
        # The paper starts from lambda = 0, and spends its first rounds finding the price of energy.
        first = await supply.balance(
            np.zeros(stations),
            anchor=sent,
            stiffness=rho * np.eye(stations),
            total=admission.total,
            within_stock=False,
        )
        price = supply.optimality_cuts[0].slope if first.marginal is None else first.marginal
        while session.rounds_left:
            session.count_round()
            offer = await supply.balance(price, anchor=sent, stiffness=rho * np.eye(stations), within_stock=False)
            if offer.load is None or (found := operator.update(price - rho * offer.load, rho)) is None:
                break
            shares[options.ev, options.station] = found
            before, sent = sent, shares.sum(axis=0)
            price = price + rho * (sent - offer.load)
            apart, moved = float(np.abs(sent - offer.load).max()), float(np.abs(sent - before).max())
            session.note({"price": price, "residual": apart, "mismatch": offer.load - sent})
            if max(apart, moved) < _AGREED:
                break
            rho *= 2 if apart > _IMBALANCE * moved else 0.5 if moved > _IMBALANCE * apart else 1
        shares = to_vertex(shares, options, admission, batch.stock)
        return Schedule(await round_shares(session, shares, options, admission), price)


class _Operator:
    """The u-update: a quadratic program in the shares, compiled once. Costs are in units of `trip`."""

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

    def update(self, linear: Floats, rho: float) -> Floats | None:
        # The total is fixed, so the mean price changes nothing but the size of the numbers.
        self._linear.value, self._rho.value = (linear - linear.mean()) / self._trip, rho / self._trip
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                self._problem.solve(cp.CLARABEL, warm_start=False, direct_solve_method="qdldl")
        except cp.SolverError:
            return None
        return np.clip(self._share.value, 0, 1) if self._problem.status == cp.OPTIMAL else None

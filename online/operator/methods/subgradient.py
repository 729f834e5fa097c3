"""The paper's dual decomposition, as written. The utility is told prices only.

With nu = -r lambda, in $ a swap, and u_j the number of EVs that chose station j:

    n  <- argmin F(n) - nu.n                         the utility
    u  <- each EV's argmin of travel + nu + mu       a missing reply is replaced by that EV's last one
    nu <- nu + rho_k (u - n)
    mu <- max(mu + rho_k (u - m), 0)

The steps rho_k diminish. Single iterates need not be feasible, so each EV's shares are an average of its
choices that favours the later rounds, and those are rounded.
"""

import numpy as np

from online.arrays import count_by_station
from online.operator.assignment.admission import admit
from online.operator.assignment.rounding import round_shares
from online.operator.methods.dual.belief import Belief
from online.operator.methods.dual.evidence import Evidence
from online.operator.session import Schedule, Session

_FIRST_STEP = 2.0
"""In typical trips, for an imbalance of one station's fair share of the EVs."""
_HALVED_AFTER = 8
"""Rounds."""
_RECENCY = 3
"""Round k has the weight k to this power in the average."""
_CAP = 2
"""In fair shares: the largest imbalance that one step answers."""


class Subgradient:
    async def schedule(self, session: Session) -> Schedule:
        batch, supply = session.batch, session.supply
        stations, stocked = len(batch.stock), batch.stock > 0
        evidence = Evidence(batch)
        belief = Belief(evidence)
        admission = admit(batch.priority, batch.stock, evidence.refused, len(batch.priority))
        evs = np.flatnonzero(admission.active)
        fair_share = max(admission.total / stocked.sum(), 1.0)
        nu = supply.optimality_cuts[0].slope if batch.warm_price is None else batch.warm_price
        mu, weight = np.zeros(stations), np.zeros((len(batch.priority), stations))
        weight[evs, batch.first_choice[evs]] = 1e-9

        k, offered = 0, np.zeros(stations)
        while session.rounds_left:
            offer = await supply.balance(nu, within_stock=False)
            offered = offered if offer.load is None else offer.load
            if not session.rounds_left:
                break
            k += 1
            price = np.where(stocked, nu + mu, np.inf)
            evidence.offered(k, price)
            evidence.add(await session.broadcast(price))
            weight[evs, evidence.choice[evs]] += k**_RECENCY
            chosen = count_by_station(evidence.choice[evs], stations) * admission.total / len(evs)
            session.note(
                {
                    "price": nu + mu,
                    "nu": nu,
                    "mu": mu,
                    "residual": np.abs(chosen - offered).max(),
                    "mismatch": offered - chosen,
                }
            )
            # The utility's answer jumps between extremes, so a cap keeps one jump from undoing many rounds.
            rho = _FIRST_STEP * belief.scale / fair_share / (1 + k / _HALVED_AFTER)
            nu = np.add(nu, rho * np.clip(chosen - offered, -_CAP * fair_share, _CAP * fair_share))
            mu = np.maximum(mu + rho * (chosen - batch.stock), 0) * stocked

        shares = weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-30) * stocked
        return Schedule(
            await round_shares(session, shares, belief.options(stocked, batch.priority), admission), nu
        )

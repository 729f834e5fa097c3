"""The paper's dual decomposition, with clipped steps and averaged choices. Its iterations tell the utility
prices only. With nu = -r lambda, in $ a swap, and u_j the number of EVs that chose station j:

    n  <- argmin F(n) - nu.n                         the utility
    u  <- each EV's argmin of travel + nu + mu       the EVs
    nu <- nu + rho_k clip(u - n)
    mu <- max(mu + rho_k (u - m), 0)

It departs from the paper in four ways. The imbalance u - n is clipped, since the utility's answer jumps between
extremes. What is rounded is an average of each EV's choices that favours later rounds, since a single iterate
need not be feasible. A missing reply is replaced by that EV's last one. If batteries are too few, only the
oldest EVs count in u, scaled to the stock. The paper leaves the steps open: here both are the diminishing rho_k.
"""

import numpy as np

from online.arrays import count_by_station
from online.operator.assignment.admission import admit
from online.operator.assignment.rounding import round_shares
from online.operator.methods.dual.belief import Belief
from online.operator.methods.dual.evidence import Evidence
from online.operator.session import Schedule, Session

_FIRST_STEP = 2.0
"""The price change, in trip costs, for an imbalance of one fair share: the EVs admitted over the stations."""
_HALVED_AFTER = 8
"""The round in which the step has fallen to half of `_FIRST_STEP`."""
_RECENCY = 3
"""Round k has the weight k to this power in the average."""
_CLIP = 2
"""The imbalance u - n is clipped to this many fair shares."""


class Subgradient:
    only_contests = True

    async def schedule(self, session: Session) -> Schedule:
        batch, supply = session.batch, session.supply
        stations, stocked = len(batch.stock), batch.stock > 0
        evidence = Evidence(batch)
        belief = Belief(evidence)
        admission = admit(batch.priority, batch.stock, evidence.ruled_out, len(batch.priority))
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
            evidence.add_prices(k, price)
            evidence.add_answers(await session.broadcast(price))
            weight[evs, evidence.choice[evs]] += k**_RECENCY
            chosen = count_by_station(evidence.choice[evs], stations) * admission.total / len(evs)
            mismatch = offered - chosen
            residual = np.abs(mismatch).max()
            session.note({"price": nu + mu, "nu": nu, "mu": mu, "residual": residual, "mismatch": mismatch})
            rho = _FIRST_STEP * belief.trip_cost / fair_share / (1 + k / _HALVED_AFTER)
            nu = np.add(nu, rho * np.clip(chosen - offered, -_CLIP * fair_share, _CLIP * fair_share))
            mu = np.maximum(mu + rho * (chosen - batch.stock), 0) * stocked

        shares = weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-30) * stocked
        options = belief.options(stocked, batch.priority)
        return Schedule(await round_shares(session, shares, options, admission), nu)

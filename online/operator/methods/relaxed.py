"""The paper's convex relaxation in one solve, then rounded. Its value is a lower bound on every schedule.

The paper solves it only by its two distributed algorithms. Here one solver is handed every travel cost together
with the feeder. If not every EV can be served, the oldest are admitted, and the shares are moved to a vertex
before they are rounded. Neither step is in the paper.
"""

import numpy as np

from online.arrays import count_by_station
from online.operator.assignment.admission import admit
from online.operator.assignment.benders_loop import benders_loop
from online.operator.assignment.master import Options
from online.operator.assignment.rounding import round_shares, to_vertex
from online.operator.session import Schedule, Session


class Relaxed:
    sees_positions = True

    async def schedule(self, session: Session) -> Schedule:
        batch, supply = session.batch, session.supply
        assert batch.travel_cost is not None
        options = Options.from_matrix(batch.travel_cost, batch.priority)
        admission = admit(batch.priority, batch.stock, np.isinf(batch.travel_cost), await supply.most())
        active = np.flatnonzero(admission.active)
        session.count_round()
        offer = None
        if len(active):
            with supply.noting_failure():
                offer = await supply.relax(batch.travel_cost[active], admission.may_wait[active], admission.total)
        if offer is None or offer.shares is None:
            # Admission weighs ranges and the feeder separately, and together they may allow fewer EVs.
            # Benders' method needs no relaxation, so it also stands in for one that has failed.
            return Schedule((await benders_loop(supply, options, tolerance=batch.tolerance)).station)

        session.note({"price": offer.marginal, "counts": offer.load})
        shares = np.zeros(batch.travel_cost.shape)
        shares[active] = offer.shares
        shares = to_vertex(shares, options, admission, batch.stock)
        station = await round_shares(session, shares, options, admission)
        verdict = await supply.verify(count_by_station(station, len(batch.stock)))
        if offer.bound is None or not admission.is_met(station):
            return Schedule(station, offer.marginal)
        return Schedule(station, offer.marginal, max(options.cost_of(station) + verdict.cost - offer.bound, 0.0))

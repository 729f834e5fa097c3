"""The paper's convex relaxation in one solve, then rounded. Its value is a lower bound on every schedule.

It is centralised: one solver is handed every travel cost together with the feeder.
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
        options, unreachable = (
            Options.from_matrix(batch.travel_cost, batch.priority),
            np.isinf(batch.travel_cost),
        )
        admission = admit(batch.priority, batch.stock, unreachable, await supply.most())
        active = np.flatnonzero(admission.active)
        session.count_round()
        offer = None
        if len(active):
            offer = await supply.relax(batch.travel_cost[active], admission.may_wait[active], admission.total)
        if offer is None or offer.shares is None:
            # Range and feeder together allow fewer than either does alone.
            return Schedule((await benders_loop(supply, options, tolerance=batch.tolerance)).station)

        session.note({"price": offer.marginal, "counts": offer.load})
        shares = np.zeros(batch.travel_cost.shape)
        shares[active] = offer.shares
        station = await round_shares(
            session, to_vertex(shares, options, admission, batch.stock), options, admission
        )
        verdict = await supply.verify(count_by_station(station, len(batch.stock)))
        if offer.bound is None or not admission.is_met(station):
            return Schedule(station, offer.marginal)
        return Schedule(station, offer.marginal, max(options.cost_of(station) + verdict.cost - offer.bound, 0.0))

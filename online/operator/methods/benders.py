"""Part I's centralised method: generalized Benders decomposition, run until its two bounds meet.

The subproblem is the utility's SOCP, which returns an optimality cut or a feasibility cut. A round is one
iteration of `benders_loop`. Part I's master problem has a binary for each EV and station, and serves every EV.
Here only the station counts are integer, which has the same optimum, and EVs wait if not all can be served.
"""

from math import isfinite

from online.arrays import count_by_station
from online.operator.assignment.benders_loop import benders_loop
from online.operator.assignment.master import Options
from online.operator.session import Schedule, Session

_RELATIVE_GAP = 1e-7


class Benders:
    sees_positions = True

    async def schedule(self, session: Session) -> Schedule:
        batch, supply = session.batch, session.supply
        assert batch.travel_cost is not None
        options = Options.from_matrix(batch.travel_cost, batch.priority)
        # A rough pass comes first. It can be committed if the deadline comes, and its cost scales the tolerance.
        rough = await benders_loop(supply, options, tolerance=batch.tolerance)
        await session.propose(rough.station)
        scale = abs(rough.cost) if isfinite(rough.cost) else 0.0
        best = await benders_loop(supply, options, tolerance=_RELATIVE_GAP * scale, exact=True)
        for _ in range(rough.iterations + best.iterations):
            session.count_round()
        verdict = await supply.verify(count_by_station(best.station, len(batch.stock)))
        gap = best.cost - best.bound
        proven = isfinite(gap) and verdict.convex
        return Schedule(best.station, verdict.marginal, max(gap, 0.0) if proven else None)

"""The strongest simple rule: as it asks, each EV reserves the free battery that it would get soonest.

It sees every position and the queue at every station, and takes no notice of prices or of the EVs that ask later.
It always answers at once, so the stations charge within ceilings that the utility has verified.
"""

import numpy as np

from online.operator.session import Schedule, Session
from online.protocol.messages import NONE


class Greedy:
    sees_positions = True

    async def schedule(self, session: Session) -> Schedule:
        batch = session.batch
        assert batch.travel_cost is not None
        assert batch.drive_s is not None
        station, left = np.full(len(batch.priority), NONE), batch.stock.copy()
        sent_s: list[list[float]] = [[] for _ in left]
        for ev in np.argsort(-batch.priority, kind="stable").tolist():
            arrives_s, soonest_s = batch.time_s + batch.drive_s[ev], np.inf
            in_reach = np.flatnonzero(np.isfinite(batch.travel_cost[ev]) & (left > 0))
            for j in in_reach[np.argsort(arrives_s[in_reach], kind="stable")].tolist():
                if arrives_s[j] >= soonest_s:
                    break
                swapped_s = session.swapped_s(j, arrives_s[j], sent_s[j])
                if swapped_s < soonest_s:
                    station[ev], soonest_s = j, swapped_s
            if (j := station[ev]) != NONE:
                left[j] -= 1
                sent_s[j].append(arrives_s[j])
        return Schedule(station)

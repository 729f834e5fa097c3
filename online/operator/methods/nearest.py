"""The baseline with no coordination: every EV drives to its nearest station.

No price is ever posted, so each first choice is the nearest station. Batteries go first come, first served. The
EVs that find none are turned away, and the utility is not asked whether the feeder can carry the load.
"""

import numpy as np

from online.operator.session import Schedule, Session
from online.protocol.messages import NONE


class Nearest:
    uncoordinated = True

    async def schedule(self, session: Session) -> Schedule:
        batch = session.batch
        queue = np.argsort(-batch.priority, kind="stable")
        station = np.full(len(queue), NONE)
        for j, stock in enumerate(batch.stock):
            station[queue[batch.first_choice[queue] == j][:stock]] = j
        return Schedule(station)

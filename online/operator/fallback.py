"""A schedule that needs a single answer from the utility, for when there may not be time for the method's.

The EVs are placed oldest first, each at the station that it last chose. When one finds its station used up, the
full stations are closed and the EVs that chose them are asked again. That costs rounds, but no query. The price of
a station is the cost of a first swap there, so the schedule is feasible and fair but not the cheapest.
"""

from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Ints
from online.operator.session import Schedule, Session
from online.operator.supply import Supply
from online.protocol.messages import NONE


@dataclass(frozen=True)
class OldestFirst:
    """It uses at most `rounds` rounds."""

    rounds: int

    async def schedule(self, session: Session) -> Schedule:
        queue = np.argsort(-session.batch.priority, kind="stable")
        station = await self._place(session, queue)
        while len(queue := queue[station[queue] >= 0]) and not await session.propose(station):
            fits = _within_cuts(session.supply, station[queue])
            if fits.all():  # The utility has named no limit that this schedule breaks.
                fits[len(queue) // 2 :] = False
            station[queue[~fits]] = NONE
        return Schedule(station)

    async def _place(self, session: Session, queue: Ints) -> Ints:
        """Go down the queue, and go down it again while EVs that have not replied might take what is left."""
        batch, left, rounds_left = session.batch, session.supply.room, self.rounds
        price = session.supply.optimality_cuts[0].slope if session.supply.optimality_cuts else 0.0
        choice, station = batch.first_choice.copy(), np.full(len(queue), NONE)
        reaches_none = np.zeros(len(queue), bool)
        while len(queue) and left.any():
            rounds_before, unheard = rounds_left, np.zeros(len(station), bool)
            for place, ev in enumerate(queue.tolist()):
                if not left[choice[ev]] and batch.travel_cost is not None:
                    cost = np.where(left > 0, batch.travel_cost[ev] + price, np.inf)
                    choice[ev] = cost.argmin() if cost.min() < np.inf else choice[ev]
                elif not (left[choice[ev]] or unheard[ev]) and rounds_left and left.any():
                    asked, rounds_left = queue[place:][left[choice[queue[place:]]] == 0], rounds_left - 1
                    answers = await session.broadcast(np.where(left > 0, price, np.inf), to=asked)
                    choice[answers.ev[answers.station >= 0]] = answers.station[answers.station >= 0]
                    reaches_none[answers.ev[answers.station == NONE]] = True
                    unheard[asked] = left[choice[asked]] == 0
                if left[choice[ev]]:
                    station[ev] = choice[ev]
                    left[choice[ev]] -= 1
            if rounds_left == rounds_before:
                break
            queue = queue[(station[queue] < 0) & ~reaches_none[queue]]
        return station


def _within_cuts(supply: Supply, station: Ints) -> Bools:
    """Which of these swaps, taken in order, come before each of the utility's limits is reached."""
    fits = np.ones(len(station), bool)
    for cut in supply.feasibility_cuts:
        weight = cut.weight[station]
        fits &= (np.cumsum(weight * fits) <= cut.bound) | (weight < 1e-6)
    return fits

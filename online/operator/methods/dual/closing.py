"""Closing rounds: when EVs are left over, close the full stations and ask again.

A left-over EV can be served if it names a station with room, or if an EV at one of its stations does, and so on
along a chain. So we ask the EVs on those chains alone. First every full station is closed, which finds short
chains. If that shows nothing new, only the stations on the chains are closed, which extends them.

An EV that is silent or erratic shows nothing however often it is asked. It is asked along with the others, but
once a round has shown nothing new, it does not keep the chains from being extended.
"""

from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Ints, count_by_station
from online.operator.assignment.admission import Admission
from online.operator.methods.dual.evidence import Evidence
from online.operator.supply import Supply

_MOVED_PER_LEFT_OVER = 6
"""EVs that the first surcharge aims to move, for each one left over. More places them in fewer rounds, and
bounds their regret more loosely."""
_SURCHARGE_GROWTH = 4.0
"""Ratio of each surcharge to the one before. More also places EVs sooner, with looser bounds."""
_SURCHARGE_ROUNDS = 2
"""Rounds with a finite surcharge, before stations close outright. More keeps regrets bounded, and costs rounds."""


@dataclass(frozen=True)
class Closing:
    """One closing round: the stations that stay open, and the EVs to ask."""

    is_open: Bools
    ask: Ints
    left_over: int

    def surcharge(self, trip_cost: float, rounds: int) -> float:
        """What to add to the closed stations' prices, after this many closing rounds.

        A finite amount moves only the EVs nearest a tie, and leaves their regret bounded.
        """
        first = trip_cost * _MOVED_PER_LEFT_OVER * (self.left_over + 2) / len(self.ask)
        return first * _SURCHARGE_GROWTH**rounds if rounds < _SURCHARGE_ROUNDS else np.inf


def next_closing(
    evidence: Evidence, supply: Supply, admission: Admission, station: Ints, *, stuck: bool
) -> Closing | None:
    """Plan a closing round. None if every admitted EV is served, or if no answer could serve more."""
    shortfall = admission.shortfall(station)
    chain = admission.active & (station < 0) & (shortfall > 0)[admission.priority]
    if not chain.any():
        return None
    # A battery given to an EV that was not admitted counts as free, since an admitted EV may take it. Once a round
    # has shown nothing new (`stuck`), it counts as taken, so that the EVs name a station that really has room.
    too_few = (station >= 0).sum() < admission.total
    counts = count_by_station(station if stuck and too_few else station[admission.active], len(supply.stock))
    full = (counts >= supply.stock) | supply.at_limit(counts)
    chained = supply.stock == 0
    if too_few and stuck:  # The admitted EVs may all be silent, so chains start from every unserved one.
        chain |= station < 0
    while (further := evidence.has_named(np.flatnonzero(chain)).any(axis=0) & ~chained).any():
        chained |= further
        chain |= (station >= 0) & further[station]
    if too_few:
        # An admitted EV may never answer, so the other unserved EVs are asked too: no battery should stand idle.
        chain |= station < 0
    evs = np.flatnonzero(chain)
    closings = [
        Closing(is_open, ask, int(shortfall.sum()))
        for is_open in (~full & ~chained, ~chained)
        if len(ask := evs[(is_open & ~evidence.unreachable[evs]).any(axis=1)])
    ]
    telling = [closing for closing in closings if stuck and evidence.responsive[closing.ask].any()]
    return next(iter(telling or closings), None)

"""Closing rounds: when EVs are left over, close the full stations and ask again.

A left-over EV can be served if it names a station with room, or if an EV at one of its stations does, and so on
along a chain. So we ask the EVs on those chains alone. First every full station is closed, which finds short
chains. If that shows nothing new, only the stations on the chains are closed, which extends them.
"""

from dataclasses import dataclass

import numpy as np

from online.arrays import Bools, Ints, count_by_station
from online.operator.assignment.admission import Admission
from online.operator.methods.dual.evidence import Evidence
from online.operator.supply import Supply

_SPARE = 6


@dataclass(frozen=True)
class Closing:
    is_open: Bools
    ask: Ints
    left_over: int

    def surcharge(self, trip_cost: float, tried: int) -> float:
        """What to add to the closed stations' prices.

        A finite amount moves just the EVs nearest a boundary, and leaves their regret bounded. So we first try
        enough to move several times as many as are left over.
        """
        return trip_cost * _SPARE * (self.left_over + 2) / len(self.ask) * 4.0**tried if tried < 2 else np.inf


def next_closing(
    evidence: Evidence, supply: Supply, admission: Admission, station: Ints, *, stuck: bool
) -> Closing | None:
    """None if everyone admitted is served, or if no answer could serve more."""
    shortfall = admission.shortfall(station)
    chain = admission.active & (station < 0) & (shortfall > 0)[admission.priority]
    if not chain.any():
        return None
    # A battery that went to an EV that was not admitted is still to be had. But once a round has shown nothing
    # new we are `stuck`, and such a station would only keep the others from naming one that has room.
    fill = stuck and (station >= 0).sum() < admission.total
    counts = count_by_station(station if fill else station[admission.active], len(supply.stock))
    full = (counts >= supply.stock) | supply.at_limit(counts)
    chained = supply.stock == 0
    while (further := evidence.has_named(np.flatnonzero(chain)).any(axis=0) & ~chained).any():
        chained |= further
        chain |= (station >= 0) & further[station]
    if (station >= 0).sum() < admission.total:
        # Those admitted may be silent for good, and a battery should not stand idle for them.
        chain |= station < 0
    evs = np.flatnonzero(chain)
    for is_open in (~full & ~chained, ~chained):
        ask = evs[(is_open & ~evidence.shunned[evs]).any(axis=1)]
        if len(ask):
            return Closing(is_open, ask, int(shortfall.sum()))
    return None

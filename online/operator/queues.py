"""The operator's forecast of the queue at each station's bays.

Bays serve EVs in order of arrival, and every swap at a station takes the same time. So the queue follows from the
arrival times of the EVs that have a commit. An EV states its own when it acknowledges. Until it has, or if it
never does, it is expected after the usual drive to that station.

One more EV in a spell in which all bays are busy waits for its own turn, and puts back everyone who arrives after
it in that spell. Together those delays last until the spell ends, and that is the wait that is priced.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from online.arrays import Floats, Ints
from online.protocol.messages import Queues

_LEARNING_RATE = 0.05
"""The weight of each stated drive in a station's usual one. More follows a change sooner, and is noisier."""
_DRIVES = np.array([0.3, 1.0, 1.7])
"""A few arrivals that stand for those of EVs whose positions are unknown, in usual drives."""


@dataclass(frozen=True)
class Bays:
    """Each array has an entry for each station."""

    count: Ints
    swap_s: Floats
    usual_drive_s: Floats
    """A first estimate of the drive to the station."""


@dataclass
class _Station:
    free_s: list[float]
    """A heap of the times at which the bays are free of the EVs that have arrived."""
    swap_s: float
    coming: dict[int, float]
    """The arrival time of each request that is on its way."""

    def schedule(self, arrivals_s: list[float]) -> list[tuple[float, float]]:
        """Each arrival in order, with when the next bay is free after it. The first entry precedes them all."""
        free_s, steps = self.free_s.copy(), [(0.0, self.free_s[0])]
        for arrives_s in sorted(arrivals_s):
            heapq.heapreplace(free_s, max(arrives_s, free_s[0]) + self.swap_s)
            steps.append((arrives_s, free_s[0]))
        return steps


class QueueModel:
    def __init__(self, bays: Bays) -> None:
        self.bays, self._usual_drive_s = bays, bays.usual_drive_s.astype(float)
        pairs = zip(bays.count.tolist(), bays.swap_s.tolist(), strict=True)
        self._stations = [_Station([0.0] * count, swap_s, {}) for count, swap_s in pairs]
        self._unstated: dict[int, tuple[int, float]] = {}
        """The station and the time of commit of each request whose EV has not stated its arrival."""
        self._spells: dict[int, list[tuple[float, float]]] = {}
        self._changed: set[int] = set()

    def book(self, request: Ints, station: Ints, now_s: float, drive_s: Floats | None = None) -> None:
        """Expect these EVs, after the drives given or else after the usual ones."""
        arrives_s = now_s + (self._usual_drive_s[station] if drive_s is None else drive_s)
        for j in set(station.tolist()):
            self._let_arrive(j, now_s)
        for i, j, at_s in zip(request.tolist(), station.tolist(), arrives_s.tolist(), strict=True):
            self._stations[j].coming[i], self._unstated[i] = at_s, (j, now_s)
            self._changed.add(j)

    def state(self, request: Ints, arrives_s: Floats, latest_s: Floats) -> None:
        """Take the first arrival time that each EV states, as far as it lies within its hold."""
        for i, at_s, until_s in zip(request.tolist(), arrives_s.tolist(), latest_s.tolist(), strict=True):
            if i in self._unstated and not np.isnan(at_s):
                j, committed_s = self._unstated.pop(i)
                at_s = self._stations[j].coming[i] = min(max(at_s, committed_s), until_s)
                self._usual_drive_s[j] += _LEARNING_RATE * (at_s - committed_s - self._usual_drive_s[j])
                self._changed.add(j)

    def forecast(self, now_s: float) -> Queues:
        """The spells from now on in which all the bays of a station are busy."""
        for j in self._changed:
            self._spells[j] = self._busy_spells(j)
        self._changed.clear()
        self._spells = {
            j: spells for j, spells in sorted(self._spells.items()) if spells and spells[-1][1] > now_s
        }
        rows = [(j, *spell) for j, spells in self._spells.items() for spell in spells if spell[1] > now_s]
        station, after_s, until_s = np.array(rows).reshape(-1, 3).T
        return Queues(station.astype(np.int64), after_s, until_s)

    def usual_time_s(self, now_s: float) -> Floats:
        """The wait and the swap at each station, for an EV that sets out now from an unknown place."""
        wait_s = self.forecast(now_s).wait_s(now_s + _DRIVES[:, None] * self._usual_drive_s)
        time_s: Floats = wait_s.mean(axis=0) + self.bays.swap_s
        return time_s

    def crowding_s(self, counts: Floats) -> Floats:
        """The delay that each EV of a batch causes each other one at a station, if about `counts` go there.

        In a long queue it is the time between two swaps. It fades to nothing for a batch that the bays can take
        as it arrives, which is over about two usual drives.
        """
        bays, swap_s = self.bays.count, self.bays.swap_s
        absorbed = bays * (1 + self._usual_drive_s / np.maximum(swap_s, 1e-9))
        delay_s: Floats = swap_s / bays * counts**2 / (counts**2 + absorbed**2)
        return delay_s

    def swapped_s(self, station: int, arrives_s: float, also_coming_s: Sequence[float]) -> float:
        """When an EV that arrives then would leave with its battery, if these other EVs are sent there too."""
        at = self._stations[station]
        earlier = [at_s for at_s in (*at.coming.values(), *also_coming_s) if at_s <= arrives_s]
        return max(arrives_s, at.schedule(earlier)[-1][1]) + at.swap_s

    def _let_arrive(self, station: int, now_s: float) -> None:
        at = self._stations[station]
        for arrives_s, i in sorted((at_s, i) for i, at_s in at.coming.items() if at_s <= now_s):
            heapq.heapreplace(at.free_s, max(arrives_s, at.free_s[0]) + at.swap_s)
            del at.coming[i]
            self._unstated.pop(i, None)

    def _busy_spells(self, station: int) -> list[tuple[float, float]]:
        at, spells = self._stations[station], list[tuple[float, float]]()
        for arrives_s, free_s in at.schedule(list(at.coming.values())):
            if spells and arrives_s < spells[-1][1]:
                spells[-1] = spells[-1][0], free_s
            elif free_s > arrives_s:
                spells.append((arrives_s, free_s))
        return spells

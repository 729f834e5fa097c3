"""Which requests cannot simply be committed, because together they want more than a station has."""

import numpy as np

from online.arrays import Bools, Floats, Ints, count_by_station
from online.protocol.clock import now_s

_BURST = 16
"""So many requests together are a burst, and wait for the rest of it. Fewer makes more drivers wait for that."""
_GROWTH = 8
"""A burst whose requests are still being made is expected to grow this many times over. More holds back EVs at
stations that will not fill, and less lets the first EVs take batteries that later ones need more."""
_SPILL = 2
"""Any other burst is expected to grow this much at a station, by lost requests and by other stations' overflow."""
_QUIET_ROUNDS, _MOST_ROUNDS = 1.2, 10
"""A burst is complete once no request has come for a little longer than a lost one takes to be sent again, or
else after this many rounds."""


class Contests:
    def __init__(self, round_s: float) -> None:
        self.newest_s = -np.inf
        """When a request last came in."""
        self._round_s = round_s
        self._gathering_since_s: float | None = None

    def find(self, choice: Ints, stands: Bools, asked_s: Floats, room: Ints) -> tuple[Bools, float]:
        """Which of these choices are contested, and when they should be negotiated.

        A choice that no longer `stands` counts only in a burst, where it is the best guess of the next one.
        """
        now = now_s()
        if not self.is_burst(len(choice)):
            self._gathering_since_s = None
            return stands & (count_by_station(choice[stands], len(room)) > room)[choice], now

        wanted = count_by_station(choice, len(room)) * (room > 0)
        growing = len(np.unique(asked_s[asked_s > now - 4 * self._round_s])) >= _BURST / 2
        pressed: Bools = (wanted * (_GROWTH if growing else _SPILL) > room)[choice]
        since_s = self._gathering_since_s = self._gathering_since_s or now
        complete_s = min(self.newest_s + _QUIET_ROUNDS * self._round_s, since_s + _MOST_ROUNDS * self._round_s)
        if pressed.any() and now < round(complete_s, 3):
            return pressed, round(complete_s, 3)
        self._gathering_since_s = None
        return pressed & (wanted > room).any(), now

    @staticmethod
    def is_burst(requests: int) -> bool:
        return requests >= _BURST

"""The warm start: each interval's last prices are posted, with a margin for how far they are likely to move.

A new request answers the posting, and says whether its choice would survive that margin. If prices then stay
within it, the EV need not be heard from again, and a quiet interval is certified with no round at all.
"""

from collections.abc import Mapping

import numpy as np

from online.arrays import Floats
from online.protocol.messages import Posting

RECENT = 8
"""The margin is judged from this many of the latest postings."""
_ROOM = 3
"""The margin, in median price moves. A wider one covers more intervals, but fewer EVs can vouch for it."""


def posted_margin(prices: Mapping[int, Floats], number: int) -> float:
    """The margin that went with the posting of this number. It is 0 if there was none, or if it is forgotten."""
    return latest({k: price for k, price in prices.items() if k <= number}).margin if number in prices else 0.0


def latest(prices: Mapping[int, Floats]) -> Posting:
    """The newest posting, given the prices that each interval so far has ended with."""
    recent = np.array([prices[interval] for interval in sorted(prices)[-RECENT:]])
    moves = np.ptp(np.diff(recent, axis=0), axis=1)
    return Posting(max(prices), recent[-1], _ROOM * float(np.median(moves)) if len(moves) else 0.0)

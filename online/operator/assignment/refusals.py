"""What to assume when the utility refuses a load and gives no limit. It is a guess, and proves nothing.

We add the refused swaps one at a time, in proportion, and find by bisection the last counts that are accepted.
The stations at which one more swap is then refused are taken to share a limit on their total. That finds a cap on
one station, on a branch or on the whole feeder exactly, in about log2(swaps) + stations queries.
"""

from collections.abc import Awaitable, Callable

import numpy as np

from online.arrays import Ints, count_by_station
from online.protocol.messages import FeasibilityCut, Verdict


async def guess_limit(verify: Callable[[Ints], Awaitable[Verdict]], refused: Ints, stock: Ints) -> FeasibilityCut:
    """A cut that rules out the `refused` counts, which are not all zero. It may rule out feasible counts too."""
    stations = len(refused)
    progress = np.concatenate([(np.arange(count) + 0.5) / count for count in refused[refused > 0]])
    swaps = np.repeat(np.arange(stations), refused)[np.argsort(progress, kind="stable")]
    low, high = 0, len(swaps)
    while high - low > 1:
        middle = (low + high) // 2
        if (await verify(count_by_station(swaps[:middle], stations))).feasible:
            low = middle
        else:
            high = middle
    accepted, full = count_by_station(swaps[:low], stations), np.zeros(stations)
    for j in np.flatnonzero(stock).tolist():
        full[j] = not (await verify(accepted + (np.arange(stations) == j))).feasible
    return FeasibilityCut(full, float(full @ accepted))

"""What the coordinator needs of a charging rule, and the back-off that every rule uses on a full feeder."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Protocol

import numpy as np

from online.arrays import Floats, Ints
from online.convex.outcome import SolverFailure
from online.operator.decision import Decision, Opening
from online.operator.supply import Supply
from online.protocol.links import Ask
from online.protocol.messages import Fit, Verdict

_NEAR_THE_EDGE = 1 - 1e-5
"""This share of the most that fits is tried first. The edge itself can fail the AC check by a rounding error."""
_BISECTIONS = 6
"""If that load is not verified, this many more are tried. Each halves the share of the room that may go unused."""


class Charging(Protocol):
    async def prepare(self, ask: Ask, opening: Opening) -> Supply:
        """Set the stations' load for the interval that opens, and return what swaps then cost."""

    def record(self, opening: Opening, decision: Decision) -> None:
        """Learn what was committed when an interval opened."""

    def premium(self, time_s: float, available: Ints) -> Floats | float:
        """What a swap between two openings adds to the bill, beyond the value that `prepare` gave its battery."""

    def resting(self, available: Ints) -> bool:
        """Whether the rule has no state left to update while no EV asks, so that idle intervals may be skipped."""

    def observe(self, time_s: float, first_choice: Ints | Floats, committed: Ints | Floats) -> None:
        """Learn, for each station, how many new requests chose it first and how many EVs were sent there."""


async def back_off(
    ask: Ask,
    time_s: float,
    verify: Callable[[Floats], Awaitable[Verdict]],
    wanted_mw: Floats,
    least_mw: Floats | None = None,
) -> tuple[Floats, Verdict]:
    """The largest load that `verify` is found to accept in place of a refused one, and the verdict on it.

    Failing that, it is `least_mw` or no load, whose verdict may be a refusal too.
    """
    least_mw = 0 * wanted_mw if least_mw is None else least_mw
    if (fits_mw := (await ask(Fit(time_s, least_mw, wanted_mw))).load) is None:
        return least_mw, await verify(least_mw)

    async def accepted(load_mw: Floats) -> tuple[Floats, Verdict] | None:
        # Solves are hardest at the edge, and a smaller load may still be verified. `ask` reports the failure.
        with suppress(SolverFailure):
            if (verdict := await verify(load_mw)).feasible:
                return load_mw, verdict
        return None

    # A station that the feeder's limit does not touch keeps all of its load.
    untouched, room_mw = fits_mw >= wanted_mw - 1e-7 * wanted_mw.sum(), fits_mw - least_mw
    if best := await accepted(np.where(untouched, wanted_mw, least_mw + _NEAR_THE_EDGE * room_mw)):
        return best
    share = 0.0
    for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
        if found := await accepted(least_mw + (share + step) * room_mw):
            best, share = found, share + step
    return best or (least_mw, await verify(least_mw))

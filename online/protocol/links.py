"""The operator's links to the EVs, the stations and the utility.

A simulated and a live run differ only in these links and in the clock.
"""

from typing import Protocol

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.protocol.messages import Answer, Downlink, Query, StationReport, Uplink

QUICK_RESENDS = 8
_SLOWEST_RESEND_S = 30.0


class Transport(Protocol):
    """The link to the EVs, on which any message may be lost, late or duplicated."""

    def send(self, message: Downlink) -> None:
        """Send without blocking, and with no promise of delivery."""

    def drain(self) -> list[Uplink]:
        """Take the messages that have arrived since the last call."""


class EventTransport(Transport, Protocol):
    """A link to the EVs on which the operator can wait, as it must to answer at once."""

    async def wait(self, until_s: float) -> None:
        """Return as soon as a request or a reply is there to be drained, or else at `until_s`."""


class PollStations(Protocol):
    """The link to the stations between two openings."""

    def __call__(self) -> tuple[StationReport, Bools | None]:
        """Have the stations report now. Also return which of them were silent, if any can be."""


class Ask(Protocol):
    """The link to the utility. A call may never return, so the caller sets a deadline."""

    async def __call__(self, query: Query[Answer]) -> Answer: ...


def resend_pause_s(first_s: float, tries: Ints | int) -> Floats:
    """How long either end waits after try number `tries`, counted from 0, before it sends a message again.

    The first few pauses last `first_s`. Each later one is twice the last, up to half a minute.
    """
    doublings = np.minimum(np.maximum(tries + 1 - QUICK_RESENDS, 0), 20)
    pause_s: Floats = np.minimum(first_s * 2.0**doublings, _SLOWEST_RESEND_S)
    return pause_s

"""The operator's two links: one to the EVs and one to the utility.

A simulated and a live run differ only in these links and in the clock.
"""

from typing import Protocol

from online.protocol.messages import Answer, Downlink, Query, Uplink


class Transport(Protocol):
    """The link to the EVs, on which any message may be lost, late or duplicated."""

    def send(self, message: Downlink) -> None:
        """Send without blocking, and with no promise of delivery."""

    def drain(self) -> list[Uplink]:
        """Take the messages that have arrived since the last call."""


class Ask(Protocol):
    """The link to the utility. A call may never return, so the caller sets a deadline."""

    async def __call__(self, query: Query[Answer]) -> Answer: ...

"""Keeping every connected EV supplied with the latest posted prices."""

import trio

from online.protocol.wire import Message
from online.service.peer import Peer

_SENT_A_SECOND = 1000
"""A pause after each broadcast keeps to this rate. An EV that misses a posting is only asked again."""


class Postings:
    def __init__(self, peers: set[Peer]) -> None:
        self.latest: Message | None = None
        self._peers, self._changed = peers, trio.Event()

    def post(self, posting: Message) -> None:
        if posting != self.latest:
            self.latest = posting
            self._changed.set()

    async def broadcast(self) -> None:
        while True:
            await self._changed.wait()
            self._changed = trio.Event()
            assert self.latest is not None
            for peer in (evs := [peer for peer in self._peers if peer.grant.role == "ev"]):
                peer.send(self.latest)
            await trio.sleep(len(evs) / _SENT_A_SECOND)

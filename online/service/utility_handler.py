"""The handler for the utility. It sends one query at a time, and repeats it to each new connection."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from online.protocol import wire
from online.protocol.codec import decode, encode
from online.protocol.messages import Query
from online.protocol.wire import Refusal
from online.service.clock_bridge import answer_type
from online.service.peer import Peer


@dataclass
class PendingQuery:
    """A query and its number on the wire. The socket thread fills in `answer` for the coordinator thread."""

    number: int
    query: Query[Any]
    answer: Any = None


class UtilityHandler:
    def __init__(self, stations: int, on_answer: Callable[[], None]) -> None:
        self.peer: Peer | None = None
        self._stations, self._on_answer = stations, on_answer
        self._pending: PendingQuery | None = None

    def join(self, peer: Peer) -> None:
        """Replace the utility's connection. The old one may be to a dead process that TCP has not given up on."""
        if self.peer is not None:
            self.peer.close(wire.REPLACED, "another utility has connected")
        self.peer = peer
        self._send_query()

    def leave(self, peer: Peer) -> None:
        if self.peer is peer:
            self.peer = None

    def ask(self, pending: PendingQuery) -> None:
        self._pending = pending
        self._send_query()

    def handle(self, peer: Peer, message: wire.QueryAnswer) -> None:
        if (pending := self._pending) is None or message.id != pending.number:
            return
        try:
            answer = decode(answer_type(pending.query), message.answer)
        except ValueError as error:
            raise Refusal("malformed", f"the answer is {error}", id=message.id) from None
        if not _is_well_formed(answer, self._stations):
            text = "each array needs a finite number for each station, and no value is NaN"
            raise Refusal("malformed", text, id=message.id)
        pending.answer, self._pending, peer.gave_awaited_answer = answer, None, True
        self._on_answer()

    def _send_query(self) -> None:
        if self.peer is not None and (pending := self._pending) is not None:
            kind = type(pending.query).__name__
            self.peer.send({"type": "query", "id": pending.number, "kind": kind, "query": encode(pending.query)})


def _is_well_formed(value: Any, stations: int) -> bool:
    """Whether every array in an answer has a finite entry for each station, and no scalar is NaN."""
    if is_dataclass(value):
        return all(_is_well_formed(getattr(value, field.name), stations) for field in fields(value))
    if isinstance(value, np.ndarray):
        return value.shape == (stations,) and bool(np.isfinite(value).all())
    return value is None or isinstance(value, str) or not np.isnan(value)

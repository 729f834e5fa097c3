"""The utility's desk: one query at a time, asked again of whichever utility connects next."""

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
class Question:
    number: int
    query: Query[Any]
    answer: Any = None


class UtilityHandler:
    def __init__(self, stations: int, answered: Callable[[], None]) -> None:
        self.peer: Peer | None = None
        self._stations, self._answered = stations, answered
        self._question: Question | None = None

    def join(self, peer: Peer) -> None:
        """The newest connection wins: the old one may be a dead process that TCP has not given up on."""
        if self.peer is not None:
            self.peer.dismiss(wire.REPLACED, "another utility has connected")
        self.peer = peer
        self._put()

    def leave(self, peer: Peer) -> None:
        if self.peer is peer:
            self.peer = None

    def ask(self, question: Question) -> None:
        self._question = question
        self._put()

    def take(self, peer: Peer, message: wire.Answered) -> None:
        if (question := self._question) is None or message.id != question.number:
            return
        try:
            answer = decode(answer_type(question.query), message.answer)
        except ValueError as error:
            raise Refusal("malformed", f"the answer is {error}", id=message.id) from None
        if not _is_sound(answer, self._stations):
            raise Refusal(
                "malformed",
                "each array needs a finite number for each station, and no value is NaN",
                id=message.id,
            )
        question.answer, self._question, peer.answered = answer, None, True
        self._answered()

    def _put(self) -> None:
        if self.peer is not None and (question := self._question) is not None:
            kind = type(question.query).__name__
            self.peer.send({"type": "query", "id": question.number, "kind": kind, "query": encode(question.query)})


def _is_sound(value: Any, stations: int) -> bool:
    if is_dataclass(value):
        return all(_is_sound(getattr(value, field.name), stations) for field in fields(value))
    if isinstance(value, np.ndarray):
        return value.shape == (stations,) and bool(np.isfinite(value).all())
    return value is None or not np.isnan(value)

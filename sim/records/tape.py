"""The channel's tape: the delay or loss of every message, packed into one event an interval, and played back."""

import base64
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from online.arrays import Floats, Ints
from sim.records.log import Event
from sim.world.channel import Channel, Delivery, Kind


def pack(values: Ints) -> str:
    """32-bit little-endian integers, all first bytes then all second bytes and so on, deflated, in base64."""
    planes = values.astype("<i4").view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()


def unpack(text: str) -> Ints:
    """Read the `delays_ms` of a `messages` event. docs/runs.md promises this name."""
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(4, -1)
    return planes.T.copy().view("<i4").ravel().astype(np.int64)


def _heading(kind: Kind, number: int, request: Ints) -> list[Any]:
    return [kind, number, len(request), zlib.crc32(request.astype("<i8").tobytes())]


class Recorder:
    """A `Channel` that keeps what another one does."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._batches: list[list[Any]] = []
        self._delays: list[Ints] = []

    def __call__(self, kind: Kind, interval: int, number: int, request: Ints, sent_s: Floats) -> Delivery:
        delivery = self._channel(kind, interval, number, request, sent_s)
        self._batches.append([*_heading(kind, number, request), len(delivery.echo_ms)])
        self._delays += [delivery.delay_ms, delivery.echo_ms]
        return delivery

    def cut(self) -> dict[str, Any]:
        """Take what has been recorded since the last cut, as fields of a `messages` event."""
        tape = {
            "batches": self._batches,
            "delays_ms": pack(np.concatenate([np.zeros(0, np.int64), *self._delays])),
        }
        self._batches, self._delays = [], []
        return tape


class Player:
    """A `Channel` that plays a tape. At the first message that is not the recorded one, `fallback` takes over."""

    def __init__(self, events: Iterator[Event], fallback: Channel, diverged: Callable[[str], None]) -> None:
        self._tapes = (event for event in events if event["event"] == "messages")
        self._fallback, self._diverged = fallback, diverged
        self._interval = -1
        self._queue: deque[tuple[list[Any], Delivery]] | None = deque()

    def __call__(self, kind: Kind, interval: int, number: int, request: Ints, sent_s: Floats) -> Delivery:
        while self._queue is not None and self._interval < interval:
            self._load(next(self._tapes, None), interval)
        if self._queue is not None:
            heading, delivery = (
                self._queue.popleft() if self._queue and self._interval == interval else (None, None)
            )
            if delivery is not None and heading == _heading(kind, number, request):
                return delivery
            recorded = f"{heading[0]} {heading[1]} for {heading[2]} EVs" if heading else "no more messages"
            if heading and heading[:3] == [kind, number, len(request)]:
                recorded = "it for other EVs"
            self._diverged(
                f"interval {interval}: sent {kind} {number} for {len(request)} EVs; the record has {recorded}"
            )
            self._queue = None
        return self._fallback(kind, interval, number, request, sent_s)

    def _load(self, tape: Event | None, wanted: int) -> None:
        """A damaged tape gives the messages before the damage, and so ends in a divergence."""
        self._interval, self._queue = wanted, deque()
        with suppress(LookupError, TypeError, ValueError, zlib.error):
            if tape is not None:
                self._interval, delays, at = int(tape["interval"]), unpack(tape["delays_ms"]), 0
                for kind, number, count, checksum, echoes in tape["batches"]:
                    middle, end = at + count, at + count + echoes
                    if end > len(delays) or echoes not in (0, count):
                        return
                    delivery = Delivery(delays[at:middle], delays[middle:end])
                    self._queue.append(([kind, number, count, checksum], delivery))
                    at = end

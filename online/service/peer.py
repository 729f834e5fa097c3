"""One client's connection. Sending to it never blocks, and what it can cost the server is bounded."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import Any

import trio
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode, Frame, Opcode
from websockets.protocol import Event, State
from websockets.trio.server import ServerConnection

from online.protocol.wire import Message, Refusal, parse
from online.service.access import Grant
from online.service.metrics import Metrics

_BYTES_A_MESSAGE = 200
"""A frame counts as a message for each of these, so that padding or garbage is not free."""
_BURST_S = 2.0
_PING_BURST = 100
_STRIKES = 10
_PER_FRAME = 1_000


@dataclass(frozen=True)
class Limits:
    connections: int = 10_000
    """Of EVs. Stations and the utility are counted apart, so EVs cannot crowd them out."""
    connections_per_name: int = 4
    """For a token that speaks for one name."""
    frame_bytes: int = 256 * 1024
    utility_frame_bytes: int = 64 * 1024 * 1024
    rate: float = 100.0
    """Messages a real second, for a connection and again for each request or station that it carries."""
    backlog: int = 200
    """Messages waiting to be sent, likewise."""
    stall_s: float = 20.0
    """For one frame to be taken off our hands."""
    requests: int = 200_000


class Socket(ServerConnection):
    """websockets answers pings before anything else sees them, so they are rationed here."""

    _pings_paid_until = -inf

    def process_event(self, event: Event) -> None:
        if isinstance(event, Frame) and event.opcode in (Opcode.PING, Opcode.PONG):
            now = trio.current_time()
            self._pings_paid_until = max(self._pings_paid_until, now - _PING_BURST) + 1
            if self._pings_paid_until > now and self.protocol.state is State.OPEN:
                self.protocol.fail(CloseCode.POLICY_VIOLATION, "more than one ping a second")
        super().process_event(event)


class Peer:
    def __init__(self, connection: ServerConnection, grant: Grant, limits: Limits, metrics: Metrics) -> None:
        self.grant = grant
        self.carried = 0
        """How many requests or stations it speaks for."""
        self.answered = False
        """Set if its last frame was an answer that the coordinator was waiting for. Those are not rationed."""
        self._connection, self._limits, self._metrics = connection, limits, metrics
        self._outbox: list[Message] = []
        self._posted = trio.Event()
        self._scope = trio.CancelScope()
        self._farewell: tuple[int, str] | None = None

    def send(self, message: Message) -> None:
        if self._scope.cancel_called or self._farewell:
            return
        self._outbox.append(message)
        self._posted.set()
        if len(self._outbox) > self._limits.backlog * (1 + self.carried) + _PER_FRAME:
            self._drop()

    def refuse(self, refusal: Refusal) -> None:
        self._metrics.refusals.labels(refusal.code).inc()
        self.send(refusal.message)

    def dismiss(self, code: int, reason: str) -> None:
        """Close the connection once all that is waiting has been sent, or in a second if it cannot be."""
        self._farewell = self._farewell or (code, reason)
        self._scope.deadline = min(self._scope.deadline, trio.current_time() + 1)
        self._posted.set()

    async def attend(self, take: Callable[["Peer", Any], None]) -> None:
        """Hand each message to `take`, which may raise a `Refusal`, until the connection ends."""
        with self._scope:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._write)
                with suppress(ConnectionClosed):
                    await self._read(take)
                self._scope.cancel()
        # A polite close would wait on a client that does not read.
        await trio.aclose_forcefully(self._connection.stream)

    async def _read(self, take: Callable[["Peer", Any], None]) -> None:
        strikes, paid_until = 0, -inf
        received = self._metrics.received.labels(self.grant.role)
        while True:
            frame = await self._connection.recv(decode=False)
            try:
                messages = parse(self.grant.role, frame)
            except Refusal as refusal:
                messages, strikes = [], strikes + 1
                self.refuse(refusal)
                if strikes >= _STRIKES:
                    self.dismiss(CloseCode.POLICY_VIOLATION, "too many malformed frames")
                    await trio.sleep_forever()
            received.inc(len(messages))
            for message in messages:
                try:
                    take(self, message)
                except Refusal as refusal:
                    self.refuse(refusal)
            if self.answered:
                self.answered = False
                continue
            cost = max(len(messages), 1, len(frame) / _BYTES_A_MESSAGE)
            rate, now = self._limits.rate * (1 + self.carried), trio.current_time()
            paid_until = max(paid_until, now - _BURST_S) + cost / rate
            if paid_until > now:
                pause_s = paid_until - now + 0.1
                self.refuse(Refusal("rate", f"over {rate:g} messages a second; not reading for {pause_s:.1f} s"))
                with trio.move_on_after(pause_s):
                    await self._connection.wait_closed()
                    return

    async def _write(self) -> None:
        with suppress(ConnectionClosed):
            while self._outbox or not self._farewell:
                if not self._outbox:
                    await self._posted.wait()
                    self._posted = trio.Event()
                    continue
                batch, self._outbox = self._outbox[:_PER_FRAME], self._outbox[_PER_FRAME:]
                # The keepalive would not notice a full socket: its ping waits behind this frame.
                with trio.move_on_after(self._limits.stall_s) as sending:
                    await self._connection.send(json.dumps(batch, separators=(",", ":"), allow_nan=False))
                if sending.cancelled_caught:
                    self._drop()
                    return
            await self._connection.aclose(*self._farewell)

    def _drop(self) -> None:
        self._metrics.refusals.labels("stalled").inc()
        self._outbox.clear()
        self._scope.cancel()

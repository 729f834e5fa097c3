"""The server's end of a client's connection. Sending never blocks, and each client's resources are limited."""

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

_BYTES_PER_MESSAGE = 200
"""The rate limit charges at least one message for this many bytes, so that padding or garbage is not free."""
_BURST_S = 2.0
"""A client may save up this many seconds of its rate. A longer time tolerates bursts, but admits larger floods."""
_PING_BURST = 100
"""The pings that a client may send at once, beyond its allowance of one a second."""
_MAX_MALFORMED_FRAMES = 10
"""A connection is closed after this many. A higher limit shows a faulty client more errors, but parses more
junk."""
_MESSAGES_PER_FRAME = 1_000
"""Larger frames to a client cost less for each message, but keep the other connections waiting longer."""


@dataclass(frozen=True)
class Limits:
    """What clients may cost the server. docs/deployment.md says what happens beyond each limit."""

    connections: int = 10_000
    """The most EV connections. Stations and the utility are counted apart, so EVs cannot crowd them out."""
    connections_per_name: int = 4
    """The most connections for a token without a wildcard, for each station, and for the utility."""
    frame_bytes: int = 256 * 1024
    utility_frame_bytes: int = 64 * 1024 * 1024
    rate: float = 100.0
    """Messages a real second that a connection may send, and as many again for each request or station on it."""
    backlog: int = 200
    """Messages that may be queued for a connection, and as many again for each request or station on it."""
    stall_s: float = 20.0
    """A client is dropped if sending it one frame takes longer than this."""
    requests: int = 200_000
    """The most requests that the server tracks at once."""


class PingLimitedConnection(ServerConnection):
    """Limits the rate of pings, which websockets answers before `Peer` could count them."""

    _pings_paid_until_s = -inf

    def process_event(self, event: Event) -> None:
        if isinstance(event, Frame) and event.opcode in (Opcode.PING, Opcode.PONG):
            now_s = trio.current_time()
            self._pings_paid_until_s = max(self._pings_paid_until_s, now_s - _PING_BURST) + 1
            if self._pings_paid_until_s > now_s and self.protocol.state is State.OPEN:
                self.protocol.fail(CloseCode.POLICY_VIOLATION, "more than one ping a second")
        super().process_event(event)


class Peer:
    """One connected client, with its queue of outgoing messages and its rate limit."""

    def __init__(self, connection: ServerConnection, grant: Grant, limits: Limits, metrics: Metrics) -> None:
        self.grant = grant
        self.represented = 0
        """How many requests or stations use this connection. Its rate and backlog limits grow with them."""
        self.gave_awaited_answer = False
        """Whether the last frame answered the coordinator's query, which exempts it from the rate limit."""
        self._connection, self._limits, self._metrics = connection, limits, metrics
        self._outbox: list[Message] = []
        self._queued = trio.Event()
        self._scope = trio.CancelScope()
        self._close_frame: tuple[int, str] | None = None

    def send(self, message: Message) -> None:
        """Queue a message, and drop the client if its backlog is over the limit."""
        if self._scope.cancel_called or self._close_frame:
            return
        self._outbox.append(message)
        self._queued.set()
        if len(self._outbox) > self._limits.backlog * (1 + self.represented) + _MESSAGES_PER_FRAME:
            self._drop()

    def _refuse(self, refusal: Refusal) -> None:
        self._metrics.refusals.labels(refusal.code).inc()
        self.send(refusal.message)

    def close(self, code: int, reason: str) -> None:
        """Close the connection once all that is waiting has been sent, or in a second if it cannot be."""
        self._close_frame = self._close_frame or (code, reason)
        self._scope.deadline = min(self._scope.deadline, trio.current_time() + 1)
        self._queued.set()

    async def serve(self, handle: Callable[["Peer", Any], None]) -> None:
        """Pass each message to `handle`, which may raise a `Refusal`, until the connection ends."""
        with self._scope:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._write)
                with suppress(ConnectionClosed):
                    await self._read(handle)
                self._scope.cancel()
        # A closing handshake would wait on a client that does not read.
        await trio.aclose_forcefully(self._connection.stream)

    async def _read(self, handle: Callable[["Peer", Any], None]) -> None:
        malformed, paid_until_s = 0, -inf
        received = self._metrics.received.labels(self.grant.role)
        while True:
            frame = await self._connection.recv(decode=False)
            try:
                messages = parse(self.grant.role, frame)
            except Refusal as refusal:
                messages, malformed = [], malformed + 1
                self._refuse(refusal)
                if malformed >= _MAX_MALFORMED_FRAMES:
                    self.close(CloseCode.POLICY_VIOLATION, "too many malformed frames")
                    await trio.sleep_forever()
            received.inc(len(messages))
            for message in messages:
                try:
                    handle(self, message)
                except Refusal as refusal:
                    self._refuse(refusal)
            if self.gave_awaited_answer:
                self.gave_awaited_answer = False
                continue
            # This is a leaky bucket: a frame uses up time, and reading pauses if that runs ahead of the clock.
            cost = max(len(messages), 1, len(frame) / _BYTES_PER_MESSAGE)
            rate, now_s = self._limits.rate * (1 + self.represented), trio.current_time()
            paid_until_s = max(paid_until_s, now_s - _BURST_S) + cost / rate
            if paid_until_s > now_s:
                pause_s = paid_until_s - now_s + 0.1
                self._refuse(Refusal("rate", f"over {rate:g} messages a second; not reading for {pause_s:.1f} s"))
                with trio.move_on_after(pause_s):
                    await self._connection.wait_closed()
                    return

    async def _write(self) -> None:
        with suppress(ConnectionClosed):
            while self._outbox or not self._close_frame:
                if not self._outbox:
                    await self._queued.wait()
                    self._queued = trio.Event()
                    continue
                batch, self._outbox = self._outbox[:_MESSAGES_PER_FRAME], self._outbox[_MESSAGES_PER_FRAME:]
                # The keepalive would not notice a full socket: its ping waits behind this frame.
                with trio.move_on_after(self._limits.stall_s) as sending:
                    await self._connection.send(json.dumps(batch, separators=(",", ":"), allow_nan=False))
                if sending.cancelled_caught:
                    self._drop()
                    return
            await self._connection.aclose(*self._close_frame)

    def _drop(self) -> None:
        self._metrics.refusals.labels("stalled").inc()
        self._outbox.clear()
        self._scope.cancel()

"""A client's connection to the coordinator, which reconnects with exponential back-off whenever it is lost."""

import json
import random
import re
import ssl
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from pathlib import Path
from urllib.parse import urlsplit

import trio
from websockets.exceptions import ConnectionClosed, InvalidHandshake, InvalidStatus
from websockets.frames import CloseCode
from websockets.trio.client import ClientConnection, connect

from online.errors import InputError
from online.protocol.wire import REPLACED, VERSION, Message, Role
from online.service.access import is_loopback
from online.service.clock import RunClock
from online.service.logs import WEBSOCKETS_LOGGER, log_event

_FIRST_BACKOFF_S = 0.05
_MAX_BACKOFF_S, _MAX_BACKOFF_FLOOR_S = 10.0, 0.25
"""The back-off's cap in real seconds at speed 1, and the least that a faster clock shrinks it to. A higher cap
spares a restarting server, but leaves clients away for longer."""
_MAX_FRAME_BYTES = 128 * 1024
"""Messages are batched into frames of up to this size, which is half of the server's default limit."""
_PERMANENT_REFUSALS = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND)


@dataclass(frozen=True)
class Address:
    """Where a client finds the coordinator, with the token that it presents and the CA that it trusts."""

    url: str
    token: str | None = field(default=None, repr=False)
    ca: Path | None = None
    tls_waived: bool = False

    def __post_init__(self) -> None:
        """Refuse an unsafe address. Errors quote neither the token nor the URL, which may hold one by mistake."""
        if not re.fullmatch(r"wss?://([\w.-]+|\[[0-9a-fA-F:.]+\])(:\d{1,5})?(/[\w./-]*)?", self.url, re.ASCII):
            raise InputError("--url: write it as ws://HOST:PORT or wss://HOST:PORT, with no user and no query")
        try:
            parts = urlsplit(self.url)
            _ = parts.port  # Reading the port checks its range.
        except ValueError:
            raise InputError("--url: its address or its port is out of range") from None
        if self.token is not None and not re.fullmatch(r"[!-~]+", self.token):
            raise InputError("the token is empty, or has a space or a character outside ASCII")
        if parts.scheme == "ws" and self.ca is not None:
            raise InputError("--ca has no effect on ws://; use wss://")
        if parts.scheme == "ws" and not (is_loopback(parts.hostname or "") or self.tls_waived):
            raise InputError("--url: beyond loopback, use wss://, or add --no-tls if a tunnel does the encrypting")

    def tls(self) -> ssl.SSLContext | None:
        try:
            return ssl.create_default_context(cafile=self.ca) if self.url.startswith("wss") else None
        except OSError as error:
            raise InputError(f"{self.ca}: not a readable PEM certificate") from error


class Connection:
    """Passes every message to `handle`, starting with each connection's `welcome`, and keeps `clock` in step."""

    def __init__(self, address: Address, role: Role, clock: RunClock, handle: Callable[[Message], None]) -> None:
        self._address, self._role, self._clock, self._handle = address, role, clock, handle
        self._outbox: list[Message] | None = None
        self._queued = trio.Event()
        self._ended = False

    @property
    def connected(self) -> bool:
        return self._outbox is not None

    def send(self, message: Message) -> None:
        """Queue a message. It is dropped if the connection is down."""
        if self._outbox is not None:
            self._outbox.append(message)
            self._queued.set()

    async def run(self, tls: ssl.SSLContext | None) -> None:
        """Stay connected until the coordinator says that the run is over."""
        address, backoff_s, logged = self._address, _FIRST_BACKOFF_S, False
        headers = {"Authorization": f"Bearer {address.token}"} if address.token else {}
        url = f"{address.url.rstrip('/')}/v{VERSION}/{self._role}"
        while not self._ended:
            try:
                async with connect(
                    url,
                    ssl=tls,
                    additional_headers=headers,
                    proxy=None,
                    compression=None,
                    max_size=None,
                    close_timeout=1,
                    logger=WEBSOCKETS_LOGGER,
                ) as connection:
                    await self._run_session(connection)
                if connection.close_code == REPLACED:
                    raise InputError(f"{address.url}: {connection.close_reason}")
            except (OSError, InvalidHandshake, EOFError, trio.BrokenResourceError) as error:
                cause = _transient_cause(error, self._role)
                if not logged and self._role != "ev":
                    log_event("cannot connect; trying again", role=self._role, cause=cause)
                logged = True
            else:
                if connection.close_code != CloseCode.TRY_AGAIN_LATER:
                    backoff_s, logged = _FIRST_BACKOFF_S, False
            if not self._ended:
                # The jitter keeps a fleet from coming back all at once.
                await trio.sleep(backoff_s * random.uniform(0.5, 1))
                cap_s = max(_MAX_BACKOFF_S / max(self._clock.speed, 1), _MAX_BACKOFF_FLOOR_S)
                backoff_s = min(2 * backoff_s, cap_s)

    async def _run_session(self, connection: ClientConnection) -> None:
        self._outbox = outbox = list[Message]()
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._write, connection, outbox)
                with suppress(ConnectionClosed):
                    while not self._ended:
                        for message in json.loads(await connection.recv()):
                            self._receive(message)
                nursery.cancel_scope.cancel()
        finally:
            self._outbox = None

    def _receive(self, message: Message) -> None:
        if message["type"] == "welcome":
            self._clock.speed = message["speed"]
        if "time_s" in message:
            self._clock.advance_to(message["time_s"])
        self._ended = self._ended or message["type"] == "end"
        self._handle(message)

    async def _write(self, connection: ClientConnection, outbox: list[Message]) -> None:
        with suppress(ConnectionClosed):
            while True:
                await self._queued.wait()
                self._queued, texts = trio.Event(), [json.dumps(m, separators=(",", ":")) for m in outbox]
                outbox.clear()
                frame, size = list[str](), 0
                for text in texts:
                    if frame and size + len(text) > _MAX_FRAME_BYTES:
                        await connection.send(f"[{','.join(frame)}]")
                        frame, size = [], 0
                    frame.append(text)
                    size += len(text) + 1
                if frame:
                    await connection.send(f"[{','.join(frame)}]")


def _transient_cause(error: Exception, role: Role) -> str:
    """Describe why a connection failed, or raise `InputError` if trying again cannot help."""
    if isinstance(error, InvalidStatus):
        text = f"{error.response.status_code} {bytes(error.response.body).decode(errors='replace').strip()!r:.200}"
        if error.response.status_code in _PERMANENT_REFUSALS:
            raise InputError(f"the coordinator refuses this {role} client: {text}") from None
        return text
    if isinstance(error.__cause__, ssl.SSLCertVerificationError):
        why = error.__cause__.verify_message
        raise InputError(f"the coordinator's certificate is not trusted ({why}); see --ca") from None
    return str(error) or type(error).__name__

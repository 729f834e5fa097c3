"""The HTTP side of the port: /healthz, /metrics, and the checks on a client before it gets a WebSocket."""

import json
from collections import Counter
from http import HTTPStatus
from typing import Any
from weakref import WeakKeyDictionary

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from websockets.frames import CloseCode
from websockets.http11 import Request, Response
from websockets.trio.server import ServerConnection

from online.protocol.wire import PATHS, Refusal, Role
from online.service.access import Grant, Tokens
from online.service.exchange import Exchange
from online.service.peer import Limits, Peer
from online.service.settings import ServiceSettings

_STATUS_BY_CODE = {
    "unauthorized": HTTPStatus.UNAUTHORIZED,
    "forbidden": HTTPStatus.FORBIDDEN,
    "not_found": HTTPStatus.NOT_FOUND,
    "connections": HTTPStatus.TOO_MANY_REQUESTS,
}


class HttpHandler:
    def __init__(
        self, exchange: Exchange, settings: ServiceSettings, tokens: Tokens | None, limits: Limits
    ) -> None:
        self._exchange, self._settings, self._tokens, self._limits = exchange, settings, tokens, limits
        self._admitted: WeakKeyDictionary[ServerConnection, Grant] = WeakKeyDictionary()
        self._open: Counter[Grant | Role] = Counter()
        """The open connections, each counted under both its grant and its role."""

    def process_request(self, connection: ServerConnection, request: Request) -> Response | None:
        """Return an HTTP response, or None to admit the client to a WebSocket.

        No refusal quotes the path or a header, since either might hold a token.
        """
        path = request.path.partition("?")[0]
        try:
            if path == "/healthz":
                health = self._health()
                status = HTTPStatus.SERVICE_UNAVAILABLE if health["status"] == "stuck" else HTTPStatus.OK
                return _respond(connection, status, json.dumps(health) + "\n", "application/json")
            if path == "/metrics":
                self._authenticate(request, "monitor")
                text = generate_latest(self._exchange.metrics.registry).decode()
                return _respond(connection, HTTPStatus.OK, text, CONTENT_TYPE_LATEST)
            if path not in PATHS:
                raise Refusal("not_found", f"this server has {', '.join(PATHS)}, /healthz and /metrics")
            if self._tokens is None and "Origin" in request.headers:
                # Otherwise any web page that the user opens could speak to a server on loopback.
                raise Refusal("forbidden", "a browser may connect only to a server that has tokens")
            grant = self._authenticate(request, PATHS[path])
            if grant.role == "utility" and not self._settings.has_utility:
                raise Refusal("not_found", "this coordinator's scenario has no [grid], so it takes no utility")
            self._check_capacity(grant)
        except Refusal as refusal:
            self._exchange.metrics.refusals.labels(refusal.code).inc()
            response = connection.respond(_STATUS_BY_CODE[refusal.code], f"{refusal}\n")
            if refusal.code == "unauthorized":
                response.headers["WWW-Authenticate"] = "Bearer"
            return response
        if grant.role == "utility":
            connection.protocol.max_message_size = self._limits.utility_frame_bytes
        self._admitted[connection] = grant
        return None

    async def serve(self, connection: ServerConnection) -> None:
        """Serve an admitted WebSocket, and count it against the connection limits while it is open."""
        grant = self._admitted.pop(connection)
        try:
            self._check_capacity(grant)  # Other clients may have connected during the handshake.
        except Refusal as refusal:
            self._exchange.metrics.refusals.labels(refusal.code).inc()
            await connection.aclose(CloseCode.TRY_AGAIN_LATER, str(refusal))
            return
        self._open.update([grant, grant.role])
        try:
            await self._exchange.serve(Peer(connection, grant, self._limits, self._exchange.metrics))
        finally:
            self._open.subtract([grant, grant.role])

    def _authenticate(self, request: Request, role: Role) -> Grant:
        if self._tokens is None:
            return Grant(role, "*")
        scheme, _, token = next(iter(request.headers.get_all("Authorization")), "").partition(" ")
        if scheme.lower() != "bearer" or (grant := self._tokens.grant(token.strip())) is None:
            raise Refusal("unauthorized", "a valid token is needed, as `Authorization: Bearer TOKEN`")
        if grant.role != role:
            raise Refusal("forbidden", f"this token has the role {grant.role}, not {role}")
        return grant

    def _check_capacity(self, grant: Grant) -> None:
        per_name, stations = self._limits.connections_per_name, len(self._settings.stations)
        most = {"ev": self._limits.connections, "station": per_name * stations, "utility": per_name}[grant.role]
        if self._open[grant.role] >= most:
            raise Refusal("connections", f"{most:,} {grant.role} connections are open, the limit")
        if not grant.is_wildcard and self._open[grant] >= per_name:
            raise Refusal("connections", f"{per_name} connections are open under this name, the limit")

    def _health(self) -> dict[str, Any]:
        exchange, interval_s = self._exchange, self._settings.pace.interval_s
        last, now_s = exchange.last_commit, exchange.clock.now_s()
        missing = len(self._settings.stations) - len(exchange.stations.peers)
        since_s = max(exchange.clock.started_s, last.decision.committed_s if last else 0.0)
        prices_ended = now_s > self._settings.prices_end_s
        if not exchange.clock.running:
            status = "waiting"
        elif now_s - since_s > 2 * interval_s:
            status = "stuck"
        else:
            status = "degraded" if missing or exchange.misses_utility or prices_ended else "ok"
        return {
            "status": status,
            "time_s": now_s,
            "last_interval": last.decision.interval if last else None,
            "utility_connected": not exchange.misses_utility if self._settings.has_utility else None,
            "stations_missing": missing,
            "prices_ended": prices_ended,
        }


def _respond(connection: ServerConnection, status: HTTPStatus, text: str, content_type: str) -> Response:
    response = connection.respond(status, text)
    del response.headers["Content-Type"]
    response.headers["Content-Type"] = content_type
    return response

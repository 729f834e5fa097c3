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

_STATUS = {
    "unauthorized": HTTPStatus.UNAUTHORIZED,
    "forbidden": HTTPStatus.FORBIDDEN,
    "not_found": HTTPStatus.NOT_FOUND,
    "connections": HTTPStatus.TOO_MANY_REQUESTS,
}


class Gate:
    def __init__(
        self, exchange: Exchange, service: ServiceSettings, tokens: Tokens | None, limits: Limits
    ) -> None:
        self._exchange, self._service, self._tokens, self._limits = exchange, service, tokens, limits
        self._admitted: WeakKeyDictionary[ServerConnection, Grant] = WeakKeyDictionary()
        self._open: Counter[Grant | Role] = Counter()

    def screen(self, connection: ServerConnection, request: Request) -> Response | None:
        """No refusal repeats the path or a header, where a token might be."""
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
                # Else any web page that the user opens could speak to a server on loopback.
                raise Refusal("forbidden", "a browser may connect only to a server that has tokens")
            grant = self._authenticate(request, PATHS[path])
            self._check_room(grant)
        except Refusal as refusal:
            self._exchange.metrics.refusals.labels(refusal.code).inc()
            response = connection.respond(_STATUS[refusal.code], f"{refusal}\n")
            if refusal.code == "unauthorized":
                response.headers["WWW-Authenticate"] = "Bearer"
            return response
        if grant.role == "utility":
            connection.protocol.max_message_size = self._limits.utility_frame_bytes
        self._admitted[connection] = grant
        return None

    async def attend(self, connection: ServerConnection) -> None:
        grant = self._admitted.pop(connection)
        try:
            self._check_room(grant)  # others may have come in during the handshake
        except Refusal as refusal:
            self._exchange.metrics.refusals.labels(refusal.code).inc()
            await connection.aclose(CloseCode.TRY_AGAIN_LATER, str(refusal))
            return
        self._open.update([grant, grant.role])
        try:
            await self._exchange.attend(Peer(connection, grant, self._limits, self._exchange.metrics))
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

    def _check_room(self, grant: Grant) -> None:
        limits, each = self._limits, self._limits.connections_per_name
        most = {"ev": limits.connections, "station": each * len(self._service.stations), "utility": each}
        if self._open[grant.role] >= most[grant.role]:
            raise Refusal("connections", f"{most[grant.role]:,} {grant.role} connections are open, the limit")
        if not grant.shared and self._open[grant] >= each:
            raise Refusal("connections", f"{each} connections are open under this name, the limit")

    def _health(self) -> dict[str, Any]:
        exchange, interval_s = self._exchange, self._service.pace.interval_s
        last, now_s = exchange.last, exchange.clock.now_s()
        missing = len(self._service.stations) - len(exchange.stations.peers)
        since_s = max(exchange.clock.started_s, last.decision.committed_s if last else 0.0)
        if not exchange.clock.running:
            status = "waiting"
        elif now_s - since_s > 2 * interval_s:
            status = "stuck"
        else:
            status = "degraded" if missing or exchange.utility.peer is None else "ok"
        return {
            "status": status,
            "time_s": now_s,
            "last_interval": last.decision.interval if last else None,
            "utility_connected": exchange.utility.peer is not None,
            "stations_missing": missing,
        }


def _respond(connection: ServerConnection, status: HTTPStatus, text: str, content_type: str) -> Response:
    response = connection.respond(status, text)
    del response.headers["Content-Type"]
    response.headers["Content-Type"] = content_type
    return response

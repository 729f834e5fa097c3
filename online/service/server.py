"""The station operator's process: sockets on this thread, and the coordinator on another."""

import time
from contextlib import suppress
from functools import partial
from math import inf

import trio
import trio.testing
from websockets.frames import CloseCode
from websockets.trio import server as websockets

from online.service.access import Endpoint
from online.service.exchange import Exchange, Stopped
from online.service.http import HttpHandler
from online.service.journal import Journal
from online.service.logs import WEBSOCKETS_LOGGER, log_event
from online.service.loop import Build, RealTimeLoop
from online.service.peer import Limits, PingLimitedConnection
from online.service.settings import ServiceSettings

_RECONNECT_WAIT_S = 2.0
"""How long, in real seconds, a restarted coordinator waits for the stations and the utility to reconnect. A longer
wait leaves fewer stations out of its first poll, but takes time from that interval."""


async def serve(
    settings: ServiceSettings,
    build: Build,
    journal: Journal,
    endpoint: Endpoint,
    limits: Limits,
    stop: trio.Event,
    *,
    task_status: trio.TaskStatus[str] = trio.TASK_STATUS_IGNORED,
) -> None:
    """Serve until the last interval is over or `stop` is set. `task_status` gets the URL once the port is open."""
    journal.insist(
        {
            "stations": list(settings.stations),
            "start": settings.start,
            "interval_s": settings.pace.interval_s,
            "speed": settings.pace.speed,
        }
    )
    exchange = Exchange(settings, journal, limits)
    http = HttpHandler(exchange, settings, endpoint.tokens, limits)
    host = "127.0.0.1" if endpoint.host.lower() == "localhost" else endpoint.host
    try:
        listeners = await trio.open_tcp_listeners(endpoint.port, host=host)
    except OSError as error:
        raise OSError(f"cannot listen on {host}, port {endpoint.port}: {error.strerror or error}") from error
    listen = partial(
        websockets.serve,
        http.serve,
        listeners=listeners,
        ssl=endpoint.tls,
        process_request=http.process_request,
        compression=None,
        server_header=None,
        max_size=limits.frame_bytes,
        max_queue=4,
        close_timeout=1,
        logger=WEBSOCKETS_LOGGER,
        create_connection=PingLimitedConnection,
    )
    async with trio.open_nursery() as nursery:
        server = await nursery.start(listen)
        nursery.start_soon(exchange.evs.journal_requests)
        nursery.start_soon(exchange.postings.broadcast)
        nursery.start_soon(_stop_when_told, stop, exchange)
        port = listeners[0].socket.getsockname()[1]
        url_host = f"[{host}]" if ":" in host else host
        task_status.started(f"{'wss' if endpoint.tls else 'ws'}://{url_host}:{port}")

        await _start_clock(exchange, settings, journal, stop)
        await trio.to_thread.run_sync(_coordinate, exchange, settings, build, journal)
        log_event("stopping" if stop.is_set() else "finished", time_s=exchange.clock.now_s())
        for peer in exchange.peers:
            if not stop.is_set():
                peer.send({"type": "end"})
            peer.close(CloseCode.GOING_AWAY, "the coordinator is stopping")
        with trio.move_on_after(2):
            await server.aclose(close_connections=False)
        nursery.cancel_scope.cancel()


async def _stop_when_told(stop: trio.Event, exchange: Exchange) -> None:
    """Stop the coordinator thread when `stop` is set or this task is cancelled: trio cannot cancel a thread."""
    try:
        await stop.wait()
    finally:
        exchange.stop()


async def _start_clock(exchange: Exchange, settings: ServiceSettings, journal: Journal, stop: trio.Event) -> None:
    """Start a new run's clock once a station and any utility connect, or catch up with the journal's run."""
    epoch, state = journal.fact("epoch"), journal.state()
    if epoch is not None:
        # The wall clock may have been set back, but the run's clock cannot be.
        exchange.start_clock(max((time.time() - epoch) * settings.pace.speed, state.time_s if state else 0.0))
        log_event("joining the run", time_s=exchange.clock.now_s(), starts=journal.fact("starts"))
        if exchange.clock.now_s() >= (settings.intervals or inf) * settings.pace.interval_s:
            log_event("the run in this journal is over; name a new --journal to begin another")
    else:
        log_event(f"waiting for {'the utility and ' * settings.has_utility}a station")
    quorum = 1 if epoch is None else len(settings.stations)
    with trio.move_on_after(inf if epoch is None else _RECONNECT_WAIT_S):
        while not stop.is_set() and (exchange.misses_utility or len(exchange.stations.peers) < quorum):
            await trio.sleep(0.01)
    if epoch is None and not stop.is_set():
        journal.set_fact("epoch", time.time())
        exchange.start_clock(0.0)


def _coordinate(exchange: Exchange, settings: ServiceSettings, build: Build, journal: Journal) -> None:
    """Run the coordinator thread, on the virtual clock that `clock_bridge` keeps in step with real time."""

    async def main() -> None:
        loop = RealTimeLoop(build, settings.pace, exchange, journal)
        await loop.run(exchange.publish, settings.intervals)

    with suppress(Stopped):
        trio.run(main, clock=trio.testing.MockClock(autojump_threshold=0))

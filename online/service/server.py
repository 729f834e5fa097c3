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
from online.service.http import Gate
from online.service.journal import Commit, Journal, State
from online.service.logs import SOCKETS, note
from online.service.loop import Build, RealTimeLoop
from online.service.peer import Limits, Socket
from online.service.settings import ServiceSettings

_REGROUP_S = 2.0
"""How long a restarted coordinator waits for the stations and the utility to find it again."""


async def serve(
    service: ServiceSettings,
    build: Build,
    journal: Journal,
    door: Endpoint,
    limits: Limits,
    stop: trio.Event,
    *,
    task_status: trio.TaskStatus[str] = trio.TASK_STATUS_IGNORED,
) -> None:
    """Until the last interval, or until `stop` is set. It has started once it listens, and gives its URL."""
    journal.insist(
        {
            "stations": list(service.stations),
            "start": service.start,
            "interval_s": service.pace.interval_s,
            "speed": service.pace.speed,
        }
    )
    exchange = Exchange(service, journal, limits)
    gate = Gate(exchange, service, door.tokens, limits)
    host = "127.0.0.1" if door.host.lower() == "localhost" else door.host
    try:
        listeners = await trio.open_tcp_listeners(door.port, host=host)
    except OSError as error:
        raise OSError(f"cannot listen on {host}, port {door.port}: {error.strerror or error}") from error
    listen = partial(
        websockets.serve,
        gate.attend,
        listeners=listeners,
        ssl=door.tls,
        process_request=gate.screen,
        compression=None,
        server_header=None,
        max_size=limits.frame_bytes,
        max_queue=4,
        close_timeout=1,
        logger=SOCKETS,
        create_connection=Socket,
    )
    async with trio.open_nursery() as nursery:
        server = await nursery.start(listen)
        nursery.start_soon(exchange.evs.keep_journal)
        nursery.start_soon(_stop_when_told, stop, exchange)
        port = listeners[0].socket.getsockname()[1]
        task_status.started(f"{'wss' if door.tls else 'ws'}://{f'[{host}]' if ':' in host else host}:{port}")

        await _start_clock(exchange, service, journal, stop)
        await trio.to_thread.run_sync(_coordinate, exchange, service, build, journal)
        note("stopping" if stop.is_set() else "finished", time_s=exchange.clock.now_s())
        for peer in exchange.peers:
            if not stop.is_set():
                peer.send({"type": "end"})
            peer.dismiss(CloseCode.GOING_AWAY, "the coordinator is stopping")
        with trio.move_on_after(2):
            await server.aclose(close_connections=False)
        nursery.cancel_scope.cancel()


async def _stop_when_told(stop: trio.Event, exchange: Exchange) -> None:
    """Also when cancelled, since trio cannot cancel the coordinator's thread."""
    try:
        await stop.wait()
    finally:
        exchange.stop()


async def _start_clock(exchange: Exchange, service: ServiceSettings, journal: Journal, stop: trio.Event) -> None:
    """A new run begins once the utility and a station are there. An old one has gone on in our absence."""
    epoch, state = journal.fact("epoch"), journal.state()
    if epoch is not None:
        # The wall clock may have been set back, but the run's clock cannot be.
        exchange.start_clock(max((time.time() - epoch) * service.pace.speed, state.time_s if state else 0.0))
        note("joining the run", time_s=exchange.clock.now_s(), starts=journal.fact("starts"))
        if exchange.clock.now_s() >= (service.intervals or inf) * service.pace.interval_s:
            note("the run in this journal is over; name a new --journal to begin another")
    else:
        note("waiting for the utility and a station")
    wanted = 1 if epoch is None else len(service.stations)
    with trio.move_on_after(inf if epoch is None else _REGROUP_S):
        while not stop.is_set() and (exchange.utility.peer is None or len(exchange.stations.peers) < wanted):
            await trio.sleep(0.01)
    if epoch is None and not stop.is_set():
        journal.set_fact("epoch", time.time())
        exchange.start_clock(0.0)


def _coordinate(exchange: Exchange, service: ServiceSettings, build: Build, journal: Journal) -> None:
    def publish(commit: Commit, state: State) -> None:
        exchange.publish(commit, state)
        decision = commit.decision
        note(
            "committed",
            interval=decision.interval,
            pending=len(decision.request),
            committed=int((decision.station >= 0).sum()),
            rounds=decision.rounds,
            spare_s=round(decision.deadline_s - decision.committed_s, 3),
        )

    async def main() -> None:
        operator = RealTimeLoop(build, service.pace, exchange, journal)
        await operator.run(publish, service.intervals)

    with suppress(Stopped):
        trio.run(main, clock=trio.testing.MockClock(autojump_threshold=0))

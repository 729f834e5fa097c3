"""`gridswap fleet`: a scenario's EVs and stations, on their connections to the coordinator."""

from functools import partial

import numpy as np
import trio

from online.errors import InputError
from online.protocol.wire import Message
from online.service.clock import RunClock
from online.service.connection import Address, Connection
from online.service.logs import log_event
from online.service.party_log import Write
from scenarios.deployment import check_welcome
from scenarios.scenario import Scenario
from sim.live.evs import LiveEvs
from sim.live.stations import Stations

_TICK_S = 0.005
"""Messages gather for this many real seconds, so that thousands of connections do not mean thousands of steps."""
_DIALLED_AT_ONCE = 100


class FleetProcess:
    """EV `i` is on connection `i % connections`. The stations share one more."""

    def __init__(
        self, scenario: Scenario, evs: Address, stations: Address, connections: int, write: Write
    ) -> None:
        self._scenario, self._address, self._clock = scenario, evs, RunClock()
        count = max(1, min(connections, len(scenario.demand)))
        self._connections = [Connection(evs, "ev", self._clock, partial(self._hear, i)) for i in range(count)]
        self._station_connection = Connection(stations, "station", self._clock, self._hear_as_station)
        self._stations = Stations(scenario, self._station_connection.send, write)
        self._evs = LiveEvs(scenario, self._say, self._stations.drive, write)
        self._heard: list[Message] = []
        self._rejoined: list[int] = []
        self._refused: set[str] = set()
        self._news, self._over = trio.Event(), trio.Event()

    async def run(self) -> None:
        """Run until the coordinator ends the run or, in a scenario with no set length, every EV is done."""
        tls = self._address.tls()
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._drive)
                # The run begins when the stations attach, so they come last.
                for first in range(0, len(self._connections), _DIALLED_AT_ONCE):
                    dialled = self._connections[first : first + _DIALLED_AT_ONCE]
                    for connection in dialled:
                        nursery.start_soon(connection.run, tls)
                    while not (self._over.is_set() or all(connection.connected for connection in dialled)):
                        await trio.sleep(_TICK_S)
                nursery.start_soon(self._station_connection.run, tls)
                await self._over.wait()
                nursery.cancel_scope.cancel()
        finally:
            self._step()
            self._evs.close_interval()

    async def _drive(self) -> None:
        while True:
            self._news = trio.Event()
            with trio.move_on_after(self._clock.real_s_until(self._step())):
                await self._news.wait()
            await trio.sleep(_TICK_S)

    def _step(self) -> float:
        if not self._clock.running:
            return float("inf")
        heard, rejoined, self._heard, self._rejoined = self._heard, self._rejoined, [], []
        evs = [
            np.arange(connection, len(self._scenario.demand), len(self._connections))
            for connection in set(rejoined)
        ]
        return self._evs.step(self._clock.now_s(), heard, np.concatenate([np.zeros(0, np.int64), *evs]))

    def _say(self, request: int, message: Message) -> None:
        self._connections[request % len(self._connections)].send(message)

    def _hear(self, connection: int, message: Message) -> None:
        self._notice(message)
        if message["type"] == "welcome":
            self._rejoined.append(connection)
        self._heard.append(message)
        self._news.set()

    def _hear_as_station(self, message: Message) -> None:
        self._notice(message)
        self._stations.hear(message, self._clock.now_s())
        if message["type"] == "load" and self._scenario.intervals is None:
            waiting = ~self._stations.arrived & (self._evs.clients.leaves_s >= message["time_s"])
            if not waiting.any():
                self._over.set()

    def _notice(self, message: Message) -> None:
        """Act on the messages that concern the whole fleet: the welcome, the end of the run, and refusals."""
        if message["type"] == "welcome":
            check_welcome(self._scenario, message)
        elif message["type"] == "end":
            self._over.set()
        elif message["type"] == "error" and message["code"] == "forbidden":
            who = message.get("ev") or message.get("station")
            raise InputError(f"the coordinator refuses: {message['text']} ({who!r:.80})")
        elif message["type"] == "error" and message["code"] not in self._refused:
            self._refused.add(message["code"])
            log_event(
                "refused; later refusals of this kind are not logged", code=message["code"], text=message["text"]
            )

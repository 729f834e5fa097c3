"""A scenario's stations as clients of the live protocol. Behind them is the simulator's own `World`.

As in a simulation, the world moves on only from one poll to the next, and a load holds from its opening.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from online.protocol.messages import Commits, StationReport
from online.protocol.wire import Message
from online.service.party_log import Write
from scenarios.scenario import Scenario
from sim.live.evs import names
from sim.world.faults import never_comes
from sim.world.world import World


class Stations:
    def __init__(self, scenario: Scenario, say: Callable[[Message], None], write: Write) -> None:
        self._scenario, self._say, self._write = scenario, say, write
        self._world = World(scenario)
        self._numbers = {station.id: j for j, station in enumerate(scenario.stations)}
        self._bound_for: dict[int, int] = {}
        self._unsettled: list[dict[int, int | None]] = [{} for _ in scenario.stations]
        """For each station, the arrivals not yet known to be journaled, each with the poll that first had it."""
        self._polled: tuple[int, StationReport] | None = None
        self._returned_kwh: list[list[float]] = []
        self._lapses_s = inf
        self.arrived = np.zeros(len(scenario.demand), bool)

    def hear(self, message: Message, now_s: float) -> None:
        if message["type"] == "welcome":
            for station in self._numbers:
                self._say({"type": "attach", "station": station})
        elif message["type"] == "poll":
            self._report(message)
        elif message["type"] == "load":
            self._take_load(message, now_s)

    def drive(self, request: int, station: int, expires_s: float, heard_s: float) -> None:
        """Send an EV on its way, as it has heard a commit."""
        world, one = self._world, np.array([request])
        if request not in self._bound_for:
            world.admit(one, never_comes(self._scenario.config, one), np.array([inf]))
        self._bound_for[request] = station
        if request in world.journeys:
            world.journeys[request].held_until_s = expires_s
            world.hear(Commits(one, np.array([station]), np.array([expires_s])), np.array([heard_s]))
        self._write("heard", request=request, station=station, expires_s=expires_s, heard_s=heard_s)

    def _report(self, poll: Message) -> None:
        if self._polled is None or self._polled[0] != poll["poll"]:
            self._run(poll["time_s"])
            self._returned_kwh = [site.returns_kwh() for site in self._world.sites]
            self._polled = poll["poll"], self._world.report()
            self.arrived[self._polled[1].arrived] = True
            for request in self._polled[1].arrived.tolist():
                self._unsettled[self._bound_for[request]][request] = None
        j, report = self._numbers[poll["station"]], self._polled[1]
        self._unsettled[j] = {request: told or poll["poll"] for request, told in self._unsettled[j].items()}
        self._say(
            {
                "type": "report",
                "station": poll["station"],
                "poll": poll["poll"],
                "full": max(int(report.full[j]), 0),
                "in_service": bool(report.in_service[j]),
                "arrived": [names(self._scenario.demand, request) for request in self._unsettled[j]],
                "lacking_kwh": report.lacking_kwh[j].round(4).tolist(),
                "returned_kwh": [round(kwh, 4) for kwh in self._returned_kwh[j]],
            }
        )

    def _take_load(self, load: Message, now_s: float) -> None:
        j, settled = self._numbers[load["station"]], load["settled"] or -1
        self._unsettled[j] = {
            request: told for request, told in self._unsettled[j].items() if (told or inf) > settled
        }
        if now_s < load["until_s"] and self._world.env.now <= load["time_s"]:
            self._run(load["time_s"])
            self._world.sites[j].limit(load["load_mw"])
            self._lapses_s = load["until_s"]
            self._write("loaded", interval=load["interval"], station=j)

    def _run(self, until_s: float) -> None:
        if self._lapses_s <= until_s:
            self._world.stop_charging(self._lapses_s)
            self._lapses_s = inf
        self._world.run(until_s)

"""The stations' desk: it polls them for stock and swaps at each opening, and tells them what they may draw."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from online.protocol import wire
from online.protocol.messages import StationReport
from online.protocol.wire import Refusal
from online.service.clock_bridge import PollResult
from online.service.journal import Commit
from online.service.peer import Peer
from online.service.settings import ServiceSettings

_ROUNDING_KWH = 1e-3


@dataclass
class Poll:
    number: int
    opened_s: float
    reports: dict[int, tuple[wire.Report, list[int]]] = field(default_factory=dict)
    """By station, with the numbers of the requests that it says have arrived."""

    def stock(self, stations: int) -> PollResult:
        """Of the reports so far. Any thread may call this."""
        reports = self.reports.copy()
        full, in_service, lacking = (
            np.zeros(stations, np.int64),
            np.zeros(stations, bool),
            [np.zeros(0)] * stations,
        )
        arrived: list[tuple[int, int]] = []
        for j, (report, numbers) in reports.items():
            full[j], in_service[j], lacking[j] = report.full, report.in_service, np.sort(report.lacking_kwh)
            arrived += [(number, j) for number in numbers]
        request, station = np.array(sorted(arrived), np.int64).reshape(-1, 2).T
        heard = np.isin(np.arange(stations), list(reports))
        returned = np.sort([kwh for report, _ in reports.values() for kwh in report.returned_kwh])
        return PollResult(
            self.number, heard, StationReport(full, in_service, request, tuple(lacking), returned), station
        )


class StationHandler:
    def __init__(self, service: ServiceSettings, number_of: Callable[[wire.OfRequest], int | None]) -> None:
        self.peers: dict[int, Peer] = {}
        self._service, self._number_of = service, number_of
        self._poll: Poll | None = None
        self._last: Commit | None = None

    def take(self, peer: Peer, message: wire.Attach | wire.Report) -> None:
        if not peer.grant.covers(message.station):
            raise Refusal("forbidden", "this token does not speak for that station", station=message.station[:128])
        j = self._service.number_of(message.station)
        if isinstance(message, wire.Attach):
            if j in self.peers:
                self.peers[j].carried -= 1
            self.peers[j] = peer
            peer.carried += 1
            self._tell_load(j)
            self._tell_poll(j)
            return
        batteries, battery_kwh = self._service.batteries[j], self._service.battery_kwh
        if message.full + len(message.lacking_kwh) > batteries:
            raise Refusal("impossible", f"it has only {batteries} batteries", station=message.station)
        if max(message.lacking_kwh + message.returned_kwh, default=0) > battery_kwh + _ROUNDING_KWH:
            raise Refusal("impossible", f"a battery holds only {battery_kwh:g} kWh", station=message.station)
        if self._poll is not None and message.poll == self._poll.number:
            numbers = [number for number in map(self._number_of, message.arrived) if number is not None]
            self._poll.reports.setdefault(j, (message, numbers))

    def leave(self, peer: Peer) -> None:
        self.peers = {j: other for j, other in self.peers.items() if other is not peer}

    def open(self, poll: Poll) -> None:
        self._poll = poll
        for j in self.peers:
            self._tell_poll(j)

    def publish(self, commit: Commit) -> None:
        self._last, self._poll = commit, None
        for j in self.peers:
            self._tell_load(j)

    def _tell_poll(self, j: int) -> None:
        if (poll := self._poll) is not None:
            station = self._service.stations[j]
            self.peers[j].send({"type": "poll", "station": station, "poll": poll.number, "time_s": poll.opened_s})

    def _tell_load(self, j: int) -> None:
        if (commit := self._last) is None:
            return
        decision = commit.decision
        self.peers[j].send(
            {
                "type": "load",
                "station": self._service.stations[j],
                "interval": decision.interval,
                "load_mw": float(decision.load_mw[j]),
                "time_s": commit.opened_s,
                "until_s": (decision.interval + 1) * self._service.pace.interval_s,
                "settled": commit.poll if commit.heard[j] else None,
            }
        )

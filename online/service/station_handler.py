"""The handler for stations. It polls their stock and arrivals, and sends each its load limit."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from online.protocol import wire
from online.protocol.messages import StationReport
from online.protocol.wire import Refusal
from online.service.clock import RunClock
from online.service.clock_bridge import PollResult
from online.service.journal import Commit
from online.service.peer import Peer
from online.service.settings import ServiceSettings

_ROUNDING_KWH = 1e-3
"""A reported energy may exceed a battery's capacity by this much, since stations round their figures."""


@dataclass
class Poll:
    number: int
    opened_s: float
    until_s: float
    reports: dict[int, tuple[wire.Report, list[int]]] = field(default_factory=dict)
    """By station index: its report, and the numbers of the requests whose EVs it says have arrived."""
    complete: bool = False
    """Whether every station that is worth waiting for has reported."""

    def result(self, stations: int) -> PollResult:
        """Combine the reports received so far. Either thread may call this."""
        reports = self.reports.copy()
        full, in_service = np.zeros(stations, np.int64), np.zeros(stations, bool)
        lacking_kwh = [np.zeros(0)] * stations
        arrived: list[tuple[int, int]] = []
        for j, (report, numbers) in reports.items():
            full[j], in_service[j], lacking_kwh[j] = report.full, report.in_service, np.sort(report.lacking_kwh)
            arrived += [(number, j) for number in numbers]
        request, station = np.array(sorted(arrived), np.int64).reshape(-1, 2).T
        heard = np.isin(np.arange(stations), list(reports))
        returned_kwh = np.sort([kwh for report, _ in reports.values() for kwh in report.returned_kwh])
        combined = StationReport(full, in_service, request, tuple(lacking_kwh), returned_kwh)
        return PollResult(self.number, heard, combined, station)


class StationHandler:
    """It calls `wake` when a poll is complete.

    An opening waits for every station, since one that is left out cannot charge for the whole interval. A poll
    between openings waits only for those that are connected and not slow, since drivers are waiting for it.
    """

    def __init__(
        self,
        settings: ServiceSettings,
        clock: RunClock,
        request_number: Callable[[wire.RequestKey], int | None],
        wake: Callable[[], None],
    ) -> None:
        self.peers: dict[int, Peer] = {}
        self._settings, self._request_number, self._wake = settings, request_number, wake
        self._clock = clock
        self._slow: set[int] = set()
        """A station is slow from when it misses a poll until it answers one in time."""
        self._recent: deque[Poll] = deque()
        """The polls that can still be answered in time, though some have ended early."""
        self._poll: Poll | None = None
        self._last_commit: Commit | None = None

    def handle(self, peer: Peer, message: wire.Attach | wire.Report) -> None:
        if not peer.grant.covers(message.station):
            raise Refusal("forbidden", "this token does not speak for that station", station=message.station[:128])
        j = self._settings.station_index(message.station, station=message.station[:128])
        if isinstance(message, wire.Attach):
            if j in self.peers:
                self.peers[j].represented -= 1
            self.peers[j] = peer
            peer.represented += 1
            self._slow.discard(j)
            self._send_load(j)
            self._send_poll(j)
            return
        batteries, battery_kwh = self._settings.batteries[j], self._settings.battery_kwh
        if message.full + len(message.lacking_kwh) > batteries:
            raise Refusal("impossible", f"it has only {batteries} batteries", station=message.station)
        if max(message.lacking_kwh + message.returned_kwh, default=0) > battery_kwh + _ROUNDING_KWH:
            raise Refusal("impossible", f"a battery holds only {battery_kwh:g} kWh", station=message.station)
        if any(poll.number == message.poll and self._clock.now_s() <= poll.until_s for poll in self._recent):
            self._slow.discard(j)
        if self._poll is not None and message.poll == self._poll.number:
            numbers = [number for number in map(self._request_number, message.arrived) if number is not None]
            self._poll.reports.setdefault(j, (message, numbers))
            self._check_poll()

    def leave(self, peer: Peer) -> None:
        self.peers = {j: other for j, other in self.peers.items() if other is not peer}
        self._check_poll()

    def open_poll(self, poll: Poll) -> None:
        self._poll = poll
        self._recent.append(poll)
        while self._recent[0].until_s < poll.opened_s:
            self._recent.popleft()
        for j in self.peers:
            self._send_poll(j)
            # A station may take any poll as leave to charge until its next load, so that load comes at once.
            if not self._opens_interval(poll):
                self._send_load(j)

    def close_poll(self, poll: Poll) -> None:
        self._slow |= self.peers.keys() - poll.reports.keys()

    def publish(self, commit: Commit) -> None:
        self._last_commit, self._poll = commit, None
        for j in self.peers:
            self._send_load(j)

    def _check_poll(self) -> None:
        if (poll := self._poll) is None or not poll.reports:
            return
        if self._opens_interval(poll):
            poll.complete = len(poll.reports) == len(self._settings.stations)
        else:
            poll.complete = self.peers.keys() - self._slow <= poll.reports.keys()
        if poll.complete:
            self._wake()

    def _opens_interval(self, poll: Poll) -> bool:
        return self._last_commit is None or poll.opened_s >= self._load_ends_s(self._last_commit)

    def _load_ends_s(self, commit: Commit) -> float:
        return (commit.decision.interval + 1) * self._settings.pace.interval_s

    def _send_poll(self, j: int) -> None:
        if (poll := self._poll) is not None:
            station = self._settings.stations[j]
            self.peers[j].send({"type": "poll", "station": station, "poll": poll.number, "time_s": poll.opened_s})

    def _send_load(self, j: int) -> None:
        if (commit := self._last_commit) is None:
            return
        decision = commit.decision
        self.peers[j].send(
            {
                "type": "load",
                "station": self._settings.stations[j],
                "interval": decision.interval,
                "load_mw": float(decision.load_mw[j]),
                "time_s": commit.opened_s,
                "until_s": self._load_ends_s(commit),
                "settled": commit.poll if commit.heard[j] else None,
            }
        )

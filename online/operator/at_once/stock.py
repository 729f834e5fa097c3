"""What the operator knows of its stations between two openings, and when it polls them again.

The free batteries are counted from the last report, less every reservation that it did not close. An old report
can only understate them, since a full battery leaves a station with nobody but the EV that it was held for.
"""

from dataclasses import replace

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.operator.at_once.lookahead import Lookahead
from online.operator.ledger import Ledger
from online.protocol.clock import now_s
from online.protocol.links import PollStations
from online.protocol.messages import StationReport

_FRESH_ROUNDS = 4
"""The stations are polled before an answer if their report is older than this. More saves polls."""
_PATROL_ROUNDS = 60
"""While EVs wait, the stations are polled at least this often, for what cannot be foreseen from a report."""
_LEAST_ROUNDS = 0.4
"""A poll for a battery that should have filled comes at least this long after the last report."""


class StockView:
    """Reports come more often than decisions, so what each report says only once is kept until it is taken."""

    def __init__(self, ledger: Ledger, poll: PollStations, lookahead: Lookahead, round_s: float) -> None:
        self._ledger, self._poll, self._lookahead, self._round_s = ledger, poll, lookahead, round_s
        self._reported_s = -np.inf
        self._arrived: list[int] = []
        self._released: list[int] = []
        self._returned_kwh: list[float] = []

    def update(self, report: StationReport, silent: Bools | None, polled_s: float) -> None:
        self.report, self._reported_s = report, polled_s
        self._arrived += report.arrived.tolist()
        self._released += self._ledger.reconcile(report.arrived, polled_s, silent).tolist()
        self._returned_kwh += report.returned_kwh.tolist()

    def forecast(self, load_mw: Floats) -> None:
        """Have the look-ahead work out when the reported batteries will be full under these ceilings."""
        self._lookahead.take_report(self.report, load_mw, self._reported_s)

    def refresh(self, load_mw: Floats) -> None:
        """Poll the stations if a hold has expired, or if a request is pending and the report may be outdated."""
        now, ledger = now_s(), self._ledger
        if not self.has_report:
            self._take_stock(load_mw)
        fresh_until_s = self._reported_s + _FRESH_ROUNDS * self._round_s
        outdated = min(fresh_until_s, self._next_full_s(self.report.in_service)) <= now
        if ledger.next_expiry_s() < now or (outdated and len(ledger.pending(now))):
            self._take_stock(load_mw)

    def next_poll_s(self) -> float:
        """When a station that has no free battery may have one."""
        patrol_s = self._reported_s + _PATROL_ROUNDS * self._round_s
        empty = self.report.in_service & (self.available == 0)
        return max(min(self._next_full_s(empty), patrol_s), now_s() + 1e-3)

    @property
    def has_report(self) -> bool:
        return self._reported_s > -np.inf

    @property
    def available(self) -> Ints:
        return self._ledger.available(self.report)

    def take_news(self) -> tuple[StationReport, Ints]:
        """The last report with every arrival since the last call, and the requests whose holds were released."""
        arrived, released = np.array(self._arrived, np.int64), np.array(self._released, np.int64)
        self._arrived, self._released = [], []
        return replace(self.report, arrived=arrived), released

    def take_returns_kwh(self) -> Floats:
        """The energy missing from each battery that has been returned since the last call."""
        returned_kwh, self._returned_kwh = np.array(self._returned_kwh), []
        return returned_kwh

    def _take_stock(self, load_mw: Floats) -> None:
        self.update(*self._poll(), now_s())
        self.forecast(load_mw)

    def _next_full_s(self, stations: Bools) -> float:
        """When to poll for the next battery to fill at these stations. A forecast that was early is not chased."""
        soonest_s = self._reported_s + _LEAST_ROUNDS * self._round_s
        return round(max(self._lookahead.next_full_s(stations), soonest_s) + 1e-3, 3)

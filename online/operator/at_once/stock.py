"""What the operator knows of its stations between two openings.

The free batteries are counted from the last report, less every reservation that it did not close. An old report
can only understate them, since a full battery leaves a station with nobody but the EV that it was held for.
"""

from dataclasses import replace

import numpy as np

from online.arrays import Bools, Floats, Ints
from online.operator.ledger import Ledger
from online.protocol.messages import StationReport


class StockView:
    """Reports come more often than decisions, so what each report says only once is kept until it is taken."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self.reported_s = ledger, -np.inf
        self._arrived: list[int] = []
        self._released: list[int] = []
        self._returned_kwh: list[float] = []

    def update(self, report: StationReport, silent: Bools | None, polled_s: float) -> None:
        self.report, self.reported_s = report, polled_s
        self._arrived += report.arrived.tolist()
        self._released += self._ledger.reconcile(report.arrived, polled_s, silent).tolist()
        self._returned_kwh += report.returned_kwh.tolist()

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

"""What a plan expects of the EVs: how many will come to each station, and how many batteries to keep in hand."""

from math import ceil

import numpy as np

from online.arrays import Floats, Ints, count_by_station
from online.operator.charging.planned.envelope import Envelope, Returns, sampled
from online.operator.charging.planned.forecast import Forecaster, Outlook
from online.operator.charging.planned.plan import PlanInputs
from online.operator.charging.planned.settings import PlanSettings
from online.operator.charging.planned.steering import Neighbours
from online.operator.charging.planned.steps import intervals_in
from online.operator.decision import Opening

_SIGMAS = 1.0
"""The margin for forecast error, in standard deviations. More turns fewer EVs away, and shifts less load."""
_USUAL_SAFETY, _BLIND_SAFETY = 0.02, 0.5
"""The default safety stock, with a forecast of the day and without one, when a rush could come at any time."""


class Expectation:
    def __init__(self, setup: PlanSettings, outlook: Outlook) -> None:
        self._setup, self._hours = setup, setup.interval_s / 3600
        self._rate_kw = 1000 * setup.stations.charge_mw * setup.efficiency
        self.returns = Returns(setup.battery_kwh)
        self.lead = ceil(min(self.returns.mean_kwh / self._rate_kw, 12) / self._hours)
        """About the intervals that a returned battery takes to fill."""
        self._forecaster = Forecaster(outlook, setup.interval_s, self.lead)
        self._backlog, self.steered, self._steered_before = np.zeros((3, len(setup.spacing)))
        self._neighbours, self._newest_asked_s = Neighbours.of(setup.spacing), -np.inf

    def take(self, now: int, opening: Opening) -> None:
        """Learn from an opening, before anything is decided."""
        self.returns.add(opening.report.returned_kwh)
        if opening.tally is None:
            new = opening.rows["first_choice"][opening.rows["asked_s"] > self._newest_asked_s]
            self._forecaster.observe(now, self._unsteered(count_by_station(new, len(opening.available))))

    def record(self, opening: Opening) -> None:
        self._newest_asked_s = float(opening.rows["asked_s"].max(initial=self._newest_asked_s))

    def observe(self, now: int, first_choice: Ints | Floats, committed: Ints | Floats) -> None:
        """Learn from an interval's requests, unless `take` has seen them, and from its commits."""
        setup, requests = self._setup, self._unsteered(first_choice)
        self._forecaster.observe(now, requests)
        self._steered_before, self.steered = self.steered, 0 * self.steered
        waiting = self._backlog + requests
        if waiting.any():
            waiting *= max(1 - committed.sum() / waiting.sum(), 0)
        self._backlog = waiting * max(1 - setup.interval_s / setup.patience_s, 0)

    def inputs(self, now: int, edges: Ints, opening: Opening) -> PlanInputs:
        setup, stations, report = self._setup, self._setup.stations, opening.report
        # Demand is sampled each quarter of an hour, until a battery that starts at the horizon is full.
        every = intervals_in(900, setup.interval_s)
        beyond = ceil(min(setup.battery_kwh / self._rate_kw, 24) / self._hours)
        ahead = np.arange(0, edges[-1] + beyond + 2 * every, every)
        waiting = self._backlog
        if opening.tally is None:
            waiting = self._unsteered(count_by_station(opening.rows["first_choice"], len(waiting)))
        expected = np.column_stack([waiting, every * self._forecaster.expect(now, 1 + ahead[:-1])])
        # The EVs of a station that is out of service go to the others.
        served = (expected + 1e-9) * report.in_service[:, None]
        commits = (served * expected.sum(axis=0) / np.maximum(served.sum(axis=0), 1e-12)).cumsum(axis=1)

        lacking_kwh = [kwh[: len(kwh) * on] for kwh, on in zip(report.lacking_kwh, report.in_service, strict=True)]
        elsewhere = stations.batteries - opening.available - [len(kwh) for kwh in lacking_kwh]
        envelope = Envelope(
            available=opening.available,
            lacking_kwh=lacking_kwh,
            coming=np.maximum(elsewhere, 0.0) * report.in_service,
            edges_h=edges.astype(float) * self._hours,
            samples_h=ahead * self._hours,
            commits=commits,
            returns=self.returns,
            rate_kw=self._rate_kw,
            turnaround_h=setup.turnaround_s / 3600,
        )
        return PlanInputs(
            envelope=envelope,
            reserve=self._reserve(now + ahead) * report.in_service[:, None],
            margin=self._margin(ahead, commits),
            interval_h=self._hours,
            most_mw=stations.most_mw * report.in_service,
            efficiency=setup.efficiency,
            neighbours=self._neighbours,
            wait_cost_per_h=setup.wait_cost_per_h,
            reserve_is_firm=setup.safety_stock is not None,
        )

    def _reserve(self, intervals: Ints) -> Floats:
        """The full batteries to keep for what no forecast shows, by station and at each of these intervals."""
        share = np.where(self._forecaster.has_profile(intervals), _USUAL_SAFETY, _BLIND_SAFETY)
        if self._setup.safety_stock is not None:
            share[:] = self._setup.safety_stock
        return np.outer(self._setup.stations.batteries, share).astype(float)

    def _margin(self, ahead: Ints, commits: Floats) -> Floats:
        """The full batteries to keep for the forecast's error, by station and at each interval so far ahead."""
        # A battery takes `lead` intervals to fill, so the demand within that time is met from what was foreseen.
        exposed = commits - sampled(ahead - self.lead, ahead, commits)
        # Steering pools the stations, so they share one margin.
        in_all = np.maximum(exposed.sum(axis=0), 1e-9)
        spread = np.sqrt(in_all + (self._forecaster.relative_error * in_all) ** 2)
        margin: Floats = _SIGMAS * spread * exposed / in_all
        return margin

    def _unsteered(self, first_choice: Ints | Floats) -> Floats:
        """The last prices steered these choices. Taking that out keeps steering from being forecast as demand."""
        setup = self._setup
        unsteered = np.maximum(first_choice - setup.posts_prices * setup.prices_stock * self._steered_before, 0)
        return unsteered * first_choice.sum() / unsteered.sum() if unsteered.any() else first_choice.astype(float)

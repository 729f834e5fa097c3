"""Reduce a run's log, in one pass, to a few values for each time step and a sample of the requests."""

from collections import Counter
from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np

from online.arrays import Floats, Ints
from online.ev.road_map import RoadMap
from sim.records.answers import answers_at_once, fold_answers, lowest_stock
from sim.records.log import Event, LogReader
from sim.records.station_totals import StationTotals
from sim.records.summary import currency_of, has_grid, has_tariff
from sim.records.waits import swap_minutes
from sim.report.feeder_view import FeederView
from sim.report.time_steps import TimeSteps

MAX_TRIPS = 40_000
"""The most EVs that the map holds, summed over all steps."""
_MAX_VALUES = 220_000
"""The most values that the page holds for buses and stations. A large feeder gets fewer steps."""
_MAX_STEPS, _MAX_NOTES = 400, 40


class RunHistory:
    """What the figures of a run are drawn from. Arrays over time have a row for each step, and NaN if unknown.

    `total`, `mean` and `run_mean` take the name of a quantity in `_add_interval`, or `sent` or `lost` messages.
    """

    def __init__(self, log: LogReader, summary: Mapping[str, Any], feeder: FeederView) -> None:
        self.start, self.feeder = log.start, feeder
        self.roads: RoadMap | None = None
        self.at_once = answers_at_once(self.start)
        self.has_grid, self.has_tariff, self.currency = (
            has_grid(self.start),
            has_tariff(summary),
            currency_of(summary),
        )
        self.names: list[str] = self.start["stations"]["id"]
        stations, requests = len(self.names), summary["requests"]
        max_steps = min(max(_MAX_VALUES // (feeder.drawn_values + 4 * stations), 12), _MAX_STEPS)
        self.steps = TimeSteps.of(self.start, summary["intervals"], max_steps)
        steps = len(self.steps)

        self.stock = np.full((steps, stations), np.nan)
        """Each station's lowest number of free full batteries in each step. It has none while out of service."""
        self.totals = StationTotals(self.start)
        connections_kw = self.start["stations"].get("connection_kw") or [None] * stations
        self.connection_kw = np.array([np.inf if kw is None else kw for kw in connections_kw], float)
        self.voltage_pu = np.full((steps, len(feeder.phase)), np.nan)
        """The voltages in the worst interval of each step."""
        self._on_phase = [feeder.phase == k for k in range(len(feeder.phases) or 1)]
        self.lowest_pu = np.full((steps, len(self._on_phase)), np.inf)
        self.highest_pu = -self.lowest_pu
        """Each phase's extremes in each step. A balanced feeder has one column."""
        self.breached = np.zeros(steps, bool)
        self.broken_alone = np.zeros(steps, bool)
        """Whether an OpenDSS feeder broke a limit with no EV."""
        self._rounds = np.zeros(steps)
        self.notes: list[list[dict[str, Any]]] = [[] for _ in range(steps)]
        """The method's round-by-round notes, from the interval of each step that took the most rounds."""
        self.asked_s = np.full(requests, np.nan)
        self.wait_min = np.full(requests, np.nan)
        """Like `asked_s`, this has an entry for each request. It is NaN for those not served."""
        self._swap_min = swap_minutes(self.start)
        at_station = ("Queue and swap",) if self._swap_min is None else ("Queue", "Swap")
        self.part_min = {name: np.zeros(requests, np.float32) for name in ("Answer", "Drive", *at_station)}
        """The parts of each served request's wait, in the order in which they pass."""
        self.served_at: Ints = np.full(requests, -1)
        """The station at which each request was served."""
        self.sample_every = max(ceil(requests / MAX_TRIPS), 1)
        """The map shows one request in this many."""
        self.xy_km = np.full((ceil(requests / self.sample_every), 2), np.nan)

        self.nearest_limit_pu = np.full((2, steps, 2), np.nan)
        """For the lower and the upper limit: the voltage and the limit of the bus that came closest to it."""

        self._margin_pu = np.full(steps, np.inf)
        self._sums: dict[str, tuple[Floats, Floats]] = {}
        self._trips: list[dict[int, int]] = [{} for _ in range(steps)]
        self._decision: Event = {}
        for event in fold_answers(self.start, log.whole()):
            self._add_event(event)
        self._thin_trips()

    def total(self, name: str) -> Floats:
        return self._sums[name][0] if name in self._sums else np.zeros(len(self.steps))

    def mean(self, name: str) -> Floats:
        """Average a quantity in each step, over the intervals in which it is known."""
        sums, counts = self._sums[name]
        mean: Floats = sums / np.where(counts > 0, counts, np.nan)
        return mean

    def run_mean(self, name: str) -> Floats:
        """Average a quantity over the whole run."""
        sums, counts = (part.sum(axis=0) for part in self._sums[name])
        mean: Floats = sums / np.where(counts > 0, counts, np.nan)
        return mean

    def trips(self, step: int) -> tuple[Floats, Ints]:
        """Return the positions of a step's sampled EVs, and the station that each was sent to, or -1."""
        request, station = np.array(list(self._trips[step].items()), np.int64).reshape(-1, 2).T
        return self.xy_km[request // self._xy_stride], station

    def _add_event(self, event: Event) -> None:
        self.totals.take(event)
        match event["event"]:
            case "requests":
                request = event["first"] + np.arange(len(event["time_s"]))
                known = request < len(self.asked_s)  # a run that is still going has outgrown its summary
                self.asked_s[request[known]] = np.array(event["time_s"])[known]
                kept = known & (request % self.sample_every == 0)
                self.xy_km[request[kept] // self.sample_every] = np.array([event["x_km"], event["y_km"]], float).T[
                    kept
                ]
            case "outcomes":
                self._add_outcomes(event)
            case "decision":
                self._decision = event
            case "messages" if event["interval"] < self.steps.intervals:
                for name in ("sent", "lost"):
                    self._add(
                        name, event["interval"] // self.steps.intervals_per_step, event["counts"].get(name, 0)
                    )
            case "interval" if event["interval"] < self.steps.intervals:
                self.totals.count_interval(event["interval"], self._decision, event)
                self._add_interval(event["interval"] // self.steps.intervals_per_step, self._decision, event)
            case "idle":
                self._add_idle(event["first"], event["states"], event["state"])

    def _add_idle(self, first: int, states: list[Event], order: list[int]) -> None:
        order, size = order[: max(self.steps.intervals - first, 0)], self.steps.intervals_per_step
        for (step, n), times in Counter((k // size, n) for k, n in enumerate(order, first)).items():
            self._add_interval(step, states[n], states[n], times)
            # Nothing is drawn, so the bill needs only the stretch's end.
            self.totals.count_interval(first + len(order) - 1, states[n], states[n])

    def _add_outcomes(self, event: Event) -> None:
        served = (np.array(event["outcome"]) == "served") & (np.array(event["request"]) < len(self.asked_s))
        request, station = (
            np.array(event[name], float)[served].astype(np.int64) for name in ("request", "station")
        )
        times_s = [np.array(event[name], float)[served] for name in ("committed_s", "arrived_s", "swapped_s")]
        parts = list(np.diff([self.asked_s[request], *times_s], axis=0) / 60)
        if self._swap_min is not None:
            swap_min = np.array(self._swap_min)[station]
            parts[-1:] = (parts[-1] - swap_min).round(6).clip(0), swap_min
        for minutes, part in zip(self.part_min.values(), parts, strict=True):
            minutes[request] = part
        self.wait_min[request], self.served_at[request] = (times_s[-1] - self.asked_s[request]) / 60, station

    def _add(self, name: str, step: int, value: Any, times: int = 1) -> None:
        value = np.array(value, float)
        if name not in self._sums:
            shape = (len(self.steps), *value.shape)
            self._sums[name] = np.zeros(shape), np.zeros(shape)
        sums, counts = self._sums[name]
        known = np.isfinite(value)
        sums[step] += times * np.where(known, value, 0)
        counts[step] += times * known

    def _add_interval(self, step: int, decision: Event, grid: Event, times: int = 1) -> None:
        """Add an interval to its step, or `times` identical idle intervals."""
        quantities = {
            "load_mw": decision["load_mw"],
            "drawn_mw": np.array(grid["energy_kwh"]) * 3.6 / self.steps.interval_s,
            "price": decision["price"] or [None] * len(self.names),
            "committed": sum(station >= 0 for station in decision["station"]),
            "late": decision["late"],
            **{name: decision[name] if decision["request"] else None for name in ("rounds", "gap_bound")},
            **{name: grid.get(name) for name in ("metered_cost", "background_cost", "price_per_kwh")},
        }
        for name, value in quantities.items():
            self._add(name, step, value, times)
        self.stock[step] = np.fmin(self.stock[step], np.nan_to_num(lowest_stock(decision)))
        self.breached[step] |= bool(grid["breaches"])
        self.broken_alone[step] |= bool(grid.get("background_breaches"))
        if self.has_grid:
            self._add_voltage(step, np.array(grid["voltage_pu"], float))
        if decision["notes"] and (decision["rounds"] > self._rounds[step] or not self.notes[step]):
            kept = np.unique(np.linspace(0, len(decision["notes"]) - 1, _MAX_NOTES).round().astype(int))
            self._rounds[step], self.notes[step] = decision["rounds"], [decision["notes"][i] for i in kept]
        for request, station in zip(decision["request"], decision["station"], strict=True):
            if request % self.sample_every == 0 and self._trips[step].get(request, -1) < 0:
                self._trips[step][request] = station

    def _add_voltage(self, step: int, voltage_pu: Floats) -> None:
        limits = self.feeder.low_pu, self.feeder.high_pu
        margins = (voltage_pu - limits[0], limits[1] - voltage_pu)
        for extremes, pick in ((self.lowest_pu, np.minimum), (self.highest_pu, np.maximum)):
            extremes[step] = pick(extremes[step], [pick.reduce(voltage_pu[on]) for on in self._on_phase])
        if np.isnan(voltage_pu).any():  # a collapse is worse than any voltage
            self._margin_pu[step], self.voltage_pu[step] = -np.inf, np.nan
            return
        for side, (margin, limit) in enumerate(zip(margins, limits, strict=True)):
            bus, (kept_pu, kept_limit) = margin.argmin(), self.nearest_limit_pu[side, step]
            if not (kept_pu - kept_limit) * (1, -1)[side] <= margin[bus]:
                self.nearest_limit_pu[side, step] = voltage_pu[bus], limit[bus]
        # A bus that is regulated to sit on its upper limit must not hide how low the others fall.
        least = min(margins[0].min(), margins[1].min() if margins[1].min() < 0 else np.inf)
        if least <= self._margin_pu[step]:
            self._margin_pu[step], self.voltage_pu[step] = least, voltage_pu

    def _thin_trips(self) -> None:
        """Sample more sparsely if the map is still too large, as it can be when EVs wait through several steps."""
        self._xy_stride = self.sample_every
        if (factor := ceil(sum(map(len, self._trips)) / MAX_TRIPS)) > 1:
            self.sample_every *= factor
            self._trips = [{r: j for r, j in trips.items() if r % self.sample_every == 0} for trips in self._trips]

"""A queueing model of the stations, which tries many designs on many days in one pass over the requests.

Each EV takes the station at which it is answered soonest, and among those the cheapest. Batteries, bays and
chargers are used in turn, so for a station's nth swap, with B batteries, S bays and C chargers:

    answered[n] = max(asked[n], full[n - B])
    done[n]     = max(answered[n] + drive[n], done[n - S]) + swap
    full[n]     = max(done[n], full[n - C]) + charge

Every battery lacks the mean energy. Where power is limited, it is not full before the site has drawn that energy
for it and for all before it. Each day is run twice and only the second counts, so the initial stock of full
batteries is worth nothing. A request costs a few dozen array operations, each over all days and designs at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from online.arrays import Floats, Ints
from scenarios.scenario import Scenario
from sim.sizing import days
from sim.sizing.design import BATTERIES, BAYS, CHARGERS

_NEAREST = 12
"""An EV considers this many stations. Fewer are quicker, but miss the long detours that prices can cause."""
_SOONER_FIRST = 1e4
"""The weight of a second's wait for a battery. The operator would rather send an EV far than let it wait."""
_NEVER_S = 1e12
_MOST_SLOTS = 20_000_000
"""Designs are taken in batches whose memory of earlier swaps has no more entries than this."""


@dataclass(frozen=True, eq=False)
class Behaviour:
    """How the real engine departs from the model. The first three are one number, or one for each design."""

    charge_factor: Floats | float = 1.0
    """Lengthens the time for which a battery is away, as a plan that puts off its charge does, or a no-show."""
    bay_factor: Floats | float = 1.0
    """Lengthens the time for which a swap blocks its bay."""
    price_factor: Floats | float = 0.0
    """How far EVs follow `price`."""
    delay_s: float = 0.0
    price: Floats | None = None
    feeder_kw: Floats | None = None
    """These two are by interval and station, as in `RunEvidence`."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """Counts of requests by design and day. The last three are by station too."""

    unserved: Floats
    queue_late: Floats
    late_by_home: Floats
    lacking_kwh: Floats
    """At the end of the day."""
    borrowed: Floats
    """How many swaps' energy the station lacks at the end of the day, beyond what it lacked at its start."""


class StationModel:
    """Its arrays are by request and day, in the order in which the EVs would reach their nearest stations."""

    def __init__(self, scenarios: Sequence[Scenario], period_s: float, limit_s: float) -> None:
        self.days, self.scenario, self.period_s, self._limit_s = scenarios, scenarios[0], period_s, limit_s
        tables = [self._requests(scenario) for scenario in scenarios]
        self.requests = np.array([len(table[0]) for table in tables])
        """By day, the requests that can be served at all."""
        steps = int(self.requests.max())
        self._real = np.arange(steps)[:, None] < self.requests
        self._asked_s, self._near, self._drive_s = (
            np.stack([np.pad(a, [(0, steps - len(a))] + [(0, 0)] * (a.ndim - 1)) for a in column], axis=1)
            for column in zip(*tables, strict=True)
        )
        self.swap_kwh = max(float(np.concatenate([days.energy_kwh(each) for each in scenarios]).mean()), 1e-6)
        """The mean energy drawn for a swap."""
        self.charge_s = 3600 * self.swap_kwh / self.scenario.config.fleet.charge_kw

    @staticmethod
    def _requests(scenario: Scenario) -> tuple[Floats, Ints, Floats]:
        """When each request is made, its nearest stations, and its drives to them."""
        asked_s, drive_s = scenario.demand.time_s, days.drives_s(scenario)
        opens_s, ids = days.opening_s(scenario, asked_s), [station.id for station in scenario.stations]
        for outage in scenario.config.faults.station_outages:
            drive_s[outage.covers(opens_s), ids.index(outage.station)] = np.inf
        arrives_s = opens_s + drive_s.min(axis=1)
        possible = np.flatnonzero(np.isfinite(arrives_s + days.shortest_waits_s(scenario)))
        order = possible[arrives_s[possible].argsort(kind="stable")]
        near = drive_s[order].argsort(axis=1, kind="stable")[:, :_NEAREST]
        return asked_s[order], near, np.take_along_axis(drive_s[order], near, axis=1)

    def busiest(self, window_s: float) -> Floats:
        """The most requests whose home each station is within a time this long, as a mean over the days."""
        most = np.zeros((len(self.requests), len(self.scenario.stations)))
        whole, part_s = divmod(window_s, self.period_s)
        for day, station in np.ndindex(most.shape):
            at_s = np.sort(self._asked_s[self._real[:, day] & (self._near[:, day, 0] == station), day])
            within = np.append(at_s, at_s + self.period_s).searchsorted(at_s + part_s) - np.arange(len(at_s))
            most[day, station] = whole * len(at_s) + within.max(initial=0)
        mean: Floats = most.mean(axis=0)
        return mean

    def predict(self, designs: Ints, behaviour: Behaviour) -> Prediction:
        factors = np.ones((3, len(designs)))
        factors[0], factors[1], factors[2] = behaviour.charge_factor, behaviour.bay_factor, behaviour.price_factor
        slots = designs.size * len(self.requests) * int(designs[:, BATTERIES].max())
        batches = np.array_split(np.arange(len(designs)), min(1 + slots // _MOST_SLOTS, len(designs)))
        parts = [self._simulate(designs[batch], factors[:, batch], behaviour) for batch in batches]
        return Prediction(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Prediction)))

    def _simulate(self, designs: Ints, factors: Floats, behaviour: Behaviour) -> Prediction:
        scenario, (charge_factor, bay_factor, price_factor) = self.scenario, factors
        count, _, stations = designs.shape
        day, design = np.arange(len(self.requests))[:, None], np.arange(count)
        # A cell is one station on one day under one design. The last cell takes the requests that are not served.
        shape, cells = (len(day) * stations, count), len(day) * stations * count + 1

        def by_cell(by_station: Ints) -> Ints:
            return np.append(np.tile(by_station.T, (len(day), 1)), 1)

        batteries, chargers, bays = (by_cell(designs[:, part]) for part in (BATTERIES, CHARGERS, BAYS))
        full_s, done_s = _Recent(cells, int(batteries.max())), _Recent(cells, int(bays.max()))
        swaps, free_s, bay_s = np.zeros(cells, np.int64), np.zeros(cells), np.zeros(cells)
        free_by_row, bay_by_row = free_s[:-1].reshape(shape), bay_s[:-1].reshape(shape)
        power = _PowerLimits.of(scenario, behaviour.feeder_kw, self.period_s, cells)
        swap_s, charge_s, held_s = days.swap_s(scenario), self.charge_s, self.charge_s * (charge_factor - 1)
        rows = self._near + stations * day
        patience_s = np.where(self._real, 60 * scenario.config.fleet.patience_min, -1)
        out_of_reach_s = np.where(np.isinf(self._drive_s), _NEVER_S, 0)
        drive_s, price_s = self._drive_s.clip(max=_NEVER_S), self._price_s(behaviour.price)
        queue_weight = self._queue_weight()
        unserved, queue_late, late = np.zeros((len(day), count)), np.zeros((len(day), count)), np.zeros(shape)
        lacking_s = np.zeros((2, cells))

        for repeat in range(2):
            asked_s, ends_s = self._asked_s + repeat * self.period_s, (repeat + 1) * self.period_s
            opens_s = days.opening_s(scenario, asked_s)[:, :, None] + out_of_reach_s
            gives_up_s = asked_s + patience_s
            for n, (near, drives_s) in enumerate(zip(rows, drive_s, strict=True)):
                answers_s = np.maximum(free_by_row[near], opens_s[n, :, :, None])
                cost = _SOONER_FIRST * answers_s + drives_s[:, :, None]
                if price_s is not None:
                    cost += price_s[n, :, :, None] * price_factor
                if queue_weight:
                    cost += queue_weight * np.maximum(bay_by_row[near] - answers_s - drives_s[:, :1, None], 0)
                choice = cost.argmin(axis=1)
                answered_s, row = answers_s[day, choice, design], near[day, choice]
                served = answered_s <= gives_up_s[n, :, None]
                cell, station = np.where(served, row * count + design, cells - 1), row - stations * day

                # The bays are taken in this order, so an EV joins their queue as if it had driven to its home.
                arrived_s = answered_s + behaviour.delay_s + drives_s[:, :1]
                began_s, own_swap_s = np.maximum(arrived_s, bay_s[cell]), swap_s[station]
                left_s = began_s + own_swap_s + drives_s[day, choice] - drives_s[:, :1]
                nth = swaps[cell]
                filled_s = np.maximum(left_s, full_s.get(cell, nth - chargers[cell])) + charge_s
                if power is not None:
                    filled_s = np.maximum(filled_s, power.draw(cell, station, left_s, self.swap_kwh))
                full_s.put(cell, nth, filled_s)
                done_s.put(cell, nth, began_s + own_swap_s * bay_factor)
                swaps[cell] = nth = nth + 1
                free_s[cell] = days.opening_s(scenario, full_s.get(cell, nth - batteries[cell]) + held_s)
                bay_s[cell] = done_s.get(cell, nth - bays[cell])

                if filled_s.max() > ends_s:
                    lacking_s[repeat, cell] += (filled_s - ends_s).clip(0, charge_s)
                if repeat:
                    over_s = served * (left_s - asked_s[n, :, None] - self._limit_s)
                    unserved += self._real[n, :, None] & ~served
                    late[near[:, 0]] += over_s > 0
                    queue_late += (over_s > 0) & (over_s <= began_s - arrived_s)

        def by_station(values: Floats) -> Floats:
            return values.reshape(len(day), stations, count).transpose(2, 0, 1)

        before, after = (by_station(each[:-1].reshape(shape) / charge_s) for each in lacking_s)
        lacking_kwh = after * self.swap_kwh * scenario.config.fleet.charge_efficiency
        return Prediction(unserved.T, queue_late.T, by_station(late), lacking_kwh, (after - before).clip(0))

    def _second_costs(self) -> float:
        """What a second of driving costs."""
        return self.scenario.cost_per_km / float(self.scenario.travel.usual_drive_s(np.array(1.0)))

    def _queue_weight(self) -> float:
        """What an EV would drive, in seconds, to save a second in a queue."""
        time_cost_per_s = self.scenario.config.fleet.time_cost_per_h / 3600
        return time_cost_per_s / self._second_costs() if time_cost_per_s else float(self.scenario.models_queues)

    def _price_s(self, price: Floats | None) -> Floats | None:
        """The price at each request's stations, in seconds of driving."""
        if price is None:
            return None
        interval = days.opening_s(self.scenario, self._asked_s) // self.scenario.interval_s
        price = price[interval.astype(np.int64)[:, :, None] % len(price), self._near]
        price_s: Floats = (price - price.min(axis=2, keepdims=True)) / max(self._second_costs(), 1e-9)
        return price_s.clip(max=3600)


class _Recent:
    """For each cell, a time for each of its latest swaps. One before the first is long past."""

    def __init__(self, cells: int, depth: int) -> None:
        slots = 1 << depth.bit_length()
        self._cells, self._mask, self._times_s = cells, slots - 1, np.full(slots * cells, -_NEVER_S)

    def get(self, cell: Ints, swap: Ints) -> Floats:
        return self._times_s[(swap & self._mask) * self._cells + cell]

    def put(self, cell: Ints, swap: Ints, time_s: Floats) -> None:
        self._times_s[(swap & self._mask) * self._cells + cell] = time_s


class _PowerLimits:
    """The energy that each station can have drawn by each time, and how much of it each cell has spoken for.

    The stations' curves are laid end to end, so that one interpolation serves them all.
    """

    def __init__(self, limit_kw: Floats, step_s: float, cells: int) -> None:
        # After three days comes a step so long that it has room for any backlog.
        kw = np.tile(limit_kw.clip(1e-3, 1e5).T, 3)
        steps_s = np.append(np.full(kw.shape[1], step_s), 1e6)
        self._span_s, self._taken_kwh = float(steps_s.sum()), np.zeros(cells)
        self._times_s = np.append(0, np.tile(steps_s, len(kw)).cumsum())
        self._kwh = np.append(0, (np.column_stack([kw, np.full(len(kw), 1e5)]) * steps_s / 3600).cumsum())

    @classmethod
    def of(
        cls, scenario: Scenario, feeder_kw: Floats | None, period_s: float, cells: int
    ) -> "_PowerLimits | None":
        limit_kw = np.minimum(scenario.connection_kw[None], np.inf if feeder_kw is None else feeder_kw)
        return cls(limit_kw, period_s / len(limit_kw), cells) if np.isfinite(limit_kw).any() else None

    def draw(self, cell: Ints, station: Ints, from_s: Floats, kwh: float) -> Floats:
        """Draw this energy after all that is spoken for, and return when that is done."""
        offset_s = station * self._span_s
        taken_kwh = np.maximum(self._taken_kwh[cell], np.interp(offset_s + from_s, self._times_s, self._kwh)) + kwh
        self._taken_kwh[cell] = taken_kwh
        done_s: Floats = np.interp(taken_kwh, self._kwh, self._times_s) - offset_s
        return done_s

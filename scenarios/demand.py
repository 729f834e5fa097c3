"""The requests of a run, from a trace or from a Poisson process."""

from dataclasses import dataclass, fields
from functools import cached_property
from math import ceil

import numpy as np
from numpy.dtypes import StringDType

from online.arrays import Bools, Floats, Ints
from online.errors import InputError
from online.ev.travel import straight_km
from scenarios.calendar import Calendar
from scenarios.draws import stream, uniform
from scenarios.reading.inputs.trace import Trace
from scenarios.reading.schema import Config
from scenarios.reading.tables import Strings

_MAX_HOURS = 200_000
_SOC_QUANTILES = ((0, 0.05, 0.5, 0.95, 1), (0.02, 0.07, 0.31, 0.71, 0.8))
"""Quantiles of the state of charge. The middle three are of arrivals at a fast charger in EPFL's DESL data set,
and the two ends are assumed."""


@dataclass(frozen=True, eq=False)
class Demand:
    """The requests in order of time. A request's number, in messages and in the log, is its position here."""

    id: Strings
    ev: Strings
    time_s: Floats
    xy_km: Floats
    soc: Floats
    range_km: Floats

    def __len__(self) -> int:
        return len(self.time_s)

    @cached_property
    def vehicle(self) -> Ints:
        """For each request, the number of the first one that its vehicle made. A nameless EV asks only once."""
        first: dict[str | int, int] = {}
        return np.array([first.setdefault(name or i, i) for i, name in enumerate(self.ev.tolist())], np.int64)

    @classmethod
    def empty(cls) -> "Demand":
        names, numbers = np.zeros(0, StringDType()), np.zeros(0)
        return cls(names, names, numbers, np.zeros((0, 2)), numbers, numbers)

    def first(self, count: int) -> "Demand":
        return Demand(*(getattr(self, field.name)[:count] for field in fields(self)))


def from_trace(trace: Trace, config: Config) -> Demand:
    """Fill in what a trace lacks. A row with neither charge nor range gets a drawn charge, and full range."""
    full_km, fixed = config.fleet.full_range_km, config.demand.soc
    range_km = np.where(np.isnan(trace.range_km), trace.soc * full_km, trace.range_km)
    soc = np.where(np.isnan(trace.soc), np.minimum(range_km / full_km, 1), trace.soc)
    soc = np.where(np.isnan(soc), _draw_soc(len(trace), config), soc)
    range_km = np.where(np.isnan(range_km), full_km * (1 if fixed is None else fixed), range_km)
    return Demand(trace.request, trace.ev, trace.time_s.round(3), trace.xy_km, soc, range_km)


def generate(config: Config, calendar: Calendar, hours: float, station_xy_km: Floats, spots: Floats) -> Demand:
    """Draw requests over the area of [demand], with a share of them around the hot spots' centres `spots`."""
    wanted, seed = config.demand, config.seed
    if wanted.per_hour is None:
        time_s = np.zeros(wanted.count or 0)
        hour = np.full(len(time_s), calendar.time_of_day_s(0) / 3600)
    else:
        if wanted.hours is None and config.time.intervals is None:
            hours = 24  # A whole number of intervals may come to a little more.
        time_s, hour = _arrivals(np.resize(wanted.per_hour, 24), calendar, hours, seed)
    number = np.arange(len(time_s))
    low, high = np.reshape(wanted.area, (2, 2)) if wanted.area else _around(station_xy_km)
    xy_km = low + (high - low) * np.column_stack([uniform(number, seed, axis) for axis in "xy"])

    pick, taken = uniform(number, seed, "spot"), 0.0
    radius = np.sqrt(-2 * np.log(uniform(number, seed, "radius")))
    angle = 2 * np.pi * uniform(number, seed, "angle")
    scatter = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    for spot, centre in zip(wanted.hot_spots, spots, strict=True):
        begin, end = spot.hours
        active: Bools = (hour >= begin) & (hour < end) if begin <= end else (hour >= begin) | (hour < end)
        here = active & (pick >= taken) & (pick < taken + spot.share)
        xy_km[here] = centre + spot.radius_km * scatter[here]
        taken += spot.share
    soc = _draw_soc(len(number), config)
    ids, nameless = number.astype(StringDType()), np.full(len(number), "", StringDType())
    return Demand(ids, nameless, time_s, xy_km.round(6), soc, (soc * config.fleet.full_range_km).round(6))


def _arrivals(per_hour: Floats, calendar: Calendar, hours: float, seed: int) -> tuple[Floats, Floats]:
    """Poisson arrival times and their hours of the day. Each clock hour has its own random stream."""
    if hours > _MAX_HOURS:
        raise InputError(f"demand.per_hour: {hours:,.0f} hours of it are more than the limit of {_MAX_HOURS:,}")
    first_s = -(calendar.time_of_day_s(0) % 3600)
    times, hours_of_day = [np.zeros(0)], [np.zeros(0)]
    for block in range(ceil(hours - first_s / 3600)):
        start_s = first_s + 3600 * block
        hour = int(calendar.time_of_day_s(start_s + 1) // 3600)
        rng = stream(seed, "arrivals", block)
        offsets = np.sort(rng.random(rng.poisson(per_hour[hour])))
        times.append((start_s + 3600 * offsets).round(3))
        hours_of_day.append(hour + offsets)
    time_s = np.concatenate(times)
    inside = (time_s >= 0) & (time_s < 3600 * hours)
    return time_s[inside], np.concatenate(hours_of_day)[inside]


def _around(station_xy_km: Floats) -> tuple[Floats, Floats]:
    """The stations' bounding box, widened by half the usual distance between neighbours."""
    apart = straight_km(station_xy_km[:, None], station_xy_km)
    nearest = np.where(apart > 0, apart, np.inf).min(axis=1)
    margin = float(nearest.mean()) / 2 if np.isfinite(nearest).all() else 1.0
    return station_xy_km.min(axis=0) - margin, station_xy_km.max(axis=0) + margin


def _draw_soc(count: int, config: Config) -> Floats:
    if config.demand.soc is not None:
        return np.full(count, config.demand.soc)
    return np.interp(uniform(np.arange(count), config.seed, "soc"), *_SOC_QUANTILES).round(4)

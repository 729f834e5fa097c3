"""The demand that a sizing must serve: how often it repeats, and other days like it.

A *day* is the demand of one seed, however long it lasts.
"""

from dataclasses import replace
from math import ceil

import numpy as np
from numpy.dtypes import StringDType

from online.arrays import Floats
from scenarios.calendar import DAY_S
from scenarios.demand import Demand
from scenarios.draws import stream
from scenarios.reading.requests import generate_demand, within_the_run
from scenarios.scenario import Scenario

SHIFT_S = 900
"""The furthest that a redrawn request is moved in time. More would flatten a rush hour."""


def period_s(scenario: Scenario) -> float:
    """The time after which the demand is taken to repeat: the run's set length, or else whole days."""
    if scenario.intervals:
        return scenario.intervals * scenario.interval_s
    if hours := scenario.config.demand.hours:
        return 3600 * hours
    return DAY_S * max(ceil(scenario.demand.time_s.max(initial=0) / DAY_S), 1)


def another_day(scenario: Scenario, seed: int) -> Scenario:
    """The scenario with the requests of another seed, which for a trace are redrawn from it."""
    scenario = replace(scenario, config=scenario.config.model_copy(update={"seed": seed}))
    if scenario.config.demand.trace is not None:
        return replace(scenario, demand=_redrawn(scenario.demand, seed))
    demand = generate_demand(scenario, scenario.intervals)
    return replace(scenario, demand=within_the_run(demand, scenario, scenario.intervals, []))


def _redrawn(demand: Demand, seed: int) -> Demand:
    """A smoothed Poisson bootstrap: each request recurs once on average, at its place and near its time."""
    draws = stream(seed, "redrawn trace")
    picked = np.repeat(np.arange(len(demand)), draws.poisson(size=len(demand)))
    first_s, span_s = demand.time_s[0], float(np.ptp(demand.time_s))
    moved_s = demand.time_s[picked] - first_s + min(SHIFT_S, span_s) * draws.uniform(-1, 1, len(picked))
    # A time beyond either end of the trace is reflected back into it.
    time_s = (first_s + span_s - np.abs(span_s - np.abs(moved_s))).round(3)
    picked = picked[time_s.argsort(kind="stable")]
    ids, nameless = np.arange(len(picked)).astype(StringDType()), np.full(len(picked), "", StringDType())
    return Demand(
        ids, nameless, np.sort(time_s), demand.xy_km[picked], demand.soc[picked], demand.range_km[picked]
    )


def opening_s(scenario: Scenario, time_s: Floats) -> Floats:
    """The first moment from each of these times at which a request can be answered."""
    if scenario.answers_at_once:
        return time_s
    opens_s: Floats = np.ceil((time_s - scenario.gather_s) / scenario.interval_s) * scenario.interval_s
    return opens_s + scenario.gather_s


def drives_s(scenario: Scenario) -> Floats:
    """Each request's drive to each station. It is infinite beyond the EV's range, or beyond the hold."""
    demand, travel = scenario.demand, scenario.travel
    drive_s = travel.drive_s(demand.xy_km)
    reached = (travel.distance_km(demand.xy_km) <= demand.range_km[:, None]) & (drive_s < scenario.hold_s)
    return np.where(reached, drive_s, np.inf)


def swap_s(scenario: Scenario) -> Floats:
    return np.array([60.0 * station.swap_min for station in scenario.stations])


def energy_kwh(scenario: Scenario) -> Floats:
    """What each request's battery draws from the grid, if it is swapped at the nearest station."""
    demand, fleet = scenario.demand, scenario.config.fleet
    nearest_km = scenario.travel.distance_km(demand.xy_km).min(axis=1)
    soc = demand.soc - np.where(nearest_km < np.inf, nearest_km, 0) / fleet.full_range_km
    drawn_kwh: Floats = (1 - soc.clip(0)) * fleet.battery_kwh / fleet.charge_efficiency
    return drawn_kwh


def shortest_waits_s(scenario: Scenario) -> Floats:
    """Each request's wait with a battery and a bay free everywhere, or infinity if it cannot be served at all."""
    asked_s = scenario.demand.time_s
    opens_s = opening_s(scenario, asked_s)
    in_time = opens_s - asked_s <= 60 * scenario.config.fleet.patience_min
    in_time &= opens_s < (scenario.intervals or np.inf) * scenario.interval_s
    return np.where(in_time, opens_s - asked_s + (drives_s(scenario) + swap_s(scenario)).min(axis=1), np.inf)


def always_late(scenario: Scenario, limit_s: float) -> float:
    """The share of the swaps that would take longer than this with a battery and a bay free everywhere."""
    waits_s = shortest_waits_s(scenario)
    return float((waits_s[np.isfinite(waits_s)] > limit_s).sum() / max(np.isfinite(waits_s).sum(), 1))

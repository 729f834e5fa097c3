"""Build the utility and the operator from a scenario, giving each only what is its own."""

import numpy as np

from online.charging import Charging, Immediate
from online.coordinator import Policy
from online.errors import InputError
from online.grid.opf import Opf
from online.utility import Utility
from sim.scenario.check import own_limits_error
from sim.scenario.load import Scenario

_STEPS_TRIED = 48


def build_utility(scenario: Scenario) -> tuple[Opf, Utility]:
    """Refuses a feeder that is beyond its limits at every step of its profile, with no station load at all."""
    opf = Opf(scenario.feeder, scenario.station_bus)
    steps = sorted(map(scenario.scaled, scenario.profile.steps), key=lambda step: step.load_scale)
    tried, idle_mw = steps[:: max(1, len(steps) // _STEPS_TRIED)], np.zeros(opf.stations)
    if all(opf.solve(step, idle_mw)[1] is None for step in tried):
        found = [breach.text for breach in opf.operate(tried[0], idle_mw).breaches]
        raise own_limits_error(scenario, found or ["no dispatch of its generators is feasible"])
    return opf, Utility(opf, scenario.conditions, scenario.interval_s / 3600)


def gather_s(scenario: Scenario) -> float:
    """How long after its start an interval opens: time for a request made just then to get through."""
    return min(5.0, scenario.interval_s / 20)


def build_policy(scenario: Scenario) -> Policy:
    config, scheduler = scenario.config, scenario.config.scheduler
    round_s = round(scheduler.round_ms) / 1000
    deadline_s = scheduler.deadline_s or 2 * scheduler.max_rounds * round_s + 30
    points = np.vstack([scenario.station_xy_km, scenario.demand.xy_km])
    longest_km = min(config.fleet.detour * float(np.hypot(*np.ptp(points, axis=0))), config.fleet.full_range_km)
    return Policy(
        spacing_km=scenario.distances_km(scenario.station_xy_km),
        cost_per_km=config.fleet.travel_cost_per_km,
        max_rounds=scheduler.max_rounds,
        round_s=round_s,
        deadline_s=round(min(deadline_s, 0.8 * scenario.interval_s), 3),
        hold_s=60 * (scheduler.hold_min or 15 * (1 + np.ceil(4 * longest_km / config.fleet.speed_kmh))),
        warm_start=scheduler.warm_start,
        gap_km=scheduler.gap_m / 1000,
        rounding=scheduler.rounding,
        seed=config.seed,
    )


def build_immediate(scenario: Scenario) -> Immediate:
    return Immediate(scenario.batteries, scenario.chargers, scenario.config.fleet.charge_kw / 1000)


def build_charging(scenario: Scenario) -> Charging:
    if scenario.config.scheduler.charging == "planned":
        raise InputError(f"{scenario.source.label}: scheduler.charging: planned is not available")
    return build_immediate(scenario)

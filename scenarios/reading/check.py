"""What can be known of a scenario without a solver."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from online.errors import InputError
from online.ev.travel import nearest_station
from online.utility.balanced.feeder import Feeder
from online.utility.balanced.limits import breaches
from online.utility.balanced.powerflow import PowerFlow
from online.utility.balanced.tree import shorten
from online.utility.grid import Conditions
from scenarios.calendar import DAY_S
from scenarios.reading.load import load
from scenarios.reading.source import Source
from scenarios.reading.tables.cells import listed
from scenarios.scenario import Scenario, UtilityInputs

_LONG_GAP_S = 366 * 86_400


def load_for_any_command(source: Source) -> Scenario:
    """Load it as `run` would, but accept a trace that has no times at all, since `solve` can use one."""
    try:
        return load(source)
    except InputError as error:
        batch = load(source, need_time=False)
        if batch.demand.time_s.any():
            raise
        return replace(batch, notes=(*batch.notes, f"`solve` can use this scenario, but not `run`: {error}"))


def cautions(scenario: Scenario) -> list[str]:
    """Notes on settings that are valid but seldom meant."""
    config, time_s, found = scenario.config, scenario.demand.time_s, []
    patience_min, interval_min = config.fleet.patience_min, config.time.interval_min
    if not len(time_s):
        found.append("there is no request at all")
    by_interval = not scenario.answers_at_once
    if by_interval and (hasty := int((-time_s % scenario.interval_s >= 60 * patience_min).sum())):
        found.append(
            f"{hasty:,} requests will give up before an interval opens, since fleet.patience_min "
            f"({patience_min:g}) is below time.interval_min ({interval_min:g})"
        )
    papers_rule = config.scheduler.charging == "immediate" and not scenario.uses_ceilings
    if papers_rule and (scenario.chargers < scenario.batteries).any():
        found.append(
            "immediate charging asks the utility for one more charger with each swap, even where all are busy; "
            "that is safe but cautious, and planned charging counts chargers exactly"
        )
    if weak := [scenario.stations[j].id for j in np.flatnonzero(scenario.connection_kw < config.fleet.charge_kw)]:
        found.append(
            f"the connection_kw of {listed(weak, 6)} is below fleet.charge_kw ({config.fleet.charge_kw:g}), so "
            "not even one battery charges at full power; for no limit, leave it out"
        )
    delays = config.faults.model_fields_set & {"utility_delay_ms", "healed_utility_delay_ms"}
    if delays and not scenario.has_grid:
        found.append(f"faults.{min(delays)} has no effect without [grid]")
    gaps_s = np.diff(time_s, prepend=0.0)
    if gaps_s.max(initial=0.0) > _LONG_GAP_S:
        found.append(
            f"there is no request for {gaps_s.max() / 86_400:,.0f} days before "
            f"{scenario.calendar.iso(time_s[gaps_s.argmax()])}; demand.since and demand.until select a part"
        )
    return found + _weak_connections(scenario)


def _weak_connections(scenario: Scenario) -> list[str]:
    """A note on the stations whose connection cannot deliver what the EVs nearest to them ask for in a day.

    A run of less than a day counts as a whole one, since its hours may be the busiest.
    """
    demand, fleet, limit_kw = scenario.demand, scenario.config.fleet, scenario.connection_kw
    if np.isinf(limit_kw).all() or not len(demand):
        return []
    drawn_kwh = (1 - demand.soc) * fleet.battery_kwh / fleet.charge_efficiency
    days = max(scenario.nominal_intervals * scenario.interval_s / DAY_S, 1)
    request, nearest = nearest_station(scenario.travel, demand.xy_km)
    daily_kwh = np.bincount(nearest, drawn_kwh[request], len(limit_kw)) / days
    weak = [
        f"{station.id} needs {kwh:,.0f} kWh a day, and {kw:g} kW gives {24 * kw:,.0f}"
        for station, kwh, kw in zip(scenario.stations, daily_kwh, limit_kw, strict=True)
        if kwh > 24 * kw
    ]
    return [f"connection_kw is too low to serve the nearest EVs day after day: {shorten(weak, '; ')}"] * bool(weak)


def own_limits_error(scenario: UtilityInputs, found: list[str]) -> InputError:
    what = f"{Path(scenario.feeder.name).name or 'the feeder'} breaks its own limits before any EV arrives"
    if scenario.config.generators is not None:
        what = f"with [[generators]] in place of its own, {what}"
    return InputError(f"{scenario.source.label}: {what}: {'. Also, '.join(found)}")


def check_limits(scenario: Scenario) -> list[str]:
    """Warnings, or an error if no step of the profile can work. Only the OPF can judge dispatchable generators."""
    # The notes of an unbalanced feeder have said all this already.
    if not isinstance(feeder := scenario.feeder, Feeder) or not feeder.buses:
        return []
    roots = {str(substation.bus) for substation in feeder.substations}
    others = [gen for gen in feeder.generators if str(gen.bus) not in roots]
    steps = sorted(map(scenario.scaled, scenario.profile.steps), key=lambda step: step.load_scale)
    if any(not gen.solar for gen in others):
        return _check_capacity(scenario, feeder, steps)
    power_flow = PowerFlow(feeder)
    found = []
    for step in (steps[0], steps[-1]):
        load = [
            1j * bus.capacitor_mvar - step.load_scale * complex(bus.load_mw, bus.load_mvar) for bus in feeder.buses
        ]
        sunny = list(load)
        for gen in others:
            sunny[feeder.index[str(gen.bus)]] += complex(step.pv_scale * gen.p_max_mw, gen.q_mvar)
        both = [breaches(feeder, power_flow.solve(injection), step.pv_scale) for injection in (sunny, load)]
        found.append([breach.text for breach in both[0]] if all(both) else [])
    if all(found) and not others:
        raise own_limits_error(scenario, found[0])
    return [f"with no EV at all, {text}" for text in found[1] or found[0]]


def _check_capacity(scenario: Scenario, feeder: Feeder, steps: list[Conditions]) -> list[str]:
    """The check that needs no OPF: the generators must at least cover the load."""
    short = []
    for step in steps:
        most_mw = sum(gen.p_max_mw * (step.pv_scale if gen.solar else 1) for gen in feeder.generators)
        if (load_mw := step.load_scale * feeder.load_mw) > most_mw:
            short.append(
                f"its load of {load_mw:.4g} MW is above the {most_mw:.4g} MW that its generators can give; "
                "grid.load_scale or generators.p_max_mw relaxes it"
            )
    if len(short) == len(steps):
        raise own_limits_error(scenario, short[:1])
    return [f"with no EV at all, {text}" for text in short[-1:]]

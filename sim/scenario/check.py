"""What can be known of a scenario without a solver."""

from dataclasses import replace

import numpy as np

from online.errors import InputError
from online.grid.limits import breaches
from online.grid.powerflow import PowerFlow
from sim.scenario.load import Scenario, load
from sim.scenario.source import Source

_LONG_GAP_S = 366 * 86_400


def load_for_any_command(source: Source) -> Scenario:
    """As for `run`, unless the trace has no times at all: that one is still good for `solve`."""
    try:
        return load(source)
    except InputError as error:
        batch = load(source, need_time=False)
        if batch.demand.time_s.any():
            raise
        return replace(batch, notes=(*batch.notes, f"`solve` can use this scenario, but not `run`: {error}"))


def cautions(scenario: Scenario) -> list[str]:
    """What is valid, but seldom meant."""
    config, time_s, found = scenario.config, scenario.demand.time_s, []
    patience_min, interval_min = config.fleet.patience_min, config.time.interval_min
    if not len(time_s):
        found.append("there is no request at all")
    if hasty := int((-time_s % scenario.interval_s >= 60 * patience_min).sum()):
        found.append(
            f"{hasty:,} requests will give up before an interval opens, since fleet.patience_min "
            f"({patience_min:g}) is below time.interval_min ({interval_min:g})"
        )
    gaps_s = np.diff(time_s, prepend=0.0)
    if gaps_s.max(initial=0.0) > _LONG_GAP_S:
        found.append(
            f"there is no request for {gaps_s.max() / 86_400:,.0f} days before "
            f"{scenario.calendar.iso(time_s[gaps_s.argmax()])}; demand.since and demand.until select a part"
        )
    return found


def own_limits_error(scenario: Scenario, found: list[str]) -> InputError:
    what = f"{scenario.feeder.name} breaks its own limits before any EV arrives"
    return InputError(f"{scenario.source.label}: {what}: {'. Also, '.join(found)}")


def check_limits(scenario: Scenario) -> list[str]:
    """Warnings, or an error if no step of the profile can work. Only the OPF can judge dispatchable generators."""
    feeder = scenario.feeder
    roots = {str(substation.bus) for substation in feeder.substations}
    others = [gen for gen in feeder.generators if str(gen.bus) not in roots]
    if any(not gen.solar for gen in others):
        return []
    power_flow = PowerFlow(feeder)
    steps = sorted(map(scenario.scaled, scenario.profile.steps), key=lambda step: step.load_scale)
    found = []
    for step in (steps[0], steps[-1]):
        load = [
            1j * bus.capacitor_mvar - step.load_scale * complex(bus.load_mw, bus.load_mvar) for bus in feeder.buses
        ]
        sunny = list(load)
        for gen in others:
            sunny[feeder.index[str(gen.bus)]] += complex(step.pv_scale * gen.p_max_mw, gen.q_mvar)
        both = [breaches(feeder, power_flow.solve(injection)) for injection in (sunny, load)]
        found.append([breach.text for breach in both[0]] if all(both) else [])
    if all(found) and not others:
        raise own_limits_error(scenario, found[0])
    return [f"with no EV at all, {text}" for text in found[1] or found[0]]

"""What can be known of a scenario without a solver."""

from dataclasses import replace

from online.errors import InputError
from online.grid.limits import breaches
from online.grid.powerflow import PowerFlow
from sim.scenario.load import Scenario, load
from sim.scenario.source import Source


def load_for_any_command(source: Source) -> Scenario:
    """As for `run`, unless the trace has no times at all: that one is still good for `solve`."""
    try:
        return load(source)
    except InputError as error:
        batch = load(source, need_time=False)
        if batch.demand.time_s.any():
            raise
        return replace(batch, notes=(*batch.notes, f"`solve` can use this scenario, but not `run`: {error}"))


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

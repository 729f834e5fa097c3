"""The checks that every feeder must pass, whichever format it came in."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from math import inf

from online.errors import InputError
from online.utility.balanced.feeder import DEFAULT_COST, BusId, Feeder, Generator
from scenarios.reading.feeders.common import MAX_MAGNITUDE
from scenarios.reading.feeders.topology import drop_idle_islands, merge_parallel_lines

MAX_BUSES = 100_000
MAX_HELD_BUSES = 200
"""Each sweep of the power flow solves a dense system with a row for every voltage-controlled bus."""


def checked(feeder: Feeder) -> Feeder:
    """Return the feeder as a forest with a generator at every substation, or raise at its first fault."""
    for fault in _network_faults(feeder):
        raise InputError(f"{feeder.name}: {fault}")
    feeder = _with_substation_supply(merge_parallel_lines(drop_idle_islands(feeder)))
    _ = feeder.tree  # Building the tree refuses loops and islands.
    for fault in _operating_faults(feeder):
        raise InputError(f"{feeder.name}: {fault}")
    return feeder


def default_supply_note(bus: BusId) -> str:
    return f"substation bus {bus} has no generator: unlimited supply at {DEFAULT_COST[1]:g} a MWh is assumed"


def _with_substation_supply(feeder: Feeder) -> Feeder:
    supplied = {str(generator.bus) for generator in feeder.generators if not generator.solar}
    bare = [substation.bus for substation in feeder.substations if str(substation.bus) not in supplied]
    return replace(
        feeder,
        generators=(*(Generator(bus, p_min_mw=-inf) for bus in bare), *feeder.generators),
        notes=tuple(dict.fromkeys([*feeder.notes, *map(default_supply_note, bare)])),
    )


def _network_faults(feeder: Feeder) -> Iterator[str]:
    if len(feeder.buses) > MAX_BUSES:
        yield f"{len(feeder.buses):,} buses are more than the limit of {MAX_BUSES:,}"
    if not feeder.substations:
        yield "there is no substation (slack bus) in service"
    for what, ids in (
        ("bus", [bus.id for bus in feeder.buses]),
        ("substation bus", [substation.bus for substation in feeder.substations]),
    ):
        yield from (f"{what} {id_} is listed twice" for id_, n in Counter(map(str, ids)).items() if n > 1)
    named = [end for line in feeder.lines for end in (line.from_bus, line.to_bus)]
    named += [s.bus for s in feeder.substations] + [generator.bus for generator in feeder.generators]
    yield from (f"there is no bus {bus}" for bus in named if str(bus) not in feeder.index)

    for line in feeder.lines:
        where = f"line {line.from_bus}-{line.to_bus}"
        if not _in_range(line.r_pu, line.x_pu):
            yield f"{where}: its impedance is not a number, or is far too large"
        if not 0.5 <= line.tap <= 2:
            yield f"{where}: the tap ratio is {line.tap:g}, not a per-unit ratio between 0.5 and 2"
        for limit_mva in (line.limit_mva, *(rating.limit_mva for rating in line.ratings)):
            if not limit_mva > 0:
                yield f"{where}: its rating is {limit_mva:g} MVA, which is not positive"


def _operating_faults(feeder: Feeder) -> Iterator[str]:
    for bus in feeder.buses:
        if not _in_range(bus.load_mw, bus.load_mvar, bus.shunt_mw, bus.shunt_mvar, bus.capacitor_mvar):
            yield f"bus {bus.id}: its load or shunt is not a number, or is far too large"
        if not (0 <= bus.v_min_pu <= bus.v_max_pu and bus.v_min_pu < 2):
            yield f"bus {bus.id}: {bus.v_min_pu:g} to {bus.v_max_pu:g} is not a range of per-unit voltages"
    for substation in feeder.substations:
        if not 0.5 <= substation.v_pu <= 2:
            yield f"substation bus {substation.bus}: {substation.v_pu:g} is not a per-unit voltage"

    held = {str(substation.bus): substation.v_pu for substation in feeder.substations}
    for generator in feeder.generators:
        where = f"generator at bus {generator.bus}"
        yield from (f"{where}: {fault}" for fault in _generator_faults(generator))
        if generator.v_pu is not None and held.setdefault(str(generator.bus), generator.v_pu) != generator.v_pu:
            yield f"{where}: another generator holds that bus at a different voltage"
    if (count := len(held) - len(feeder.substations)) > MAX_HELD_BUSES:
        yield f"{count:,} voltage-controlled buses are more than the limit of {MAX_HELD_BUSES}"


def _generator_faults(generator: Generator) -> Iterator[str]:
    for low, high, unit in (
        (generator.p_min_mw, generator.p_max_mw, "MW"),
        (generator.q_min_mvar, generator.q_max_mvar, "Mvar"),
    ):
        if not (low <= high and low < inf and high > -inf):
            yield f"its limits, {low:g} to {high:g} {unit}, leave it no output"
    if not _in_range(generator.p_mw, generator.q_mvar):
        yield "its output is not a number, or is far too large"
    if generator.v_pu is not None and not 0.5 <= generator.v_pu <= 2:
        yield f"{generator.v_pu:g} is not a per-unit voltage"
    points = generator.cost_points
    if not _in_range(*generator.cost, *(value for point in points for value in point)):
        yield "its cost is not a number, or is far too large"
    if generator.cost[0] < 0:
        yield "its quadratic cost is negative; only convex costs are supported"
    steps = [(q[0] - p[0], q[1] - p[1]) for p, q in pairwise(points)]
    if len(points) == 1 or any(run <= 0 for run, _ in steps):
        yield "a piecewise-linear cost needs two or more points, in rising order of MW"
    slopes = [rise / run for run, rise in steps]
    # Published costs are rounded, so points on one straight line may bend a little the wrong way.
    if any(after < before - 1e-4 * abs(before) for before, after in pairwise(slopes)):
        yield "its piecewise-linear cost is not convex"


def _in_range(*values: float) -> bool:
    return all(abs(value) < MAX_MAGNITUDE for value in values)

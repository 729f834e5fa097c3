"""Build a scenario's feeder: read the one that it names, and apply its limits, generators and PV."""

from dataclasses import replace
from math import inf

from online.errors import InputError
from online.utility.balanced.feeder import Feeder, Generator
from scenarios.reading.feeders import read_feeder
from scenarios.reading.schema import Config
from scenarios.reading.source import Source


def bus_index(feeder: Feeder, bus: str, where: str) -> int:
    """Return the position of a bus in `feeder.buses`. `where` starts the error message if there is no such bus."""
    if bus not in feeder.index:
        ids = f"{feeder.buses[0].id} to {feeder.buses[-1].id}"
        raise InputError(f"{where}: bus {bus} is not on the feeder, whose buses run from {ids}")
    return feeder.index[bus]


def build_feeder(source: Source, config: Config) -> Feeder:
    grid = config.grid
    feeder = read_feeder(source.path("grid.feeder", grid.feeder))
    limits = grid.model_dump(include={"v_min_pu", "v_max_pu"}, exclude_none=True)
    buses = tuple(replace(bus, **limits) for bus in feeder.buses) if limits else feeder.buses
    for bus in (buses[i] for i in feeder.tree.child):
        if bus.v_min_pu > bus.v_max_pu:
            raise InputError(
                f"{source.label}: grid: v_min_pu ({bus.v_min_pu:g}) is above "
                f"v_max_pu ({bus.v_max_pu:g}) at bus {bus.id}"
            )
    lines = feeder.lines
    if grid.line_limit_scale != 1:
        lines = tuple(replace(line, limit_mva=line.limit_mva * grid.line_limit_scale) for line in lines)
    return replace(feeder, buses=buses, lines=lines, generators=_generators(source, config, feeder))


def _generators(source: Source, config: Config, feeder: Feeder) -> tuple[Generator, ...]:
    for number, listed in enumerate(config.generators or [], 1):
        bus_index(feeder, listed.bus, f"{source.label}: generators.{number}")
    for number, pv in enumerate(config.pv, 1):
        bus_index(feeder, pv.bus, f"{source.label}: pv.{number}")
    generators = list(feeder.generators)
    if config.generators is not None:
        # Something must balance each tree, so a substation that is not listed keeps its own supply.
        unlisted = {str(s.bus) for s in feeder.substations} - {gen.bus for gen in config.generators}
        generators = [
            Generator(
                gen.bus,
                gen.p_min_mw,
                inf if gen.p_max_mw is None else gen.p_max_mw,
                -inf if gen.q_min_mvar is None else gen.q_min_mvar,
                inf if gen.q_max_mvar is None else gen.q_max_mvar,
                (gen.cost[0], gen.cost[1], sum(gen.cost[2:])),
            )
            for gen in config.generators
        ] + [gen for gen in generators if gen.solar or str(gen.bus) in unlisted]
    generators += [
        Generator(pv.bus, 0, pv.p_max_mw, 0, 0, (0, 0, 0), solar=True, p_mw=pv.p_max_mw) for pv in config.pv
    ]
    return tuple(generators)

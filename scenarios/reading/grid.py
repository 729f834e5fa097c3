"""Build a scenario's feeder: read the one that it names, and apply its limits, generators and PV."""

from dataclasses import replace

from online.errors import InputError
from online.utility.balanced.feeder import Feeder, Generator, Line
from online.utility.balanced.tree import shorten
from online.utility.unbalanced.feeder import UnbalancedFeeder
from scenarios.reading.feeders import AnyFeeder, read_feeder
from scenarios.reading.feeders.checks import default_supply_note
from scenarios.reading.inputs.profile import Profile
from scenarios.reading.schema import Config
from scenarios.reading.source import Source
from scenarios.reading.unbalanced_grid import ALLOWANCES, connect, with_scenario

NO_FEEDER = Feeder("", (), (), (), ())


def bus_index(feeder: AnyFeeder, bus: str | None, where: str) -> int:
    """Return the position of a bus in `feeder.buses`. `where` starts the error message if there is no such bus."""
    if isinstance(feeder, UnbalancedFeeder):
        return connect(feeder, bus, where).bus
    if bus is None:
        raise InputError(f"{where}: bus is missing")
    if bus not in feeder.index:
        ids = f"{feeder.buses[0].id} to {feeder.buses[-1].id}"
        raise InputError(f"{where}: bus {bus} is not on the feeder, whose buses run from {ids}")
    return feeder.index[bus]


def build_feeder(source: Source, config: Config) -> AnyFeeder:
    """A scenario with no [grid] gets an empty feeder."""
    if (grid := config.grid) is None:
        return NO_FEEDER
    feeder = read_feeder(source.path("grid.feeder", grid.feeder), legacy=grid.read_as is not None)
    if isinstance(feeder, UnbalancedFeeder):
        return with_scenario(feeder, grid, config, source.label)
    if given := [key for key in ALLOWANCES if key in grid.model_fields_set]:
        raise InputError(f"{source.label}: grid.{given[0]} applies only to an OpenDSS feeder")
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
        lines = tuple(_with_scaled_ratings(line, grid.line_limit_scale) for line in lines)
    generators = _generators(source, config, feeder)
    outdated = [default_supply_note(gen.bus) for gen in config.generators or ()]
    notes = tuple(note for note in feeder.notes if note not in outdated)
    feeder = _with_held_voltages(
        replace(feeder, name=grid.feeder, buses=buses, lines=lines, generators=generators, notes=notes)
    )
    if grid.read_as:
        note = (
            f"the feeder is read as release {grid.read_as} read it, which may allow too much; unset grid.read_as"
        )
        return replace(feeder, notes=(*feeder.notes, note))
    return feeder


def sun_at_night(feeder: AnyFeeder, profile: Profile, pv_scale: float) -> list[str]:
    """A note if the PV gives the same at every hour, which makes energy look free."""
    scales = {step.pv_scale for step in profile.steps}
    solar_mw = pv_scale * max(scales) * feeder.pv_mw
    if len(scales) > 1 or not solar_mw:
        return []
    return [
        f"{solar_mw:.4g} MW of PV gives free energy day and night; give grid.profile a pv_scale column, "
        "or set grid.pv_scale = 0"
    ]


def _with_scaled_ratings(line: Line, scale: float) -> Line:
    ratings = tuple(replace(rating, limit_mva=scale * rating.limit_mva) for rating in line.terminal_ratings)
    return replace(line, limit_mva=scale * line.limit_mva, terminal_ratings=ratings)


def _with_held_voltages(feeder: Feeder) -> Feeder:
    """Narrow the limits of each bus whose generator holds its voltage, and note the generators that do not."""
    roots = {str(substation.bus) for substation in feeder.substations}
    held, dispatched = dict[str, float](), dict[str, float]()
    for gen in feeder.generators:
        if gen.v_pu is not None and str(gen.bus) not in roots:
            (held if gen.holds_voltage else dispatched)[str(gen.bus)] = gen.v_pu
    buses, notes = list(feeder.buses), feeder.notes
    for bus, v_pu in held.items():
        buses[feeder.index[bus]] = replace(buses[feeder.index[bus]], v_min_pu=v_pu, v_max_pu=v_pu)
    if free := [bus for bus in dispatched if bus not in held]:
        notes += (
            f"dispatched within its limits, whatever its set points: the generator at bus {shorten(free, ', ')}",
        )
    return replace(feeder, buses=tuple(buses), notes=notes)


def _generators(source: Source, config: Config, feeder: Feeder) -> tuple[Generator, ...]:
    for number, listed in enumerate(config.generators or [], 1):
        bus_index(feeder, listed.bus, f"{source.label}: generators.{number}")
    for number, pv in enumerate(config.pv, 1):
        bus_index(feeder, pv.bus, f"{source.label}: pv.{number}")
    generators = list(feeder.generators)
    if config.generators is not None:
        # Something must balance each tree, so a substation that is not listed keeps its own supply.
        unlisted = {str(s.bus) for s in feeder.substations} - {gen.bus for gen in config.generators}
        generators = [gen.generator() for gen in config.generators] + [
            gen for gen in generators if gen.solar or str(gen.bus) in unlisted
        ]
    generators += [
        Generator(pv.bus, 0, pv.p_max_mw, 0, 0, (0, 0, 0), solar=True, p_mw=pv.p_max_mw) for pv in config.pv
    ]
    return tuple(generators)

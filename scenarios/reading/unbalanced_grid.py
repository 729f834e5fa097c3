"""Apply a scenario to an OpenDSS feeder: its limits, the source's cost, and where stations and PV join it."""

from collections.abc import Sequence
from dataclasses import replace
from math import sqrt
from pathlib import Path

from online.convex.outcome import SolverFailure
from online.errors import InputError
from online.utility.grid import Breach, Conditions
from online.utility.unbalanced.circuit import SettledCircuit
from online.utility.unbalanced.feeder import Attachment, UnbalancedFeeder
from online.utility.unbalanced.limits import PhaseLimits, measure
from scenarios.reading.feeders.checks import default_supply_note
from scenarios.reading.schema import Config, GridTable
from scenarios.reading.validation import suggestion

ALLOWANCES = ("v_allowance_pu", "line_allowance")


def with_scenario(feeder: UnbalancedFeeder, grid: GridTable, config: Config, label: str) -> UnbalancedFeeder:
    if grid.read_as:
        raise InputError(f"{label}: grid.read_as: release {grid.read_as} read no OpenDSS feeder; unset it")
    limits = grid.model_dump(include={"v_min_pu", "v_max_pu", "line_limit_scale", *ALLOWANCES}, exclude_none=True)
    feeder = replace(feeder, name=grid.feeder, **limits)
    if feeder.v_min_pu > feeder.v_max_pu:
        raise InputError(f"{label}: grid: v_min_pu ({feeder.v_min_pu:g}) is above v_max_pu ({feeder.v_max_pu:g})")
    source = feeder.supply.bus
    for number, listed in enumerate(config.generators or (), 1):
        if number > 1 or listed.bus.lower() != source:
            raise InputError(
                f"{label}: generators.{number}: an OpenDSS feeder takes one [[generators]] table, for its source "
                f"at bus {source}; put any other generator in the .dss file, where it runs as stated"
            )
        notes = tuple(note for note in feeder.notes if note != default_supply_note(source))
        feeder = replace(feeder, supply=replace(listed.generator(), bus=source), notes=notes)
    added_pv = tuple(
        (connect(feeder, pv.bus, f"{label}: pv.{j}"), pv.p_max_mw) for j, pv in enumerate(config.pv, 1)
    )
    return replace(feeder, added_pv=added_pv, pv_mw=feeder.pv_mw + sum(mw for _, mw in added_pv))


def connect(feeder: UnbalancedFeeder, text: str | None, where: str) -> Attachment:
    """Read a bus as OpenDSS writes it: "671" takes all its phases, "671.2" one, and "671.1.3" lies across two.

    `where` starts the message of an error.
    """
    if text is None:
        raise InputError(f"{where}: bus is missing")
    name, *nodes = text.strip().lower().split(".")
    if name not in feeder.index:
        hint = (
            suggestion(name, feeder.index) or f"its buses run from {feeder.buses[0].id} to {feeder.buses[-1].id}"
        )
        raise InputError(f"{where}: bus {name} is not on the feeder; {hint}")
    bus = feeder.buses[feeder.index[name]]
    if not bus.phases:
        raise InputError(f"{where}: bus {name} is dead, since nothing joins it to the source")
    live = [str(phase) for phase in bus.phases]
    if len(nodes) > 1 and bus.neutral is not None and nodes[-1] == str(bus.neutral):
        nodes.pop()
    nodes = nodes or live
    if not set(nodes) <= set(live) or len(set(nodes)) < len(nodes) or len(nodes) > 3:
        raise InputError(
            f"{where}: bus {text} must name up to three of that bus's phases, which are {', '.join(live)}"
        )
    if len(nodes) == 1 and bus.neutral is None:
        raise InputError(
            f"{where}: bus {name} is on a delta system, with no neutral; for a single-phase load write "
            f'"{name}.{live[0]}.{live[1]}"'
        )
    phases, kv = 3 if len(nodes) == 3 else 1, bus.kv / sqrt(3) if len(nodes) == 1 else bus.kv
    conn = "delta" if len(nodes) == 2 or bus.neutral is None else "wye"
    if conn == "wye":
        nodes.append(str(bus.neutral))
    return Attachment(feeder.index[name], f'phases={phases} bus1="{name}.{".".join(nodes)}" conn={conn} kV={kv!r}')


def background_notes(feeder: UnbalancedFeeder, steps: Sequence[Conditions], label: str) -> list[str]:
    """What the feeder breaks with no station load, at its heaviest and its lightest step.

    It is refused if neither step leaves the stations anything.
    """
    scales = sorted({(step.load_scale, step.pv_scale) for step in steps}, key=lambda each: (-each[0], each[1]))
    extremes, notes, blocked = dict.fromkeys((scales[0], scales[-1])), [], []
    allowed = {
        "voltage": f"{feeder.v_allowance_pu:g} p.u. worse",
        "line": f"{100 * feeder.line_allowance:g}% of the rating worse",
    }
    for load_scale, pv_scale in extremes:
        when = "with no EV at all" + f", at {load_scale:.3g} times its load" * (load_scale != 1)
        try:
            breaches = PhaseLimits.stated(feeder).breaches(
                measure(feeder, SettledCircuit(feeder, (), load_scale, pv_scale).idle)
            )
        except SolverFailure as failure:
            breaches = [Breach("substation", f"{failure}; lower grid.load_scale")]
        for breach in breaches:
            tail = (
                f". Until then the stations may make it {allowed[breach.kind]}" if breach.kind in allowed else ""
            )
            notes.append(f"{when}, {breach.text}{tail}")
        blocked += [f"{when}, {breach.text}" for breach in breaches if breach.kind not in allowed][:1]
    if len(blocked) == len(extremes):
        raise InputError(f"{label}: {Path(feeder.name).name} can carry no station: {blocked[-1]}")
    return notes

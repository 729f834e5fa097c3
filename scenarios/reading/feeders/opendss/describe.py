"""Build a script's circuit once, and find its buses, its phases and its ratings."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from online.arrays import Ints
from online.convex.outcome import SolverFailure
from online.errors import InputError
from online.utility.balanced.feeder import Generator
from online.utility.unbalanced.circuit import protective_devices, settle
from online.utility.unbalanced.engine import Command, run
from online.utility.unbalanced.feeder import Currents, PhasedBus, UnbalancedFeeder
from online.utility.unbalanced.pool import Loan
from scenarios.reading.feeders.checks import default_supply_note
from scenarios.reading.feeders.opendss.bases import bases_kv, check_bases
from scenarios.reading.feeders.opendss.elements import DeliveryElement, read_elements, without_default_ratings
from scenarios.reading.feeders.opendss.phases import judged_voltages, phased_buses
from scenarios.reading.feeders.opendss.script import Script


def describe(path: Path, script: Script) -> UnbalancedFeeder:
    loan = Loan()
    engine = loan.engine
    run(engine, without_default_ratings(script.commands))
    circuit = engine.ActiveCircuit
    if circuit.Settings.CktModel != 0:
        raise InputError(
            f"{path}: it sets CktModel=Positive, in which one phase stands for three; use the three-phase model"
        )
    repairs = _disable_idle_controls(circuit, str(path))
    run(engine, repairs)
    devices = protective_devices(circuit)
    try:
        at_rest = settle(engine)
    except SolverFailure as failure:
        raise InputError(f"{path}: {failure}") from failure
    node_v = np.append(0, circuit.YNodeVarray.view(complex))
    names, nodes = circuit.AllBusNames, tuple(name.lower() for name in circuit.YNodeOrder)
    index = {name: i for i, name in enumerate(names)}
    bus_of_node = np.array([-1, *(index[node.rpartition(".")[0]] for node in nodes)])
    sources = [index[circuit.ActiveCktElement.BusNames[0].partition(".")[0]] for _ in circuit.Vsources]
    if not sources:
        raise InputError(f"{path}: its source is disabled")
    elements = read_elements(circuit)
    load_mw = (
        sum(load.kW * (circuit.Solution.LoadMult if load.Status == 0 else 1) for load in circuit.Loads) / 1000
    )
    pv_mw = sum(pv.Pmpp * pv.Irradiance for pv in circuit.PVSystems) / 1000

    base_of = dict(zip(names, bases_kv(path, engine, script.commands), strict=True))
    listed_kv = circuit.Settings.VoltageBases.tolist()
    buses = phased_buses(base_of, listed_kv, nodes, bus_of_node, node_v, elements, sources)
    check_bases(path, buses, nodes, bus_of_node, node_v, elements, sources[0])
    return UnbalancedFeeder(
        name=path.name,
        commands=(*script.commands, *repairs),
        buses=tuple(replace(bus, xy=script.coordinates.get(bus.id)) for bus in buses),
        branches=_branches(elements, bus_of_node),
        nodes=nodes,
        conductor_node=np.array(
            [node for e in elements for terminal in e.terminals for node in terminal], np.int64
        ),
        voltages=judged_voltages(buses, nodes),
        currents=_rated_currents(elements, nodes),
        load_mw=load_mw,
        pv_mw=pv_mw,
        supply=Generator(names[sources[0]], p_min_mw=-inf),
        notes=(*script.notes, *_notes(buses, elements, devices, at_rest), default_supply_note(names[sources[0]])),
    )


def _disable_idle_controls(circuit: Any, place: str) -> list[Command]:
    """An inverter control with no inverter would get a floating bus of its own as soon as a load is added."""
    if circuit.PVSystems.Count or circuit.Storages.Count:
        return []
    kinds = {name.partition(".")[0] for name in circuit.AllElementNames} & {"InvControl", "ExpControl"}
    return [Command(f"Disable {kind}.*", place) for kind in sorted(kinds)]


def _branches(elements: Sequence[DeliveryElement], bus_of_node: Ints) -> tuple[tuple[int, int], ...]:
    ends = [
        [int(bus_of_node[max(nodes)]) for nodes in element.terminals] for element in elements if element.closed
    ]
    pairs = ((buses[0], bus) for buses in ends for bus in buses[1:])
    return tuple(dict.fromkeys((a, b) for a, b in pairs if a != b and min(a, b) >= 0))


def _rated_currents(elements: Sequence[DeliveryElement], nodes: Sequence[str]) -> Currents:
    rows, first = [], 0
    for element in elements:
        for k, (terminal, rating_a) in enumerate(zip(element.terminals, element.ratings_a, strict=False)):
            for i, node in enumerate(terminal[: element.phases]):
                name = nodes[named - 1] if (named := node or max(terminal)) else "earth"
                rows.append((element.name, name, first + k * len(terminal) + i, rating_a))
        first += sum(map(len, element.terminals))
    names, at, conductor, ratings_a = zip(*rows, strict=True) if rows else ((), (), (), ())
    return Currents(names, at, np.array(conductor, np.int64), np.array(ratings_a, float))


def _notes(
    buses: Sequence[PhasedBus], elements: Sequence[DeliveryElement], devices: Sequence[str], at_rest: bool
) -> list[str]:
    lines = [element for element in elements if element.kind == "line" and element.closed]
    unrated = [line.name for line in lines if not line.ratings_a]
    dead = [bus.id for bus in buses if not bus.phases]
    delta = [bus.id for bus in buses if bus.neutral is None]
    notes = [] if at_rest else ["its controls never come to rest, and are held where their iterations end"]
    if unrated:
        notes.append(
            f"{len(unrated):,} of its {len(lines):,} lines state no NormAmps, such as {unrated[0]}, so their "
            "current is not limited; OpenDSS's reports would assume 400 A"
        )
    if devices:
        notes.append(f"its fuses, relays and reclosers, such as {devices[0]}, never trip here and limit nothing")
    if dead:
        notes.append(f"{len(dead):,} of its buses are dead, such as {dead[0]}, and are ignored")
    if delta:
        notes.append(
            f"{len(delta):,} of its buses are on a delta system, such as {delta[0]}, and are judged line to line"
        )
    return notes

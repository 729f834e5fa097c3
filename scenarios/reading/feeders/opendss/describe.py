"""Build a script's circuit once, and find its buses, its phases and its ratings."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf, sqrt
from pathlib import Path
from typing import Any

import numpy as np

from online.arrays import Ints
from online.convex.outcome import SolverFailure
from online.errors import InputError
from online.utility.balanced.feeder import Generator
from online.utility.unbalanced.circuit import settle
from online.utility.unbalanced.engine import run
from online.utility.unbalanced.feeder import Currents, PhasedBus, UnbalancedFeeder
from online.utility.unbalanced.pool import Loan
from scenarios.reading.feeders.checks import default_supply_note
from scenarios.reading.feeders.opendss.elements import DeliveryElement, read_elements, without_default_ratings
from scenarios.reading.feeders.opendss.phases import has_neutral, judged_voltages, phased_bus
from scenarios.reading.feeders.opendss.script import Script


def describe(path: Path, script: Script) -> UnbalancedFeeder:
    loan = Loan()
    engine = loan.engine
    run(engine, without_default_ratings(script.commands))
    circuit = engine.ActiveCircuit
    try:
        at_rest = settle(engine)
    except SolverFailure as failure:
        raise InputError(f"{path}: {failure}") from failure
    volts = circuit.YNodeVarray.view(complex)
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

    node_v: list[dict[int, complex]] = [{} for _ in names]
    for node, bus, v in zip(nodes, bus_of_node[1:].tolist(), volts.tolist(), strict=True):
        node_v[bus][int(node.rpartition(".")[2])] = v
    listed_kv, earthed = circuit.Settings.VoltageBases.tolist(), has_neutral(elements, bus_of_node, sources)
    buses = [
        replace(phased_bus(name, kv, by_node, is_earthed, listed_kv), xy=script.coordinates.get(name))
        for name, kv, by_node, is_earthed in zip(
            names, _bases_kv(path, engine, script), node_v, earthed, strict=True
        )
    ]
    if not any(bus.phases for bus in buses):
        raise InputError(
            f"{path}: no bus is near its voltage base; check `Set VoltageBases` and the source's basekv"
        )
    return UnbalancedFeeder(
        name=path.name,
        commands=script.commands,
        buses=tuple(buses),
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
        notes=(*script.notes, *_notes(buses, elements, at_rest), default_supply_note(names[sources[0]])),
    )


def _bases_kv(path: Path, engine: Any, script: Script) -> list[float]:
    """From line to line. A bus that was added after `CalcVoltageBases` gets the base which that would give it."""
    circuit = engine.ActiveCircuit

    def stated() -> list[float]:
        return [sqrt(3) * bus.kVBase for bus in circuit.Buses]

    if all(bases_kv := stated()):
        return bases_kv
    if not any("voltagebases=" in command.text.lower() for command in script.commands):
        raise InputError(
            f"{path}: bus {circuit.AllBusNames[bases_kv.index(0)]} has no voltage base; end the file with "
            "`Set VoltageBases=[...]`, which lists each nominal kV from line to line, and `CalcVoltageBases`"
        )
    engine.Text.Command = "CalcVoltageBases"
    return [kv or found for kv, found in zip(bases_kv, stated(), strict=True)]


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


def _notes(buses: Sequence[PhasedBus], elements: Sequence[DeliveryElement], at_rest: bool) -> list[str]:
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
    if dead:
        notes.append(f"{len(dead):,} of its buses are dead, such as {dead[0]}, and are ignored")
    if delta:
        notes.append(
            f"{len(delta):,} of its buses have no neutral, such as {delta[0]}, and are judged line to line"
        )
    return notes

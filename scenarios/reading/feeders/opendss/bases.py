"""Find each bus's voltage base, and refuse one that is plainly not its nominal voltage.

OpenDSS gives a bus the nearest of the listed bases, however far off that is. A base that is much too low would
turn off the bus's low limit. One that is much too high would make the bus look dead.
"""

from collections.abc import Iterator, Sequence
from math import sqrt
from pathlib import Path
from typing import Any

import numpy as np

from online.arrays import Ints
from online.errors import InputError
from online.utility.unbalanced.circuit import Phasors
from online.utility.unbalanced.engine import Command
from online.utility.unbalanced.feeder import PhasedBus
from scenarios.reading.feeders.opendss.elements import DeliveryElement
from scenarios.reading.feeders.opendss.phases import judged_voltages

_NEAR, _FAR = 0.1, 0.2
"""A voltage within the first share of a nominal one is at that level. One beyond the second is not."""


def bases_kv(path: Path, engine: Any, commands: Sequence[Command]) -> list[float]:
    """From line to line. A bus that was added after `CalcVoltageBases` gets the base which that would give it."""
    circuit = engine.ActiveCircuit

    def stated() -> list[float]:
        return [sqrt(3) * bus.kVBase for bus in circuit.Buses]

    if all(stated_kv := stated()):
        return stated_kv
    if not any("voltagebases=" in command.text.lower() for command in commands):
        raise InputError(
            f"{path}: bus {circuit.AllBusNames[stated_kv.index(0)]} has no voltage base; end the file with "
            "`Set VoltageBases=[...]`, which lists each nominal kV from line to line, and `CalcVoltageBases`"
        )
    engine.Text.Command = "CalcVoltageBases"
    return [kv or found for kv, found in zip(stated_kv, stated(), strict=True)]


def check_bases(
    path: Path,
    buses: Sequence[PhasedBus],
    nodes: Sequence[str],
    bus_of_node: Ints,
    node_v: Phasors,
    elements: Sequence[DeliveryElement],
    source: int,
) -> None:
    """`node_v` is the voltage of earth and then of each node, and `source` is the source's bus."""
    if not node_v.any():
        raise InputError(
            f"{path}: its source gives no voltage; check its pu, and that its frequency is the circuit's"
        )
    off, nominal_nodes = np.full(len(buses), np.inf), set()
    if any(bus.phases for bus in buses):
        voltages = judged_voltages(buses, nodes)
        off_pu = np.abs(np.abs(node_v[voltages.plus] - node_v[voltages.minus]) / voltages.base_v - 1)
        np.minimum.at(off, voltages.bus, off_pu)
        nominal_nodes = set(voltages.plus[off_pu < _NEAR].tolist())
    for i in (source, *bus_of_node[list(_fed_nodes(elements, node_v.tolist(), nominal_nodes))].tolist()):
        if off[i] > _FAR:
            own_v = node_v[bus_of_node == i]
            across_v = np.abs(own_v[:, None] - own_v).max()
            kv = (across_v if buses[i].neutral is None else sqrt(3) * np.abs(own_v).max()) / 1000
            raise InputError(
                f"{path}: bus {buses[i].id} is at about {kv:.3g} kV from line to line, but its voltage base is "
                f"{buses[i].kv:.3g} kV; list its nominal kV in `Set VoltageBases`, and end the file with "
                "`CalcVoltageBases`"
            )


def _fed_nodes(
    elements: Sequence[DeliveryElement], node_v: Sequence[complex], nominal_nodes: set[int]
) -> Iterator[int]:
    """Nodes that must be near their base: on a winding at its rated voltage, or a line from a nominal node."""
    for element in elements:
        for (a, b, *_), winding in zip(element.terminals, element.windings, strict=False):
            if abs(abs(node_v[a] - node_v[b]) / (1000 * winding.kv) - 1) < _NEAR:
                yield a or b
        if element.kind == "line" and element.closed:
            for ends in zip(*element.terminals, strict=True):
                for a, b in (ends, ends[::-1]):
                    if a in nominal_nodes and abs(node_v[b] - node_v[a]) < _NEAR * abs(node_v[a]):
                        yield b

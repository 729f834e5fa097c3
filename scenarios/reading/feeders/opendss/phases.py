"""Find each bus's live phases and its neutral, and so the voltages that must keep their limits."""

from collections.abc import Sequence
from itertools import combinations
from math import sqrt

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from online.arrays import Bools, Ints
from online.utility.unbalanced.circuit import Phasors
from online.utility.unbalanced.feeder import PhasedBus, Voltages
from scenarios.reading.feeders.opendss.elements import DeliveryElement

_DEAD_PU = 0.1
_NEUTRAL_PU = 0.5
"""A node numbered above 3 is a phase only if it is further than this from earth."""
_HIGH_LEG_KV = 0.24
"""A high-leg delta has this base, or a higher one. Its 120 V legs lead OpenDSS to 0.208 kV."""


def phased_buses(
    bases_kv: dict[str, float],
    listed_kv: Sequence[float],
    nodes: Sequence[str],
    bus_of_node: Ints,
    node_v: Phasors,
    elements: Sequence[DeliveryElement],
    source_buses: Sequence[int],
) -> list[PhasedBus]:
    """`bases_kv` is each bus's base in OpenDSS, and `listed_kv` the bases that the file lists.

    `bus_of_node` and `node_v` start with earth, and go on with `nodes`.
    """
    number = [0, *(int(name.rpartition(".")[2]) for name in nodes)]
    wired = {
        node
        for element in elements
        for terminal in {"line": element.terminals, "transformer": element.terminals[1:]}.get(element.kind, ())
        for node in terminal
    }
    own_v: list[dict[int, complex]] = [{} for _ in bases_kv]
    own_wired: list[set[int]] = [set() for _ in bases_kv]
    for node, (bus, v) in enumerate(zip(bus_of_node[1:].tolist(), node_v[1:].tolist(), strict=True), 1):
        own_v[bus][number[node]] = v
        if node in wired:
            own_wired[bus].add(number[node])
    earthed = _has_neutral(elements, bus_of_node, number, source_buses)
    return [
        _phased_bus(name, kv, listed_kv, own_v[i], own_wired[i], earthed[i])
        for i, (name, kv) in enumerate(bases_kv.items())
    ]


def _has_neutral(
    elements: Sequence[DeliveryElement], bus_of_node: Ints, number: Sequence[int], source_buses: Sequence[int]
) -> Bools:
    """Whether lines join each bus to a source or to a winding with a neutral. If not, it is on a delta system."""
    size, joined, earthed = int(bus_of_node.max()) + 1, [], list(source_buses)
    for element in elements:
        buses = [int(bus_of_node[max(terminal)]) for terminal in element.terminals]
        for k, (nodes, winding) in enumerate(zip(element.terminals, element.windings, strict=False)):
            # The neutral of a primary winding counts only if it is earth, since it floats in a wye-delta bank.
            if element.phases == 1:
                has_neutral = 0 in nodes or (k > 0 and any(number[node] > 3 for node in nodes))
            else:
                has_neutral = winding.wye and (k > 0 or nodes[-1] == 0)
            if has_neutral:
                earthed.append(buses[k])
        if not element.windings and element.closed and min(buses) >= 0:
            joined.append((buses[0], buses[-1]))
    start, end = np.array(joined, np.int64).reshape(-1, 2).T
    island = connected_components(coo_array((np.ones(len(start)), (start, end)), shape=(size, size)))[1]
    return np.isin(island, island[[bus for bus in earthed if bus >= 0]])


def _phased_bus(
    name: str, kv: float, listed_kv: Sequence[float], node_v: dict[int, complex], wired: set[int], earthed: bool
) -> PhasedBus:
    """Only a `wired` node, which is on a line or a secondary winding, can be the neutral.

    Any other is the floating star point of a capacitor, a load or a primary winding, and takes no current back.
    """
    node_pu = {node: sqrt(3) * abs(v) / (1000 * kv) if kv else 0.0 for node, v in sorted(node_v.items())}
    phases = tuple(node for node, pu in node_pu.items() if node <= 3 or pu >= _NEUTRAL_PU)
    phase_v = [node_v[node] for node in phases]
    across_kv = abs(phase_v[0] - phase_v[1]) / 1000 if len(phases) > 1 else 0.0
    if earthed and _has_high_leg(phase_v):
        choices_kv = [_HIGH_LEG_KV, *(each for each in listed_kv if each > _HIGH_LEG_KV)]
        return PhasedBus(name, _nearest(choices_kv, across_kv), phases, None)
    if not earthed and across_kv > 0:
        # On a delta system the voltages to earth say nothing, and may have led OpenDSS to the wrong base.
        if not 0.7 * kv < across_kv < 1.3 * kv:
            kv = _nearest(listed_kv or [kv], across_kv)
        if across_kv >= _DEAD_PU * kv:
            return PhasedBus(name, kv, phases, None)
    live = tuple(node for node in phases if node_pu[node] >= _DEAD_PU)
    return PhasedBus(name, kv, live, min(wired - set(phases), default=0))


def _has_high_leg(phase_v: Sequence[complex]) -> bool:
    """Whether three phases are evenly apart, though one is much further from earth, as in a four-wire delta."""
    if len(phase_v) != 3:
        return False
    across, to_earth = [abs(a - b) for a, b in combinations(phase_v, 2)], [abs(v) for v in phase_v]
    return max(across) < 1.2 * min(across) and max(to_earth) > 1.5 * min(to_earth)


def _nearest(bases_kv: Sequence[float], kv: float) -> float:
    return min(bases_kv, key=lambda base_kv: abs(base_kv - kv) / (base_kv + kv))


def judged_voltages(buses: Sequence[PhasedBus], nodes: Sequence[str]) -> Voltages:
    number = {name: i for i, name in enumerate(nodes, 1)}
    rows = []
    for i, bus in enumerate(buses):
        if bus.neutral is None:
            pairs = list(zip(bus.phases, (*bus.phases[1:], bus.phases[0]), strict=True))
            for a, b in pairs[: 1 if len(pairs) == 2 else None]:
                rows.append((i, f"{a}.{b}", number[f"{bus.id}.{a}"], number[f"{bus.id}.{b}"], 1000 * bus.kv))
        else:
            neutral, base_v = number.get(f"{bus.id}.{bus.neutral}", 0), 1000 * bus.kv / sqrt(3)
            rows += [(i, str(a), number[f"{bus.id}.{a}"], neutral, base_v) for a in bus.phases]
    bus_index, phase, plus, minus, bases_v = zip(*rows, strict=True)
    return Voltages(np.array(bus_index), phase, np.array(plus), np.array(minus), np.array(bases_v))

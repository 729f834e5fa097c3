"""Find each bus's live phases and its neutral, and so the voltages that must keep their limits."""

from collections.abc import Sequence
from math import sqrt

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from online.arrays import Bools, Ints
from online.utility.unbalanced.feeder import PhasedBus, Voltages
from scenarios.reading.feeders.opendss.elements import Element

_DEAD_PU = 0.1
_NEUTRAL_PU = 0.5
"""A node numbered above 3 is a neutral, unless it is further than this from earth."""


def has_neutral(elements: Sequence[Element], bus_of_node: Ints, source_buses: Sequence[int]) -> Bools:
    """Whether lines join each bus to a source or to a winding with a neutral. If not, it is on a delta system."""
    size, joined, earthed = int(bus_of_node.max()) + 1, [], list(source_buses)
    for element in elements:
        buses = [int(bus_of_node[max(terminal)]) for terminal in element.terminals]
        if element.kind == "transformer":
            for k, (nodes, wye) in enumerate(zip(element.terminals, element.wye, strict=False)):
                # The neutral of a primary winding may float, as in a wye-delta bank.
                if 0 in nodes if element.phases == 1 else wye and (k > 0 or nodes[-1] == 0):
                    earthed.append(buses[k])
        elif element.closed and min(buses) >= 0:
            joined.append((buses[0], buses[-1]))
    start, end = np.array(joined, np.int64).reshape(-1, 2).T
    island = connected_components(coo_array((np.ones(len(start)), (start, end)), shape=(size, size)))[1]
    return np.isin(island, island[[bus for bus in earthed if bus >= 0]])


def phased_bus(name: str, kv: float, node_pu: dict[int, float], earthed: bool) -> PhasedBus:
    """`node_pu` is each node's voltage to earth. One phase of a delta system may be near earth, and is live."""
    neutrals = [node for node, pu in sorted(node_pu.items()) if node > 3 and pu < _NEUTRAL_PU]
    least_pu = _DEAD_PU if earthed or max(node_pu.values(), default=0) < _DEAD_PU else 0
    phases = tuple(node for node, pu in sorted(node_pu.items()) if pu >= least_pu and node not in neutrals)
    if not earthed and len(phases) > 1:
        return PhasedBus(name, kv, phases, None)
    return PhasedBus(name, kv, phases, next(iter(neutrals), 0))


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

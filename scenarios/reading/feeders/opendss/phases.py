"""Find each bus's live phases and its neutral, and so the voltages that must keep their limits."""

from collections.abc import Sequence
from math import sqrt

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from online.arrays import Bools, Ints
from online.utility.unbalanced.feeder import PhasedBus, Voltages
from scenarios.reading.feeders.opendss.elements import DeliveryElement

_DEAD_PU = 0.1
_NEUTRAL_PU = 0.5
"""A node numbered above 3 is a neutral, unless it is further than this from earth."""


def has_neutral(elements: Sequence[DeliveryElement], bus_of_node: Ints, source_buses: Sequence[int]) -> Bools:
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


def phased_bus(
    name: str, kv: float, node_v: dict[int, complex], earthed: bool, listed_kv: list[float]
) -> PhasedBus:
    """`node_v` is each node's voltage to earth, and `listed_kv` the voltage bases that the file lists."""
    node_pu = {node: sqrt(3) * abs(v) / (1000 * kv) if kv else 0.0 for node, v in sorted(node_v.items())}
    neutrals = [node for node, pu in node_pu.items() if node > 3 and pu < _NEUTRAL_PU]
    phases = tuple(node for node in node_pu if node not in neutrals)
    # On a delta system the voltages to earth say nothing, and may have led OpenDSS to the wrong base.
    if not earthed and len(phases) > 1 and (across_kv := abs(node_v[phases[0]] - node_v[phases[1]]) / 1000) > 0:
        if not 0.7 * kv < across_kv < 1.3 * kv:
            kv = min(listed_kv or [kv], key=lambda base_kv: abs(base_kv - across_kv) / (base_kv + across_kv))
        if across_kv >= _DEAD_PU * kv:
            return PhasedBus(name, kv, phases, None)
    return PhasedBus(
        name, kv, tuple(node for node in phases if node_pu[node] >= _DEAD_PU), next(iter(neutrals), 0)
    )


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

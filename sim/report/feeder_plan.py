"""Place the buses of an unbalanced feeder for drawing, and sort its voltages by phase.

The drawing is made of spots. Buses that have one place share a spot, and on a large feeder so do those that lie
close together, which bounds the size of the page.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import cos, radians

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from online.arrays import Bools, Floats, Ints
from online.utility.unbalanced.feeder import UnbalancedFeeder
from sim.report.feeder_layout import lay_out

MAX_VALUES = 1500
"""The most pairs of a spot and a phase."""
_FINEST_CELL = 1e-4
"""Buses share a spot if they lie in one square cell. This is its least side, as a share of the feeder's extent."""
_LEAST_PLACED = 1 / 3
"""A feeder gets a schematic layout unless this share of its buses, secondaries aside, have coordinates."""
_MAX_SPAN_DEGREES = 2


@dataclass(frozen=True)
class FeederPlan:
    xy: Floats
    """The place of each spot, with the same unit on both axes unless the plan is `schematic`."""
    schematic: bool
    bus_ids: Sequence[Sequence[str]]
    """The buses at each spot."""
    spot: Ints
    phase: Ints
    """For each voltage: its spot, and its position in `phases`."""
    phases: Sequence[str]
    links: Sequence[Ints]
    """For each phase, the pairs of spots that it joins. The one nearer the source is first."""
    source: int
    stations: Sequence[Ints]
    """For each station, the voltages that it draws from."""

    @property
    def drawn_values(self) -> int:
        return _count_pairs(self.spot, self.phase)


def plan_of(feeder: UnbalancedFeeder, station_buses: Sequence[str]) -> FeederPlan:
    bus, live = feeder.voltages.bus, np.array([bool(each.phases) for each in feeder.buses])
    branches = np.array([pair for pair in feeder.branches if live[list(pair)].all()], np.int64).reshape(-1, 2)
    graph = coo_array((np.ones(len(branches)), tuple(branches.T)), shape=(len(live), len(live))).tocsr()
    order, parent = _spanning_forest(graph, live, feeder.index[str(feeder.supply.bus)])
    fed_by = _feeding_phases(feeder, order, parent)
    phase, phases = _phases(feeder, fed_by)
    placed = _coordinates(feeder, graph, live, live & (fed_by == 0))
    roots = parent[order] == order
    lines = list(zip(parent[order[~roots]].tolist(), order[~roots].tolist(), strict=True))
    xy = (
        np.column_stack(lay_out(len(live), order[roots].tolist(), lines)).astype(float)
        if placed is None
        else placed
    )
    spot, first = _spots(xy, order, bus, phase, schematic=placed is None)

    bus_ids: list[list[str]] = [[] for _ in first]
    for i in order.tolist():
        bus_ids[spot[i]].append(feeder.buses[i].id)
    rank, carries = np.zeros(len(live), np.int64), np.zeros((len(phases), len(live)), bool)
    rank[order], carries[phase, bus] = np.arange(len(order)), True
    branches = np.take_along_axis(branches, rank[branches].argsort(axis=1), axis=1)
    links = [np.unique(spot[branches[has[branches].all(axis=1)]], axis=0) for has in carries]
    return FeederPlan(
        xy=xy[first],
        schematic=placed is None,
        bus_ids=bus_ids,
        spot=spot[bus],
        phase=phase,
        phases=phases,
        links=[pairs[pairs[:, 0] != pairs[:, 1]] for pairs in links],
        source=int(spot[order[0]]),
        stations=[_voltages_at(feeder, str(text)) for text in station_buses],
    )


def _spanning_forest(graph: csr_array, live: Bools, source: int) -> tuple[Ints, Ints]:
    """Return the live buses from the source outwards, and each bus's parent. A root is its own parent."""
    order, parent, left = [], np.arange(len(live)), live.copy()
    for root in (source, *np.flatnonzero(live).tolist()):
        if left[root]:
            reached, before = breadth_first_order(graph, root, directed=False)
            left[reached], parent[reached[1:]] = False, before[reached[1:]]
            order.append(reached)
    return np.concatenate(order).astype(np.int64), parent


def _feeding_phases(feeder: UnbalancedFeeder, order: Ints, parent: Ints) -> Ints:
    """For each bus behind a single-phase service transformer, the primary phase that feeds it. Others have 0.

    The two legs of a split-phase secondary are nodes 1 and 2, whichever phase that is.
    """
    currents, joined = feeder.currents, defaultdict[str, set[str]](set)
    bus_ids = [node.rpartition(".")[0] for node in currents.node]
    for element, bus_id in zip(currents.element, bus_ids, strict=True):
        joined[element].add(bus_id)
    conductors = defaultdict[tuple[str, str], list[int]](list)  # at one bus, of the elements that lead to another
    for element, near, conductor in zip(currents.element, bus_ids, currents.conductor.tolist(), strict=True):
        for far in joined[element]:
            conductors[near, far].append(conductor)
    fed_by = np.zeros(len(parent), np.int64)
    for i in order.tolist():
        above, below = feeder.buses[parent[i]], feeder.buses[i]
        fed_by[i], tapped = fed_by[parent[i]], conductors[above.id, below.id]
        if not fed_by[i] and below.kv < above.kv and len(set(feeder.conductor_node[tapped])) == 1:
            winding = feeder.conductor_node[tapped[0] : tapped[0] + 2]
            nodes = {int(feeder.nodes[node - 1].rpartition(".")[2]) for node in winding if node}
            fed_by[i] = _phase_of(nodes & set(above.phases))
    return fed_by


def _phase_of(nodes: set[int]) -> int:
    """The phase that a voltage counts with. From line to line that is the first of 1-2, 2-3 or 3-1."""
    return 3 if nodes == {1, 3} else min(nodes, default=0)


def _phases(feeder: UnbalancedFeeder, fed_by: Ints) -> tuple[Ints, list[str]]:
    """Return each voltage's phase, and their names. Each is named after most of its voltages."""
    labels, inherited = feeder.voltages.phase, fed_by[feeder.voltages.bus]
    own = np.array([_phase_of(set(map(int, label.split(".")))) for label in labels])
    numbers, phase = np.unique(np.where(inherited > 0, inherited, own), return_inverse=True)
    names = []
    for k, number in enumerate(numbers.tolist()):
        found = [labels[i] for i in np.flatnonzero((phase == k) & (inherited == 0))] or [""]
        commonest = max(sorted(set(found)), key=found.count)
        names.append("Phases " + commonest.replace(".", "\N{EN DASH}") if "." in commonest else f"Phase {number}")
    return phase, names


def _coordinates(feeder: UnbalancedFeeder, graph: csr_array, live: Bools, primary: Bools) -> Floats | None:
    """Return each live bus's place, or that of the nearest bus that has one. None if too few have one."""
    xy = np.array([bus.xy or (np.nan, np.nan) for bus in feeder.buses], float)
    known = live & np.isfinite(xy).all(axis=1)
    origin = known & ~xy.any(axis=1)
    if len(others := xy[known & ~origin]) == 0:
        return None
    # Files give 0,0 for a place that nobody knew. It is a true place only if it is near the rest, and not crowded.
    low, high = others.min(axis=0), others.max(axis=0)
    if origin.sum() > 3 or np.hypot(*np.clip(0, low, high)) > 3 * np.hypot(*(high - low)):
        known &= ~origin
    span = np.ptp(xy[known], axis=0).max()
    if not span or known[primary].mean() < _LEAST_PLACED:
        return None
    nearest = dijkstra(graph, False, np.flatnonzero(known), True, min_only=True)[2]
    if (nearest[live] < 0).any():
        return None
    xy[live] = xy[nearest[live]]
    if span < _MAX_SPAN_DEGREES and (np.abs(xy[live]) <= (180, 85)).all():
        xy[:, 0] *= cos(radians(xy[live, 1].mean()))
    # The page keeps six digits, which a national grid's coordinates would use up.
    placed: Floats = ((xy - xy[live].min(axis=0)) * 1000 / span).round(1)
    return placed


def _spots(xy: Floats, order: Ints, bus: Ints, phase: Ints, *, schematic: bool) -> tuple[Ints, Ints]:
    """Return each live bus's spot, and each spot's first bus. The cells grow until there are few enough."""
    spans = np.ptp(xy[order], axis=0).clip(1)
    cell, spot = _FINEST_CELL * (spans if schematic else spans.max()), np.zeros(len(xy), np.int64)
    while True:
        _, first, found = np.unique(xy[order] // cell, return_index=True, return_inverse=True, axis=0)
        spot[order] = found.ravel()
        if _count_pairs(spot[bus], phase) <= MAX_VALUES or len(first) == 1:
            return spot, order[first]
        cell = 1.15 * cell


def _count_pairs(spot: Ints, phase: Ints) -> int:
    return len(np.unique(spot * (phase.max() + 1) + phase))


def _voltages_at(feeder: UnbalancedFeeder, text: str) -> Ints:
    """The voltages at a bus such as "671", or at those of its phases that are named, as in "671.2"."""
    name, *nodes = text.strip().lower().split(".")
    at_bus = np.flatnonzero(feeder.voltages.bus == feeder.index[name])
    named = [i for i in at_bus.tolist() if set(feeder.voltages.phase[i].split(".")) <= set(nodes)]
    return np.array(named) if named else at_bus

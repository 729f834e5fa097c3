"""Two exact simplifications that a radial feeder may need: dropping unused islands and merging parallel lines."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from math import inf

from online.errors import InputError
from online.utility.balanced.feeder import BusId, Feeder, Line, Rating
from online.utility.balanced.tree import shorten


def drop_idle_islands(feeder: Feeder) -> Feeder:
    """Leave out each disconnected part that has neither load nor generator, such as a spare cable."""
    islands = _ConnectedBuses(feeder.lines)
    anchors = [bus.id for bus in feeder.buses if bus.load_mw or bus.load_mvar]
    anchors += [s.bus for s in feeder.substations] + [generator.bus for generator in feeder.generators]
    used = {islands.root(bus) for bus in anchors}
    idle = [str(bus.id) for bus in feeder.buses if islands.root(bus.id) not in used]
    if not idle:
        return feeder
    return replace(
        feeder,
        buses=tuple(bus for bus in feeder.buses if islands.root(bus.id) in used),
        lines=tuple(line for line in feeder.lines if islands.root(line.from_bus) in used),
        notes=(*feeder.notes, f"left out, with no supply and no load: bus {shorten(idle, ', ')}"),
    )


def merge_parallel_lines(feeder: Feeder) -> Feeder:
    """Merge the lines that join the same two busbars. A busbar is a set of buses joined by closed switches."""
    busbars = _ConnectedBuses()
    switches = [line for line in feeder.lines if _is_switch(line) and busbars.join(line)]
    bundles: dict[Hashable, list[Line]] = {}
    for line in feeder.lines:
        if not _is_switch(line):
            start, end = busbars.root(line.from_bus), busbars.root(line.to_bus)
            bundles.setdefault(frozenset((start, end)), []).append(line)
    lines = [_merge(feeder.name, bundle, busbars) for bundle in bundles.values()]
    return replace(feeder, lines=(*lines, *switches))


def _is_switch(line: Line) -> bool:
    return (line.r_pu, line.x_pu, line.tap, line.limit_mva, line.shift_deg) == (0, 0, 1, inf, 0)


def _merge(name: str, bundle: list[Line], busbars: "_ConnectedBuses") -> Line:
    """Return the one line that is electrically equivalent to a bundle of parallel lines."""
    first = bundle[0]
    if len(bundle) == 1:
        return first
    refusal = f"{name}: the grid is meshed: the lines that join buses {first.from_bus} and {first.to_bus}"
    for line in bundle:
        aligned = busbars.root(line.from_bus) == busbars.root(first.from_bus)
        mismatch = abs(line.tap - first.tap) if aligned else abs(line.tap - 1) + abs(first.tap - 1)
        if mismatch > 1e-9 or (line.shift_deg - (first.shift_deg if aligned else -first.shift_deg)) % 360:
            raise InputError(f"{refusal} differ in tap or phase shift, so current circulates; open one")
    impedances = [complex(line.r_pu, line.x_pu) for line in bundle]
    if min(map(abs, impedances)) < 1e-12 or abs(admittance := sum(1 / z for z in impedances)) < 1e-12:
        raise InputError(f"{refusal} form a loop with no impedance to share the flow by; open one")
    merged = 1 / admittance
    # Each line carries the share |merged / z| of the flow, so the first to fill up sets the limit.
    limit_mva = min(line.limit_mva * abs(z / merged) for line, z in zip(bundle, impedances, strict=True))
    ratings = []
    if any(line.terminal_ratings for line in bundle):
        for line, z in zip(bundle, impedances, strict=True):
            aligned, share = busbars.root(line.from_bus) == busbars.root(first.from_bus), merged / z
            ratings += [
                Rating(old.at_from == aligned, old.limit_mva / abs(share), old.shunt / share, old.current)
                for old in line.ratings
            ]
    return replace(first, r_pu=merged.real, x_pu=merged.imag, limit_mva=limit_mva, terminal_ratings=tuple(ratings))


class _ConnectedBuses:
    """The connected components of a set of lines, by union-find with path halving."""

    def __init__(self, lines: Iterable[Line] = ()) -> None:
        self._parent: dict[str, str] = {}
        for line in lines:
            self.join(line)

    def root(self, bus: BusId) -> str:
        key = str(bus)
        while (parent := self._parent.get(key, key)) != key:
            self._parent[key] = self._parent.get(parent, parent)
            key = self._parent[key]
        return key

    def join(self, line: Line) -> bool:
        """Connect the line's two ends, and return whether they were in different components."""
        start, end = self.root(line.from_bus), self.root(line.to_bus)
        self._parent[end] = start
        return start != end

"""Orient a feeder's lines away from its substations, and refuse what is not a forest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from online.arrays import Bools, Floats, Ints
from online.errors import InputError

if TYPE_CHECKING:
    from online.utility.balanced.feeder import Feeder


@dataclass(frozen=True)
class Ratings:
    """The fields of every line's `Rating`s as arrays. `line` is a position in `Tree` order."""

    line: Ints
    at_parent: Bools
    limit_mva: Floats
    shunt: NDArray[np.complex128]
    current: Bools


@dataclass(frozen=True)
class Tree:
    """The lines as arrays, in breadth-first order: each line comes after the line that feeds it."""

    line: Ints
    """Each line's position in `Feeder.lines`. `parent`, `child` and `roots` are positions in `Feeder.buses`."""
    parent: Ints
    child: Ints
    r_pu: Floats
    x_pu: Floats
    parent_tap: Floats
    """The series impedance sees the voltages V[parent] / parent_tap and V[child] / child_tap."""
    child_tap: Floats
    ratings: Ratings
    roots: Ints
    """The bus of each substation."""


def orient(feeder: Feeder) -> Tree:
    """Search breadth first from the substations. Raise `InputError` at a loop or at a bus that is cut off."""
    index = feeder.index
    neighbours: list[list[tuple[int, int]]] = [[] for _ in feeder.buses]
    for k, line in enumerate(feeder.lines):
        a, b = index[str(line.from_bus)], index[str(line.to_bus)]
        neighbours[a].append((b, k))
        neighbours[b].append((a, k))

    roots = [index[str(substation.bus)] for substation in feeder.substations]
    fed_by = dict.fromkeys(roots, (-1, -1))
    order = list(roots)
    for bus in order:
        for other, k in neighbours[bus]:
            if k == fed_by[bus][1]:
                continue
            if other in fed_by:
                raise InputError(f"{feeder.name}: {_describe_loop(feeder, fed_by, bus, other)}")
            fed_by[other] = (bus, k)
            order.append(other)
    if len(order) < len(feeder.buses):
        cut_off = [str(bus.id) for i, bus in enumerate(feeder.buses) if i not in fed_by]
        raise InputError(f"{feeder.name}: no line connects bus {shorten(cut_off, ', ')} to a substation")

    child = order[len(roots) :]
    lines = [feeder.lines[fed_by[bus][1]] for bus in child]
    forward = np.array([index[str(line.to_bus)] == bus for line, bus in zip(lines, child, strict=True)], bool)
    tap = np.array([line.tap for line in lines], float)
    rated = [(k, rating) for k, line in enumerate(lines) for rating in line.ratings]
    return Tree(
        line=np.array([fed_by[bus][1] for bus in child], np.int64),
        parent=np.array([fed_by[bus][0] for bus in child], np.int64),
        child=np.array(child, np.int64),
        r_pu=np.array([line.r_pu for line in lines], float),
        x_pu=np.array([line.x_pu for line in lines], float),
        parent_tap=np.where(forward, tap, 1.0),
        child_tap=np.where(forward, 1.0, tap),
        ratings=Ratings(
            line=np.array([k for k, _ in rated], np.int64),
            at_parent=np.array([rating.at_from == forward[k] for k, rating in rated], bool),
            limit_mva=np.array([rating.limit_mva for _, rating in rated], float),
            shunt=np.array([rating.shunt for _, rating in rated], complex),
            current=np.array([rating.current for _, rating in rated], bool),
        ),
        roots=np.array(roots, np.int64),
    )


def _describe_loop(feeder: Feeder, fed_by: dict[int, tuple[int, int]], a: int, b: int) -> str:
    def to_root(bus: int) -> list[int]:
        path = [bus]
        while fed_by[path[-1]][0] >= 0:
            path.append(fed_by[path[-1]][0])
        return path

    left, right = to_root(a), to_root(b)
    what = "form a loop" if left[-1] == right[-1] else "join two substations, which closes a loop"
    while len(left) > 1 and len(right) > 1 and left[-2] == right[-2]:
        left.pop()
        right.pop()
    names = [str(feeder.buses[bus].id) for bus in left[::-1] + right]
    return f"the grid is meshed: buses {shorten(names, '-')} {what}; open one of these lines"


def shorten(names: list[str], separator: str) -> str:
    """Join names for a message, leaving out the middle of a long list."""
    return separator.join(names if len(names) <= 24 else [*names[:12], "...", *names[-12:]])

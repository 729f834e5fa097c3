"""A directed graph of the roads that cars may use."""

from dataclasses import dataclass

from online.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class RoadMap:
    """A two-way street is two edges. Two nodes may be joined by several edges, and parts may be cut off."""

    xy_km: Floats
    """The position of each node, in the plane of the stations."""
    start: Ints
    end: Ints
    length_km: Floats
    drive_s: Floats

"""The base power of the OPF. A solver is accurate only while flows and squared currents are near 1."""

import numpy as np

from online.arrays import Ints
from online.utility.balanced.feeder import Feeder

_USUAL_DROP_PU = 0.05
_LARGEST_GUESS_MVA = 1.0
"""Stiff lines say nothing of what the stations will draw, so impedance raises the base no further than this."""


def base_mva(feeder: Feeder, station_bus: Ints) -> float:
    """A typical line flow: a third of the feeder's own load, or of what a station could draw if that is more."""
    tree, path_pu = feeder.tree, np.zeros(len(feeder.buses))
    for parent, child, z_pu in zip(tree.parent, tree.child, np.hypot(tree.r_pu, tree.x_pu), strict=True):
        path_pu[child] = path_pu[parent] + z_pu
    own_mva = sum(abs(complex(bus.load_mw, bus.load_mvar)) for bus in feeder.buses)
    farthest_pu = float(path_pu[station_bus].max(initial=1e-12))
    return max(own_mva / 3, min(_USUAL_DROP_PU / farthest_pu / 3, _LARGEST_GUESS_MVA))

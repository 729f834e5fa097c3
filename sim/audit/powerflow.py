"""The auditor's own AC power flow. Its method differs from the one with which the utility verifies a load.

The unknowns are the voltage V of every bus and the current I in every line's impedance:

    V[from] / tap - V[to] = z I                                    each line
    sum of I arriving - sum of I / tap leaving - y V = conj(S / V)     each bus but the substations

The left side is linear and is factorised once. The right side is iterated to its fixed point. Nothing here uses
the direction of the lines, or that they form a tree.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from online.arrays import Floats
from online.utility.balanced.feeder import Feeder

_MAX_ITERATIONS = 1000
_TOLERANCE_PU = 1e-10


class CircuitState(NamedTuple):
    voltage_pu: Floats
    line_mva: Floats
    """The apparent power at each line's more heavily loaded end."""
    supplied_mva: NDArray[np.complex128]
    """What each substation must add to balance its tree."""


class Circuit:
    def __init__(self, feeder: Feeder) -> None:
        buses, lines = len(feeder.buses), feeder.lines
        self.roots = [feeder.index[str(substation.bus)] for substation in feeder.substations]
        self._held_pu = [substation.v_pu for substation in feeder.substations]
        self._from = np.array([feeder.index[str(line.from_bus)] for line in lines], int)
        self._to = np.array([feeder.index[str(line.to_bus)] for line in lines], int)
        self._tap = np.array([line.tap for line in lines], float)
        pick = sparse.eye_array(buses, format="csr")
        self._across = across = sparse.diags_array(1 / self._tap) @ pick[self._from] - pick[self._to]
        free = np.ones(buses)
        free[self.roots] = 0
        self._y = y = np.array([complex(bus.shunt_mw, bus.shunt_mvar) for bus in feeder.buses])
        z = np.array([complex(line.r_pu, line.x_pu) for line in lines], complex)
        blocks = [
            [sparse.diags_array(1 - free - free * y), -sparse.diags_array(free) @ across.T],
            [across, sparse.diags_array(-z)],
        ]
        self._factors = splu(sparse.block_array(blocks, format="csc"))

    def solve(self, drawn_mva: NDArray[np.complex128]) -> CircuitState | None:
        """Solve for the net power drawn at each bus. Return None if the voltage collapses."""
        buses = len(drawn_mva)
        known, voltage = np.zeros(buses + len(self._tap), complex), np.full(buses, np.inf, complex)
        with np.errstate(all="ignore"):
            for _ in range(_MAX_ITERATIONS):
                known[self.roots] = self._held_pu
                previous, (voltage, current) = voltage, np.split(self._factors.solve(known), [buses])
                if np.abs(voltage - previous).max() < _TOLERANCE_PU:
                    size = np.abs(voltage)
                    line_mva = np.maximum(size[self._from] / self._tap, size[self._to]) * np.abs(current)
                    leaving = self._across.T @ current + self._y * voltage
                    return CircuitState(size, line_mva, (voltage * leaving.conj() + drawn_mva)[self.roots])
                known[:buses] = (drawn_mva / voltage).conj()
        return None

"""The auditor's own AC power flow. Its method differs from the one with which the utility verifies a load.

The unknowns are the voltage V of every bus and the current I in every line's impedance:

    V[from] / tap - V[to] = z I                                    each line
    sum of I arriving - sum of I / tap leaving - y V = conj(S / V)     each bus but the substations

The left side is linear and is factorised once. The right side is iterated to its fixed point. Nothing here uses
the direction of the lines, or that they form a tree.
"""

from dataclasses import fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from online.arrays import Floats
from online.utility.balanced.feeder import Feeder, Rating

_MAX_ITERATIONS = 1000
_TOLERANCE_PU = 1e-10


class CircuitState(NamedTuple):
    voltage_pu: Floats
    line_mva: Floats
    """The apparent power at each line's more heavily loaded end."""
    loading: Floats
    """The greatest share of any of its ratings that each line carries."""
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
        ratings = [(k, rating) for k, line in enumerate(lines) for rating in line.ratings]
        self._rated = np.array([k for k, _ in ratings], int)
        self._rating = {f.name: np.array([getattr(r, f.name) for _, r in ratings]) for f in fields(Rating)}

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
                    supplied_mva = (voltage * leaving.conj() + drawn_mva)[self.roots]
                    return CircuitState(size, line_mva, self._loading(voltage, current), supplied_mva)
                known[:buses] = (drawn_mva / voltage).conj()
        return None

    def _loading(self, voltage: NDArray[np.complex128], current: NDArray[np.complex128]) -> Floats:
        k, rating = self._rated, self._rating
        terminal = np.where(rating["at_from"], voltage[self._from[k]] / self._tap[k], voltage[self._to[k]])
        entering = np.where(rating["at_from"], current[k], -current[k]) + rating["shunt"] * terminal
        carried = np.abs(np.where(rating["current"], entering, entering * terminal))
        loading = np.zeros(len(current))
        np.maximum.at(loading, k, carried / rating["limit_mva"])
        return loading

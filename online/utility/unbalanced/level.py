"""An unbalanced feeder at one level of background load: its true power flows, and their linearisation.

The Jacobian is found once, by a small step in each station's load. The second derivative of the loss follows from
it at no further solve, since the loss is the sum of V conj(I) over the conductors of the network.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from online.arrays import Floats, Ints
from online.convex.outcome import SolverFailure
from online.utility.unbalanced.circuit import PhaseFlow, Phasors, SettledCircuit
from online.utility.unbalanced.feeder import UnbalancedFeeder
from online.utility.unbalanced.limits import PhaseLimits, measure

_STEPS_MW = (2e-2, 2e-4)
"""The step of the Jacobian. The second is for a station on a line too weak for the first."""
_MARGIN = 2e-5
"""How far inside each limit a load must stay, in that limit's own unit, so that a less exact solve finds no
breach. It is at most half of the room that the background load leaves."""
_EDGE_SHARE = 1e-4
"""The edge of the feasible loads is found to this share of the way there."""
_EDGE_SOLVES = 40


@dataclass(frozen=True)
class Point:
    """A true power flow. `excess` includes the margin, so the load is feasible if none is above 0."""

    load_mw: Floats
    measured: Phasors
    excess: Floats

    @property
    def feasible(self) -> bool:
        return bool(self.excess.max() <= 0)

    @property
    def supplied_mw(self) -> float:
        return float(self.measured[-2].real)


@dataclass(frozen=True)
class Linearisation:
    jacobian: Phasors
    """Measurement by station, for a MW."""
    curvature: Floats
    """The second derivative of the source's MW."""

    @property
    def slope(self) -> Floats:
        """The first derivative of the source's MW."""
        slope: Floats = self.jacobian[-2].real
        return slope


class Level:
    """`circuit` gives the settled circuit, which its owner may drop and build again between calls."""

    def __init__(self, feeder: UnbalancedFeeder, stations: int, circuit: Callable[[], SettledCircuit]) -> None:
        self._feeder, self._circuit = feeder, circuit
        measured = measure(feeder, circuit().idle)
        self.limits = PhaseLimits.given(feeder, measured)
        room = np.maximum(-self.limits.excess(measured), 0)
        self._margin = np.minimum(_MARGIN, room / 2)
        self.idle = self._point(np.zeros(stations), measured)
        self._solved = lru_cache(maxsize=4)(self._solve)

    def at(self, load_mw: Floats) -> Point | None:
        """None if OpenDSS finds no power flow."""
        return self._solved(np.asarray(load_mw, float).tobytes()) if load_mw.any() else self.idle

    def gradients(self, point: Point, limit: Ints) -> Floats:
        return self.limits.gradients(point.measured, self.linear.jacobian, limit)

    def edge(self, inside: Point, outside_mw: Floats) -> tuple[Point, int]:
        """The last feasible point on the line to an infeasible load, and the limit that it meets there.

        It takes secant steps to just short of the first limit, and bisects where such a step is of no use.
        """
        way_mw = outside_mw - inside.load_mw
        low, high, best, limit = 0.0, 1.0, inside, None
        last, last_share, share = inside, 0.0, 1.0
        for _ in range(_EDGE_SOLVES):
            point, crossing = self.at(outside_mw if share == 1 else inside.load_mw + share * way_mw), np.nan
            if point is not None and point.feasible:
                low, best = share, point
            else:
                high, limit = share, None if point is None else int(point.excess.argmax())
            if point is not None:
                crossing, first = _first_crossing(last, last_share, point, share)
                last, last_share = point, share
                if point.feasible and crossing <= share * (1 + _EDGE_SHARE):
                    return point, first
            if high - low <= _EDGE_SHARE * max(low, 1e-4):
                break
            aim = crossing * (1 - _EDGE_SHARE / 2)
            share = aim if low < aim < high else (low + high) / 2
        if limit is None:
            raise SolverFailure("OpenDSS stopped converging before the stations' load reached any limit")
        return best, limit

    @cached_property
    def linear(self) -> Linearisation:
        circuit = self._circuit()
        idle, nodes = circuit.idle, self._feeder.conductor_node
        steps = [self._step(circuit, direction) for direction in np.eye(len(self.idle.load_mw))]
        jacobian = np.column_stack([(measure(self._feeder, flow) - self.idle.measured) / mw for mw, flow in steps])
        volts = np.array([(flow.node_v - idle.node_v)[nodes] / mw for mw, flow in steps])
        amps = np.array([(flow.conductor_a - idle.conductor_a) / mw for mw, flow in steps])
        loss = (volts @ amps.conj().T).real / 1e6
        return Linearisation(jacobian, loss + loss.T)

    def _step(self, circuit: SettledCircuit, direction: Floats) -> tuple[float, PhaseFlow]:
        for step_mw in _STEPS_MW:
            if (flow := circuit.solve(step_mw * direction)) is not None:
                return step_mw, flow
        raise SolverFailure("OpenDSS did not converge with the least load at one station")

    def _solve(self, load: bytes) -> Point | None:
        flow = self._circuit().solve(load_mw := np.frombuffer(load))
        return None if flow is None else self._point(load_mw, measure(self._feeder, flow))

    def _point(self, load_mw: Floats, measured: Phasors) -> Point:
        return Point(load_mw, measured, self.limits.excess(measured) + self._margin)


def _first_crossing(a: Point, a_share: float, b: Point, b_share: float) -> tuple[float, int]:
    """The share of the way at which the secant through two points first meets a limit, and which limit that is."""
    bounded = np.flatnonzero(np.isfinite(b.excess))
    slope = (b.excess[bounded] - a.excess[bounded]) / (b_share - a_share)
    if not (rising := slope > 0).any():
        return np.nan, 0
    crossing = b_share - b.excess[bounded[rising]] / slope[rising]
    return float(crossing.min()), int(bounded[rising][crossing.argmin()])

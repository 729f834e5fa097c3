"""An unbalanced feeder at one level of background load: its true power flows, and their linearisation.

The Jacobian is found once, by a small step in each station's load. The second derivative of the loss follows from
it at no further solve, since the loss is the sum of V conj(I) over the conductors of the network.

Load on one phase raises the voltage of another, so a load can be within the limits while a smaller one is not. A
station draws less than its committed load until its EVs arrive, and once its batteries are full. So a load counts
as feasible only if each limit also holds with every station that relieves it switched off. Those corners are
estimated from the linearisation, and the worst of them are solved by true power flows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from online.arrays import Floats
from online.convex.outcome import SolverFailure
from online.utility.unbalanced.circuit import PhaseFlow, Phasors, SettledCircuit
from online.utility.unbalanced.feeder import UnbalancedFeeder
from online.utility.unbalanced.limits import PhaseLimits, measure, slopes

_STEPS_MW = (2e-2, 2e-4)
"""The step of the Jacobian. The second is for a station on a line too weak for the first."""
_MARGIN = 2e-5
"""How far inside each limit a load must stay, in that limit's own unit, so that a less exact solve finds no
breach. It is at most half of the room that the background load leaves."""
_MOST_CORNERS = 6
"""The most corners that are solved for one load. Each takes a power flow, and the others stay estimates."""
_SHORT_WAY_ERROR, _LONG_WAY_ERROR = 1.0, 0.1
"""A corner is solved if it might break a limit, were its estimate off by these shares of the two ways to it."""
_EDGE_SHARE = 1e-4
"""The edge of the feasible loads is found to this share of the way there."""
_EDGE_SOLVES = 40


@dataclass(frozen=True)
class Point:
    """A true power flow. `excess` has the margin and the worst corner in it, and none may be above 0."""

    load_mw: Floats
    measured: Phasors
    excess: Floats

    @property
    def feasible(self) -> bool:
        return bool(self.excess.max() <= 0)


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
    """`circuit` gives the settled circuit, which its owner may drop and build again between calls.

    If the stations will draw `exactly` their loads, smaller ones need not be feasible.
    """

    def __init__(
        self, feeder: UnbalancedFeeder, stations: int, circuit: Callable[[], SettledCircuit], *, exactly: bool
    ) -> None:
        self._feeder, self._circuit, self._exactly = feeder, circuit, exactly
        measured = measure(feeder, circuit().idle)
        self.limits = PhaseLimits.given(feeder, measured)
        excess = self.limits.excess(measured)
        self._margin = np.minimum(_MARGIN, np.maximum(-excess, 0) / 2)
        self.idle = Point(np.zeros(stations), measured, excess + self._margin)
        self._solved = lru_cache(maxsize=4)(self._solve)

    def measured(self, load_mw: Floats) -> Phasors | None:
        """None if OpenDSS finds no power flow."""
        return self._solved(np.asarray(load_mw, float).tobytes()) if load_mw.any() else self.idle.measured

    def at(self, load_mw: Floats, *, rough: bool = False) -> Point | None:
        """None if OpenDSS finds no power flow. A `rough` point has only estimates of its corners."""
        if (measured := self.measured(load_mw)) is None:
            return None
        excess = self.limits.excess(measured) + self._margin
        if self._exactly or not load_mw.any():
            return Point(load_mw, measured, excess)
        worst = self._at_worst_corners(load_mw, measured, excess, 0 if rough else _MOST_CORNERS)
        return None if worst is None else Point(load_mw, measured, worst)

    def gradients(self, point: Point) -> Floats:
        """Limit by station: how the excess changes with the load."""
        slope = slopes(point.measured, self.linear.jacobian)
        gradients = np.concatenate([-slope, slope])
        return gradients if self._exactly else gradients.clip(min=0)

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

    def _at_worst_corners(self, load_mw: Floats, measured: Phasors, excess: Floats, corners: int) -> Floats | None:
        """Each limit's excess with the stations that relieve it switched off."""
        slope = slopes(measured, self.linear.jacobian)
        up, down = slope.clip(min=0) @ load_mw, -slope.clip(max=0) @ load_mw
        strain, relief = np.concatenate([down, up]), np.concatenate([up, down])
        # There are two ways to the corner: take the relief from the whole load, or add the strain to no load.
        estimate = np.where(relief < strain, excess + relief, self.idle.excess + strain)
        short, long = np.minimum(strain, relief), np.maximum(strain, relief)
        doubtful = np.flatnonzero((short > 0) & (estimate + _SHORT_WAY_ERROR * short + _LONG_WAY_ERROR * long > 0))
        upper, i = np.divmod(doubtful := doubtful[np.argsort(-estimate[doubtful], kind="stable")], len(slope))
        is_on = ((slope[i] > 0) == upper[:, None]) & (load_mw > 0)
        for _ in range(corners):
            if not len(doubtful):
                break
            if (at_corner := self.measured(load_mw * is_on[0])) is None:
                return None
            excess = np.maximum(excess, self.limits.excess(at_corner) + self._margin)
            same = (is_on == is_on[0]).all(axis=1)
            estimate[doubtful[same]], doubtful, is_on = -np.inf, doubtful[~same], is_on[~same]
        worst: Floats = np.maximum(np.maximum(excess, self.idle.excess), estimate)
        return worst

    def _step(self, circuit: SettledCircuit, direction: Floats) -> tuple[float, PhaseFlow]:
        for step_mw in _STEPS_MW:
            if (flow := circuit.solve(step_mw * direction)) is not None:
                return step_mw, flow
        raise SolverFailure("OpenDSS did not converge with the least load at one station")

    def _solve(self, load: bytes) -> Phasors | None:
        flow = self._circuit().solve(np.frombuffer(load))
        return None if flow is None else measure(self._feeder, flow)


def _first_crossing(a: Point, a_share: float, b: Point, b_share: float) -> tuple[float, int]:
    """The share of the way at which the secant through two points first meets a limit, and which limit that is."""
    bounded = np.flatnonzero(np.isfinite(b.excess))
    slope = (b.excess[bounded] - a.excess[bounded]) / (b_share - a_share)
    if not (rising := slope > 0).any():
        return np.nan, 0
    crossing = b_share - b.excess[bounded[rising]] / slope[rising]
    return float(crossing.min()), int(bounded[rising][crossing.argmin()])

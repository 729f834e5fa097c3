"""AC power flow on a radial feeder, by backward/forward sweep.

Every impedance is first referred through the taps above it to its substation's side, which leaves a tree with
no transformers and voltages U = V / gain. One sweep is then

    backward:  J[line] = sum, over the buses below the line, of conj(S_drawn / U) + y U
    forward:   U[bus]  = U[root] - sum, over the lines above the bus, of z J

Walk round the tree, entering each bus once and leaving it once. The buses below a line are those met between
entering and leaving it, and the lines above a bus are those entered and not yet left. So each pass is one
running sum along that walk: linear in the feeder's size whatever its depth, and exact for a zero impedance.

The solution satisfies the paper's DistFlow equations (3), which the OPF only relaxes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from online.arrays import Bools, Floats, Ints
from online.errors import InputError
from online.utility.balanced.feeder import Feeder
from online.utility.balanced.tree import Tree

Complexes: TypeAlias = NDArray[np.complex128]

TOLERANCE_PU = 1e-10
MAX_SWEEPS = 500
"""About ten sweeps are usual. Convergence slows near voltage collapse; 500 reach 99.9% of the greatest load."""


@dataclass(frozen=True)
class Flow:
    """A feeder's state. Unless `converged`, every figure is NaN, so that it passes no `<=` check."""

    converged: bool
    voltage_pu: Floats
    """The magnitude at each bus."""
    sent_mva: Complexes
    """The power into each series impedance at the parent's end, in `Tree` order."""
    received_mva: Complexes
    """The power out of each series impedance at the child's end."""
    substation_mva: Complexes
    """What the balancing generators of each substation must supply."""
    loss_mw: float
    """The loss in lines and transformers, iron losses included. What other shunts draw is not a loss."""


class PowerFlow:
    """Build one for a feeder, then solve it for any number of injections."""

    def __init__(self, feeder: Feeder) -> None:
        tree = self._tree = feeder.tree
        size = len(feeder.buses)
        self._enter, self._leave = _euler_tour(tree, size)
        self._gain = np.ones(size)
        self._source = np.zeros(size, complex)
        self._source[tree.roots] = [substation.v_pu for substation in feeder.substations]
        for parent, child, ratio in zip(tree.parent, tree.child, tree.child_tap / tree.parent_tap, strict=True):
            self._gain[child] = self._gain[parent] * ratio
            self._source[child] = self._source[parent]

        # Impedances and currents are kept by bus: each belongs to the line that feeds that bus.
        self._z = np.zeros(size, complex)
        self._z[tree.child] = (tree.r_pu + 1j * tree.x_pu) * (tree.child_tap / self._gain[tree.child]) ** 2
        self._y = np.array([complex(bus.shunt_mw, bus.shunt_mvar) for bus in feeder.buses]) * self._gain**2
        self._shunt_loss_mw = np.array([bus.shunt_loss_mw for bus in feeder.buses])

    def solve(self, injection_mva: ArrayLike, held_pu: Mapping[int, float] | None = None) -> Flow:
        """Solve for a net constant-power injection at each bus, not counting the substations' generators.

        `held_pu` maps positions of buses to voltages that they hold with whatever reactive power it takes.
        """
        drawn = -np.asarray(injection_mva, complex)
        if drawn.shape != self._source.shape:
            raise ValueError(f"expected {len(self._source)} injections, one a bus, not shape {drawn.shape}")
        held = np.array(list(held_pu or ()), np.int64)
        target = np.array(list((held_pu or {}).values())) / self._gain[held]
        shared_z = np.array([self._voltage_drop(self._current_to(bus))[held] for bus in held])

        u = self._source
        with np.errstate(all="ignore"):
            for _ in range(MAX_SWEEPS):
                current = self._sum_below((drawn / u).conj() + self._y * u)
                previous, u = u, self._source - self._voltage_drop(current)
                error = np.abs(u - previous).max()
                if not error < 1e6:
                    break
                if held.size:
                    shortfall = target - np.abs(u[held])
                    step = np.zeros_like(drawn)
                    step[held] = -1j * _reactive_step(shared_z, u[held], shortfall)
                    drawn += step
                    u = u - self._voltage_drop(self._sum_below((step / u).conj()))
                    error = max(error, np.abs(shortfall).max())
                if error < TOLERANCE_PU:
                    return self._flow(True, u, current)
            unknown = np.full_like(u, complex(np.nan, np.nan))
            return self._flow(False, unknown, unknown)

    def _sum_below(self, per_bus: Complexes) -> Complexes:
        """The backward pass: for each bus, sum `per_bus` over that bus and all the buses below it."""
        steps = np.zeros(2 * len(per_bus), complex)
        steps[self._enter] = per_bus
        total = steps.cumsum()
        below: Complexes = total[self._leave] - total[self._enter]
        return below + per_bus

    def _voltage_drop(self, current: Complexes) -> Complexes:
        """The forward pass: for each bus, sum z J over the lines between it and its substation."""
        across = self._z * current
        steps = np.empty(2 * len(across), complex)
        steps[self._enter] = across
        steps[self._leave] = -across
        return steps.cumsum()[self._enter]

    def _current_to(self, bus: int) -> Complexes:
        """The line currents when `bus` alone draws 1 p.u."""
        above: Bools = (self._enter <= self._enter[bus]) & (self._leave >= self._leave[bus])
        return above.astype(complex)

    def _flow(self, converged: bool, u: Complexes, current: Complexes) -> Flow:
        tree = self._tree
        voltage = np.abs(u) * self._gain
        received = u * current.conj()
        lost = self._z * np.abs(current) ** 2
        return Flow(
            converged=converged,
            voltage_pu=voltage,
            sent_mva=(received + lost)[tree.child],
            received_mva=received[tree.child],
            substation_mva=received[tree.roots],
            loss_mw=float(lost.real.sum() + (self._shunt_loss_mw * voltage**2).sum()),
        )


def base_case_flow(feeder: Feeder, load_scale: float = 1.0, pv_scale: float = 1.0) -> Flow:
    """Solve the flow at the generators' stated operating points. As in MATPOWER, limits are not enforced."""
    injection = np.array(
        [1j * bus.capacitor_mvar - load_scale * complex(bus.load_mw, bus.load_mvar) for bus in feeder.buses]
    )
    roots = set(feeder.tree.roots.tolist())
    held_pu = {}
    for generator in feeder.generators:
        bus = feeder.index[str(generator.bus)]
        if generator.solar or bus not in roots:
            injection[bus] += complex(generator.p_mw * (pv_scale if generator.solar else 1), generator.q_mvar)
        if generator.v_pu is not None and bus not in roots:
            held_pu[bus] = generator.v_pu
    flow = PowerFlow(feeder).solve(injection, held_pu)
    if not flow.converged:
        load_mw = load_scale * sum(bus.load_mw for bus in feeder.buses)
        raise InputError(
            f"{feeder.name}: the power flow does not converge with {load_mw:.6g} MW of load; check the units "
            "of loads and impedances, the base voltage and the generators' set points"
        )
    return flow


def _euler_tour(tree: Tree, size: int) -> tuple[Ints, Ints]:
    """The steps at which a depth-first walk round the forest enters and leaves each bus."""
    lines = list(zip(tree.parent.tolist(), tree.child.tolist(), strict=True))
    span = [2] * size
    for parent, child in reversed(lines):
        span[parent] += span[child]
    enter = [0] * size
    next_step = {-1: 0}
    for parent, child in [(-1, root) for root in tree.roots.tolist()] + lines:
        enter[child] = next_step[parent]
        next_step[parent] += span[child]
        next_step[child] = enter[child] + 1
    return np.array(enter, np.int64), np.array(enter, np.int64) + np.array(span, np.int64) - 1


def _reactive_step(shared_z: Complexes, u: Complexes, shortfall_pu: Floats) -> Floats:
    """Return the extra Mvar at each held bus that would make up its voltage shortfall, to first order.

    Injecting dq at bus k moves U[i] by -j Z[i, k] dq / conj(U[k]), where Z[i, k] is the impedance that their
    paths to the substation share. Buses joined by a closed switch make Z singular, hence least squares.
    """
    sensitivity = (shared_z * np.outer(u.conj() / np.abs(u), 1 / u.conj())).imag
    return np.linalg.lstsq(np.nan_to_num(sensitivity), shortfall_pu)[0].astype(np.float64)

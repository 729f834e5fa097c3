"""The auditor's own use of OpenDSS. Of the utility's model it takes only what the reader found in the files.

It builds the circuit, lets the controls settle on the background load, and holds them. A station is one
single-phase load for each pair of nodes that it lies across, where the utility has one load for them all. Voltages
and currents are looked up by the names of their nodes and elements.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from online.arrays import Floats, Ints
from online.utility.unbalanced.engine import run
from online.utility.unbalanced.feeder import PhasedBus, UnbalancedFeeder
from online.utility.unbalanced.pool import Loan

_FINE, _COARSE = "Tolerance=1e-8 MinIterations=2", "Tolerance=1e-4 MinIterations=40"
"""A floating delta system never comes to rest against earth. The other voltages do, given enough iterations."""
_DOUBT = 1e-6
"""A background load that is this near a limit may be taken to break it or to keep it."""
_CONSTANT_POWER = "pf=1 model=1 status=fixed growth=gridswap_audit vminpu=0 vlowpu=0 vmaxpu=10"


class PhaseState(NamedTuple):
    voltage_pu: Floats
    """In the order of `HeldCircuit.voltage_names`, which is that of the log."""
    loading: Floats
    """Each rated current, as a share of its rating."""
    supplied_mva: complex


class HeldCircuit:
    """The feeder at one background load. `idle` is its state with no station load, or None if it has none."""

    def __init__(
        self, feeder: UnbalancedFeeder, station_buses: Sequence[str], load_scale: float, pv_scale: float
    ) -> None:
        self._feeder, self._scales, self._loan = feeder, (load_scale, pv_scale), Loan()
        self._stations = [_station_pairs(feeder, text) for text in station_buses]
        self._accuracy = _FINE
        has_flow, circuit = self._build(), self._loan.engine.ActiveCircuit
        judged = [(bus, a, b) for bus in feeder.buses for a, b in _pairs(bus, bus.phases)]
        self.voltage_names = [f"{bus.id}.{a}" + f".{b}" * (bus.neutral is None) for bus, a, b in judged]
        position = {name.lower(): i for i, name in enumerate(circuit.AllNodeNames)}
        self._ends = np.array([[position[f"{bus.id}.{n}"] if n else -1 for n in ends] for bus, *ends in judged]).T
        self._base_v = np.array([1000 * bus.kv / (1 if bus.neutral is None else sqrt(3)) for bus, _, _ in judged])
        self._conductors = _rated_conductors(feeder, circuit.PDElements)
        self.idle = self._read() if has_flow else None

    def solve(self, load_mw: Floats) -> PhaseState | None:
        """None if the voltage collapses."""
        if self.idle is None or not load_mw.any():
            return self.idle
        if self._converges_at(load_mw):
            return self._read()
        # A solve starts where the last one ended, which may have been far off.
        return self._read() if self._build() and self._converges_at(load_mw) else None

    def _converges_at(self, load_mw: Floats) -> bool:
        loads = self._loan.engine.ActiveCircuit.Loads
        for j, ((_, pairs), mw) in enumerate(zip(self._stations, load_mw.tolist(), strict=True)):
            for part in range(len(pairs)):
                loads.Name = f"gridswap_audit_{j}_{part}"
                loads.kW = 1000 * mw / len(pairs)
        return self._converges()

    def _converges(self) -> bool:
        engine, circuit = self._loan.engine, self._loan.engine.ActiveCircuit
        for accuracy in dict.fromkeys((self._accuracy, _COARSE)):
            engine.Text.Command = f"Set {accuracy}"
            circuit.Solution.SolveNoControl()
            if circuit.Solution.Converged and np.isfinite(circuit.AllBusVolts).all():
                return True
        return False

    def _build(self) -> bool:
        """Whether the background load has a power flow."""
        from dss import DSSException

        self._loan.clear()
        engine, (load_scale, pv_scale) = self._loan.engine, self._scales
        run(engine, self._feeder.commands)
        for text in self._station_commands():
            engine.Text.Command = text
        for j, (at, mw) in enumerate(self._feeder.added_pv):
            kw = -1000 * mw * pv_scale
            engine.Text.Command = f"New Load.gridswap_audit_pv_{j} {at.wiring} kW={kw} {_CONSTANT_POWER}"
        circuit, solution = engine.ActiveCircuit, engine.ActiveCircuit.Solution
        solution.LoadMult = load_scale * solution.LoadMult
        if pv_scale != 1:
            for pv in circuit.PVSystems:
                pv.Irradiance = pv_scale * pv.Irradiance
        for name in circuit.AllElementNames:
            if name.lower().startswith(("fuse.", "relay.", "recloser.")):  # They stay as the file leaves them.
                circuit.SetActiveElement(name)
                circuit.ActiveCktElement.Enabled = False
        solution.MinIterations, solution.MaxIterations = 2, 200
        solution.MaxControlIterations = max(100, solution.MaxControlIterations)
        if solution.ControlMode >= 0:
            engine.Text.Command = "Set ControlMode=Static"
        with suppress(DSSException):  # Controls that hunt are held where they are when their iterations run out.
            solution.SolveSnap()
            if not solution.Converged:
                solution.Tolerance = 1e-4
                solution.SolveSnap()
        engine.Text.Command = "Set ControlMode=Off"
        for generator in circuit.Generators:
            if generator.Model == 3:  # It holds its voltage, so its reactive power is a control too.
                kvar = -float(circuit.ActiveCktElement.Powers[1::2].sum())
                generator.Model = 1
                generator.kvar = kvar
        has_flow = self._converges()
        self._accuracy = _COARSE if solution.MinIterations > 2 else _FINE
        return has_flow

    def _station_commands(self) -> list[str]:
        return ["New GrowthShape.gridswap_audit npts=1 year=[1] mult=[1]"] + [
            f'New Load.gridswap_audit_{j}_{part} phases=1 conn=delta bus1="{bus.id}.{a}.{b}" '
            f"kV={bus.kv / sqrt(3) if b == bus.neutral else bus.kv} kW=0 {_CONSTANT_POWER}"
            for j, (bus, pairs) in enumerate(self._stations)
            for part, (a, b) in enumerate(pairs)
        ]

    def _read(self) -> PhaseState:
        circuit, feeder = self._loan.engine.ActiveCircuit, self._feeder
        plus, minus = np.append(circuit.AllBusVolts.view(complex), 0)[self._ends]
        amps = circuit.PDElements.AllCurrentsMagAng[::2][self._conductors]
        drawn_kw, drawn_kvar = circuit.TotalPower
        return PhaseState(
            np.abs(plus - minus) / self._base_v,
            amps / feeder.currents.rating_a / feeder.line_limit_scale,
            complex(-drawn_kw, -drawn_kvar) / 1000,
        )


def _pairs(bus: PhasedBus, phases: Sequence[int]) -> list[tuple[int, int]]:
    """Each of these phases with the neutral, or with the next phase if the bus has no neutral."""
    if bus.neutral is not None:
        return [(phase, bus.neutral) for phase in phases]
    ring = [(phase, phases[(i + 1) % len(phases)]) for i, phase in enumerate(phases)]
    return ring[:1] if len(ring) == 2 else ring


def _station_pairs(feeder: UnbalancedFeeder, text: str) -> tuple[PhasedBus, list[tuple[int, int]]]:
    """A station's bus, and the pairs of nodes that share its load. With two phases it lies across them."""
    name, *nodes = text.strip().lower().split(".")
    bus = feeder.buses[feeder.index[name]]
    phases = [int(node) for node in nodes if int(node) != bus.neutral] or bus.phases
    return bus, [(phases[0], phases[1])] if len(phases) == 2 else _pairs(bus, phases)


def _rated_conductors(feeder: UnbalancedFeeder, elements: Any) -> Ints:
    """The position of each rated current among all of OpenDSS's. An element's ratings go by terminal and phase."""
    layout, first = {}, 0
    counts = (
        elements.AllNumPhases.tolist(),
        elements.AllNumConductors.tolist(),
        elements.AllNumTerminals.tolist(),
    )
    for name, phases, conductors, terminals in zip(elements.AllNames, *counts, strict=True):
        layout[name] = first, phases, conductors
        first += conductors * terminals
    positions = []
    for name, ratings in Counter(feeder.currents.element).items():
        first, phases, conductors = layout[name]
        positions += [first + i // phases * conductors + i % phases for i in range(ratings)]
    return np.array(positions, np.int64)


def broken_limits(
    feeder: UnbalancedFeeder, circuit: HeldCircuit, state: PhaseState, slack: float, slack_mw: float
) -> list[str]:
    """The worst breach of each kind, by more than the slack. A negative slack asks for that much to spare.

    Where the background load alone breaks a limit, stations may make it worse by the feeder's allowance.
    """
    assert circuit.idle is not None
    idle, faults = circuit.idle, []
    low_pu, high_pu = (np.full(len(idle.voltage_pu), pu) for pu in (feeder.v_min_pu, feeder.v_max_pu))
    doubt = np.sign(slack) * _DOUBT
    if (idle.voltage_pu < low_pu + doubt).any():
        low_pu = low_pu.clip(max=idle.voltage_pu - feeder.v_allowance_pu)
    if (idle.voltage_pu > high_pu - doubt).any():
        high_pu = high_pu.clip(min=idle.voltage_pu + feeder.v_allowance_pu)
    excess_pu = np.maximum(low_pu - state.voltage_pu, state.voltage_pu - high_pu)
    if excess_pu[i := int(excess_pu.argmax())] > slack:
        name, pu = circuit.voltage_names[i], state.voltage_pu[i]
        faults.append(f"node {name} is at {pu:.5f} p.u., outside {low_pu[i]:.5g} to {high_pu[i]:.5g}")

    excess = state.loading - np.where(idle.loading > 1 - doubt, idle.loading + feeder.line_allowance, 1)
    if (excess > slack).any():
        i, currents = int(excess.argmax()), feeder.currents
        faults.append(f"{currents.element[i]} carries {state.loading[i]:.3%} of its rating at {currents.node[i]}")

    source, mw, mvar = feeder.supply, state.supplied_mva.real, state.supplied_mva.imag
    beyond = (source.p_min_mw - mw, mw - source.p_max_mw, source.q_min_mvar - mvar, mvar - source.q_max_mvar)
    if max(beyond) > slack_mw:
        faults.append(f"the source at bus {source.bus} gives {mw:.5g} MW and {mvar:.5g} Mvar")
    return faults

"""OpenDSS's power flow for any station loads, at one background load.

Regulators, capacitors and inverter controls settle on the background load, starting from the file's positions, and
are then held. So is the reactive power of a generator that holds its voltage. Each power flow starts from that
settled state, and so gives the same bits whatever was solved before it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from online.arrays import Floats
from online.convex.outcome import SolverFailure
from online.utility.unbalanced.engine import CONTROLS_UNSETTLED, Command, resume, run
from online.utility.unbalanced.feeder import Attachment, UnbalancedFeeder
from online.utility.unbalanced.pool import Loan

Phasors: TypeAlias = NDArray[np.complex128]

_IDLE_TOLERANCE_PU, _TOLERANCE_PU = 1e-9, 1e-7
"""The background's power flow is the more exact, since the Jacobian is made of differences from it."""
_USUAL_TOLERANCE_PU, _SURE_ITERATIONS = 1e-4, 30
"""A floating delta bus's voltage to earth never converges to the fine tolerances. A circuit with one is solved to
OpenDSS's usual tolerance instead, in enough iterations for every other voltage to come to rest."""
_MOST_ITERATIONS = 200
_NO_FLOW = "OpenDSS finds no power flow for the background load"
_CONTROLS_OFF, _STATIC_CONTROLS = -1, 0
_CONSTANT_POWER, _CONSTANT_VOLTAGE = 1, 3
_CLASSES_WITH_MEMORY = ("indmach012.", "upfc.", "vsconverter.", "vccs.")
"""Their elements carry an inner state from one solve to the next, so only a new circuit forgets it."""


@dataclass(frozen=True)
class PhaseFlow:
    node_v: Phasors
    """Earth, and then each of the feeder's nodes."""
    conductor_a: Phasors
    """Into each conductor of each power delivery element."""
    supplied_mva: complex


class SettledCircuit:
    """Raises `SolverFailure` if the background load has no power flow."""

    def __init__(
        self, feeder: UnbalancedFeeder, stations: Sequence[Attachment], load_scale: float, pv_scale: float
    ) -> None:
        self._loan, self._scales = Loan(), (load_scale, pv_scale)
        self._engine = self._loan.engine
        self._commands = (*feeder.commands, *_added_commands(feeder, stations, pv_scale))
        self._stations = len(stations)
        self._build()
        circuit = self._engine.ActiveCircuit
        if feeder.nodes != tuple(name.lower() for name in circuit.YNodeOrder):
            raise SolverFailure("OpenDSS lists other nodes once the stations are added")
        self._has_memory = any(name.lower().startswith(_CLASSES_WITH_MEMORY) for name in circuit.AllElementNames)
        self.loss_mw: float = circuit.Losses[0] / 1e6
        self.idle = self._read()

    def solve(self, load_mw: Floats) -> PhaseFlow | None:
        """None if OpenDSS does not converge."""
        if not load_mw.any():
            return self.idle
        if self._has_memory:
            self._loan.clear()
            self._build()
        circuit = self._engine.ActiveCircuit
        loads, first = circuit.Loads, circuit.Loads.Count - self._stations + 1
        for j, kw in enumerate((1000 * load_mw).tolist()):
            loads.idx, loads.kW = first + j, kw
        _node_v(self._engine)[:] = self.idle.node_v
        # A solve that OpenDSS aborts leaves this flag as it was, and raises nothing.
        circuit.Solution.Converged = False
        circuit.Solution.SolveNoControl()
        return self._read() if _converged(self._engine) else None

    def _build(self) -> None:
        run(self._engine, self._commands)
        circuit, (load_scale, pv_scale) = self._engine.ActiveCircuit, self._scales
        solution = circuit.Solution
        solution.LoadMult *= load_scale
        for pv in circuit.PVSystems if pv_scale != 1 else ():
            pv.Irradiance *= pv_scale
        settle(self._engine)
        solution.ControlMode = _CONTROLS_OFF
        for generator in circuit.Generators:
            if generator.Model == _CONSTANT_VOLTAGE:
                kvar = -circuit.ActiveCktElement.TotalPowers[1]
                generator.Model, generator.kvar = _CONSTANT_POWER, kvar
        solution.Tolerance, solution.MaxIterations = _IDLE_TOLERANCE_PU, _MOST_ITERATIONS // 2
        solution.SolveNoControl()
        solution.Tolerance, solution.MaxIterations = _TOLERANCE_PU, _MOST_ITERATIONS
        if not _converged(self._engine):
            solution.Tolerance, solution.MinIterations = _USUAL_TOLERANCE_PU, _SURE_ITERATIONS
            solution.SolveNoControl()
        if not _converged(self._engine):
            raise SolverFailure(_NO_FLOW)

    def _read(self) -> PhaseFlow:
        circuit = self._engine.ActiveCircuit
        amps = circuit.PDElements.AllCurrents.view(complex) if circuit.PDElements.Count else np.zeros(0, complex)
        return PhaseFlow(_node_v(self._engine).copy(), amps, -complex(*circuit.TotalPower) / 1000)


def protective_devices(circuit: Any) -> list[str]:
    """The names of the fuses, relays and reclosers that are enabled."""
    kinds = (circuit.Fuses, circuit.Relays, circuit.Reclosers)
    return [circuit.ActiveCktElement.Name for kind in kinds for _ in kind]


def settle(engine: Any) -> bool:
    """Solve with the controls acting, unless the file has turned them off.

    Return whether they came to rest. Any that hunt stay where they end. Protective devices do not act, since which
    nodes are live must not change with the load.
    """
    from dss import DSSException

    circuit, solution = engine.ActiveCircuit, engine.ActiveCircuit.Solution
    for name in protective_devices(circuit):
        circuit.SetActiveElement(name)
        circuit.ActiveCktElement.Enabled = False
    solution.MinIterations, solution.MaxIterations = 2, _MOST_ITERATIONS
    solution.MaxControlIterations = max(solution.MaxControlIterations, 100)
    if solution.ControlMode != _CONTROLS_OFF:
        solution.ControlMode = _STATIC_CONTROLS
    for tolerance_pu in (solution.Tolerance, _USUAL_TOLERANCE_PU):
        solution.Tolerance = tolerance_pu
        at_rest = True
        try:
            solution.SolveSnap()
        except DSSException as error:
            if error.args[0] != CONTROLS_UNSETTLED:
                cause = str(error.args[-1]).partition(".")[0]
                raise SolverFailure(f"{_NO_FLOW} as its controls act ({cause})") from error
            at_rest = False
            resume(engine)
        if _converged(engine):
            return at_rest
    raise SolverFailure(_NO_FLOW)


def _converged(engine: Any) -> bool:
    return bool(engine.ActiveCircuit.Solution.Converged and np.isfinite(_node_v(engine)).all())


def _node_v(engine: Any) -> Phasors:
    """The engine's own voltages, which can be written to."""
    from dss import api_util

    size = np.dtype(complex).itemsize * (1 + engine.ActiveCircuit.NumNodes)
    return np.frombuffer(api_util.ffi.buffer(engine.YMatrix.GetVPointer(), size), complex)


def _added_commands(feeder: UnbalancedFeeder, stations: Sequence[Attachment], pv_scale: float) -> list[Command]:
    """The scenario's PV, and then the stations, which must be the circuit's last loads.

    Each is a constant power at any voltage, and follows neither the load multiplier nor load growth. The PV is a
    negative load, since an inverter control in the file could take over a `PVSystem`.
    """
    constant = "pf=1 model=1 status=fixed growth=gridswap_none vminpu=0 vlowpu=0 vmaxpu=10"
    loads = [("pv", j, at, -1000 * mw * pv_scale) for j, (at, mw) in enumerate(feeder.added_pv, 1)]
    loads += [("station", j, at, 0.0) for j, at in enumerate(stations, 1)]
    return [
        Command("New GrowthShape.gridswap_none npts=1 year=[1] mult=[1]", "the stations"),
        *(
            Command(f"New Load.gridswap_{kind}_{j} {at.wiring} kW={kw} {constant}", f"{kind} {j}")
            for kind, j, at, kw in loads
        ),
    ]

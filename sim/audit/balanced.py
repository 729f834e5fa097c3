"""Check each interval on a balanced feeder against the auditor's own power flow, and the paper's limits (4)."""

import numpy as np
from numpy.typing import NDArray

from online.arrays import Bools, Floats
from online.utility.balanced.feeder import Feeder
from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.grid import COLLAPSE, OTHER_VOLTAGES, ROUNDING_PU, SLACK, GridChecker
from sim.audit.inputs import claims_verified
from sim.audit.powerflow import Circuit, CircuitState
from sim.records.log import Event


class BalancedChecker(GridChecker):
    def __init__(self, scenario: Scenario, feeder: Feeder, found: Findings) -> None:
        super().__init__(scenario, found)
        self._feeder = feeder
        buses, generators = self._feeder.buses, self._feeder.generators
        self._circuit = Circuit(self._feeder)
        self._load_mva = np.array([complex(bus.load_mw, bus.load_mvar) for bus in buses])
        self._capacitor_mvar = np.array([bus.capacitor_mvar for bus in buses])
        self._generator_bus = np.array([self._feeder.index[str(generator.bus)] for generator in generators])
        self._low_pu, self._high_pu = np.array([(bus.v_min_pu, bus.v_max_pu) for bus in buses]).T
        self._low_pu[self._circuit.roots], self._high_pu[self._circuit.roots] = 0, np.inf

    def _check_state(self, k: int, decision: Event, state: Event) -> None:
        voltage_pu, slack_pu, faults = np.array(state["voltage_pu"], float), ROUNDING_PU, []
        if "p_mw" not in state:
            self._found.note("the log has no generator set-points, so its voltages are taken as it gives them")
        elif np.isfinite(voltage_pu).all():
            output_mva = np.array(state["p_mw"], float) + 1j * np.array(state["q_mvar"], float)
            drawn_mva = self._conditions(k).load_scale * self._load_mva - 1j * self._capacitor_mvar
            np.add.at(drawn_mva, self._scenario.station_bus, decision["load_mw"])
            np.subtract.at(drawn_mva, self._generator_bus, output_mva)
            self.power_flows += 1
            solved = self._circuit.solve(drawn_mva)
            if solved is None or not _matches_log(solved.voltage_pu, voltage_pu, state["min_voltage_pu"]):
                self._found("voltage", OTHER_VOLTAGES, k)
                return
            voltage_pu, slack_pu = solved.voltage_pu, SLACK
            if np.abs(solved.supplied_mva).max() > SLACK * (1 + np.abs(output_mva).sum()):
                self._found("voltage", "the recorded dispatch does not balance its load", k)
            faults = self._line_faults(solved) + self._generator_faults(output_mva, k)
        faults = self._voltage_faults(voltage_pu, slack_pu) + faults
        self._judge(k, claims_verified(decision), [text for _, text in state["breaches"]], faults)

    def _voltage_faults(self, voltage_pu: Floats, slack_pu: float) -> list[str]:
        if not np.isfinite(voltage_pu).all():
            return [COLLAPSE]
        excess_pu = np.maximum(self._low_pu - voltage_pu, voltage_pu - self._high_pu)
        if excess_pu[i := int(excess_pu.argmax())] <= slack_pu:
            return []
        bus = self._feeder.buses[i]
        return [f"bus {bus.id} is at {voltage_pu[i]:.5f} p.u., outside {bus.v_min_pu:g} to {bus.v_max_pu:g}"]

    def _line_faults(self, solved: CircuitState) -> list[str]:
        lines, mva, loading = self._feeder.lines, solved.line_mva, solved.loading
        return [
            f"line {lines[i].from_bus}-{lines[i].to_bus} carries {mva[i]:.5g} MVA, {loading[i]:.3%} of its rating"
            for i in np.flatnonzero(loading > 1 + SLACK)
        ]

    def _generator_faults(self, output_mva: NDArray[np.complex128], k: int) -> list[str]:
        faults, pv_scale = [], self._conditions(k).pv_scale
        for generator, p, q in zip(self._feeder.generators, output_mva.real, output_mva.imag, strict=True):
            scale = pv_scale if generator.solar else 1
            limits = [scale * generator.p_max_mw, -scale * generator.p_min_mw]
            limits += [generator.q_max_mvar, -generator.q_min_mvar]
            tied_mvar = q if generator.mvar_per_mw is None else generator.mvar_per_mw * p
            if _exceeds(np.array([p, -p, q, -q, q, -q]), np.array([*limits, tied_mvar, -tied_mvar])).any():
                faults.append(f"the generator at bus {generator.bus} gives {p:.5g} MW and {q:.5g} Mvar")
        return faults


def _exceeds(value: Floats, limit: Floats) -> Bools:
    return np.asarray(value - 10 * SLACK * np.maximum(np.abs(value), 1) > limit)


def _matches_log(solved_pu: Floats, logged_pu: Floats, lowest_pu: float) -> bool:
    return bool(np.abs(solved_pu - logged_pu).max() <= ROUNDING_PU and abs(solved_pu.min() - lowest_pu) <= SLACK)

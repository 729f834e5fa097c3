"""Check that each verified load keeps the feeder within its limits, by the auditor's own power flow."""

import numpy as np
from numpy.typing import NDArray

from online.arrays import Bools, Floats
from online.utility.grid import Conditions
from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.inputs import claims_verified, idle_states
from sim.audit.powerflow import Circuit, CircuitState
from sim.records.log import Event

_SLACK = 1e-5
"""The tolerance in p.u. of voltage, or as a share of a power limit: above a solver's error, below a meter's."""
_ROUNDING_PU = 1e-4


class GridChecker:
    def __init__(self, scenario: Scenario, found: Findings) -> None:
        self.power_flows = 0
        self._scenario, self._found, self._feeder = scenario, found, scenario.feeder
        self._nearest = scenario.config.scheduler.method == "nearest"
        self._decision: Event | None = None
        buses, generators = self._feeder.buses, self._feeder.generators
        self._circuit = Circuit(self._feeder)
        self._load_mva = np.array([complex(bus.load_mw, bus.load_mvar) for bus in buses])
        self._capacitor_mvar = np.array([bus.capacitor_mvar for bus in buses])
        self._generator_bus = np.array([self._feeder.index[str(generator.bus)] for generator in generators])
        self._low_pu, self._high_pu = np.array([(bus.v_min_pu, bus.v_max_pu) for bus in buses]).T
        self._low_pu[self._circuit.roots], self._high_pu[self._circuit.roots] = 0, np.inf

    def on_decision(self, decision: Event) -> None:
        self._decision = decision

    def on_interval(self, event: Event) -> None:
        if self._decision is not None:
            self._check_state(event["interval"], self._decision, event)
        self._decision = None

    def on_idle(self, idle: Event) -> None:
        checked = set()
        for (k, state), number in zip(idle_states(idle), idle["state"], strict=True):
            if (key := (number, self._conditions(k))) not in checked:
                checked.add(key)
                self.on_decision({**state, "interval": k})
                self.on_interval({**state, "interval": k})

    def _conditions(self, interval: int) -> Conditions:
        return self._scenario.conditions(interval * self._scenario.interval_s)

    def _check_state(self, k: int, decision: Event, state: Event) -> None:
        """Solve the interval's power flow again, and check it against the log and the paper's limits (4)."""
        voltage_pu, slack_pu, faults = np.array(state["voltage_pu"], float), _ROUNDING_PU, []
        if state.get("flow_failure") and np.isnan(voltage_pu).all() and not state["breaches"]:
            self._found.note("the solver failed on the power flow of some intervals, so those are not checked")
            return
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
                self._found("voltage", "the recorded voltages are not those of its load and its dispatch", k)
                return
            voltage_pu, slack_pu = solved.voltage_pu, _SLACK
            if np.abs(solved.supplied_mva).max() > _SLACK * (1 + np.abs(output_mva).sum()):
                self._found("voltage", "the recorded dispatch does not balance its load", k)
            faults = self._line_faults(solved) + self._generator_faults(output_mva, k)
        faults = self._voltage_faults(voltage_pu, slack_pu) + faults
        verified = not self._nearest and claims_verified(decision)
        if verified and (faults := faults or [text for _, text in state["breaches"]]):
            self._found("voltage", f"its load is verified, yet {faults[0]}", k)
        elif faults and not state["breaches"]:
            self._found("voltage", f"no breach is recorded, yet {faults[0]}", k)
        elif faults:
            why = "nearest does not ask the utility" if self._nearest else "the utility could verify no load then"
            self._found.note(f"the feeder is beyond its limits in some intervals, as recorded: {why}")

    def _voltage_faults(self, voltage_pu: Floats, slack_pu: float) -> list[str]:
        if not np.isfinite(voltage_pu).all():
            return ["the voltage collapses"]
        excess_pu = np.maximum(self._low_pu - voltage_pu, voltage_pu - self._high_pu)
        if excess_pu[i := int(excess_pu.argmax())] <= slack_pu:
            return []
        bus = self._feeder.buses[i]
        return [f"bus {bus.id} is at {voltage_pu[i]:.5f} p.u., outside {bus.v_min_pu:g} to {bus.v_max_pu:g}"]

    def _line_faults(self, solved: CircuitState) -> list[str]:
        lines, mva, loading = self._feeder.lines, solved.line_mva, solved.loading
        return [
            f"line {lines[i].from_bus}-{lines[i].to_bus} carries {mva[i]:.5g} MVA, {loading[i]:.3%} of its rating"
            for i in np.flatnonzero(loading > 1 + _SLACK)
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
    return np.asarray(value - 10 * _SLACK * np.maximum(np.abs(value), 1) > limit)


def _matches_log(solved_pu: Floats, logged_pu: Floats, lowest_pu: float) -> bool:
    return bool(np.abs(solved_pu - logged_pu).max() <= _ROUNDING_PU and abs(solved_pu.min() - lowest_pu) <= _SLACK)

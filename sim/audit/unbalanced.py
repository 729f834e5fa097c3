"""Check each interval on an OpenDSS feeder: its voltages, the source's power, its costs and its limits.

Building a large circuit takes far longer than solving it. So the intervals are put off, and then checked together
with all the others that have the same background load.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import isnan
from typing import NamedTuple

import numpy as np

from online.arrays import Floats
from online.utility.unbalanced.feeder import UnbalancedFeeder
from scenarios.scenario import Scenario
from sim.audit.findings import Findings
from sim.audit.grid import COLLAPSE, OTHER_VOLTAGES, ROUNDING_PU, SLACK, GridChecker
from sim.audit.inputs import claims_verified
from sim.audit.unbalanced_flow import HeldCircuit, PhaseState, broken_limits
from sim.records.log import Event

_MOST_PUT_OFF = 20_000_000
"""The most recorded voltages that are kept in memory."""
_COSTS = ("generation_cost", "metered_cost", "background_cost")


class _Recorded(NamedTuple):
    """What the log says of an interval. A figure that it lacks is NaN."""

    line: int
    interval: int
    verified: bool
    breaches: list[str]
    broken_alone: bool
    voltage_pu: Floats
    extremes_pu: Floats
    supplied_mva: complex
    loads_mw: Floats
    """The committed load, the metered load and no load, which give the three `costs`."""
    costs: Floats


class UnbalancedChecker(GridChecker):
    def __init__(self, scenario: Scenario, feeder: UnbalancedFeeder, found: Findings) -> None:
        super().__init__(scenario, found)
        self._feeder, self._hours = feeder, scenario.interval_s / 3600
        self._put_off, self._voltages_kept = defaultdict[tuple[float, float], list[_Recorded]](list), 0

    def finish(self) -> None:
        line, buses = self._found.line, [str(station.bus) for station in self._scenario.stations]
        for scales, intervals in self._put_off.items():
            circuit = HeldCircuit(self._feeder, buses, *scales)
            for recorded in intervals:
                self._found.line = recorded.line
                self._check(circuit, recorded)
        self._put_off.clear()
        self._found.line, self._voltages_kept = line, 0

    def _check_state(self, k: int, decision: Event, state: Event) -> None:
        loads_mw = np.zeros((len(_COSTS), len(self._scenario.stations)))
        loads_mw[:2] = decision["load_mw"], np.array(state["energy_kwh"], float) / self._hours / 1000
        ((mw,), (mvar,)), step = np.array([state["p_mw"], state["q_mvar"]], float), self._conditions(k)
        recorded = _Recorded(
            line=self._found.line,
            interval=k,
            verified=claims_verified(decision),
            breaches=[text for _, text in state["breaches"]],
            broken_alone=bool(state.get("background_breaches")),
            voltage_pu=np.array(state["voltage_pu"], float).reshape(len(self._feeder.voltages.bus)),
            extremes_pu=np.array([state["min_voltage_pu"], state["max_voltage_pu"]], float).reshape(2),
            supplied_mva=complex(mw, mvar),
            loads_mw=loads_mw,
            costs=np.array([state[name] for name in _COSTS], float).reshape(len(_COSTS)),
        )
        self._put_off[step.load_scale, step.pv_scale if self._feeder.pv_mw else 1.0].append(recorded)
        self._voltages_kept += len(recorded.voltage_pu)
        if self._voltages_kept > _MOST_PUT_OFF:
            self.finish()

    def _check(self, circuit: HeldCircuit, recorded: _Recorded) -> None:
        k = recorded.interval
        if not np.isfinite(recorded.voltage_pu).all():
            self._judge(k, recorded.verified, recorded.breaches, [COLLAPSE])
            return
        self.power_flows += 1
        if (solved := circuit.solve(recorded.loads_mw[0])) is None:
            self._found("voltage", f"{OTHER_VOLTAGES}: {COLLAPSE}", k)
            return
        slack_mw = SLACK * (abs(solved.supplied_mva) + self._feeder.load_mw + self._feeder.pv_mw)
        if difference := _other_voltage(circuit, solved, recorded):
            self._found("voltage", f"{OTHER_VOLTAGES}: {difference}", k)
        elif not abs(solved.supplied_mva - recorded.supplied_mva) <= slack_mw:
            true, logged = (
                f"{s.real:.6g} MW and {s.imag:.6g} Mvar" for s in (solved.supplied_mva, recorded.supplied_mva)
            )
            self._found("voltage", f"the source gives {true}, and the log has {logged}", k)
        else:
            metered = None if isnan(recorded.costs[1]) else circuit.solve(recorded.loads_mw[1])
            self._check_costs(recorded, (solved, metered, circuit.idle), slack_mw)
            if metered and recorded.verified and not self._nearest:
                # A smaller load is not always a safer one, since load on one phase relieves another.
                for fault in broken_limits(self._feeder, circuit, metered, SLACK, slack_mw)[:1]:
                    self._found("voltage", f"its load is verified, yet at the load really drawn {fault}", k)
        faults = broken_limits(self._feeder, circuit, solved, SLACK, slack_mw)
        self._judge(k, recorded.verified, recorded.breaches, faults)
        self._check_background(circuit, recorded)

    def _check_background(self, circuit: HeldCircuit, recorded: _Recorded) -> None:
        """The log must say when the feeder breaks its stated limits with no station load, and only then."""
        assert circuit.idle is not None
        feeder, (voltage_pu, loading, mva) = self._feeder, circuit.idle
        source = feeder.supply
        excess = max(
            feeder.v_min_pu - voltage_pu.min(),
            voltage_pu.max() - feeder.v_max_pu,
            loading.max(initial=0) - 1,
            *(source.p_min_mw - mva.real, mva.real - source.p_max_mw),
            *(source.q_min_mvar - mva.imag, mva.imag - source.q_max_mvar),
        )
        if abs(excess) > SLACK and (excess > 0) != recorded.broken_alone:
            does = "breaks" if excess > 0 else "keeps"
            self._found(
                "records", f"with no EV the feeder {does} its limits, but not by the log", recorded.interval
            )

    def _check_costs(self, recorded: _Recorded, states: Sequence[PhaseState | None], slack_mw: float) -> None:
        k, (a, b, c) = recorded.interval, self._feeder.supply.cost
        price = self._conditions(k).price_scale * self._hours
        for name, logged, state in zip(_COSTS, recorded.costs, states, strict=True):
            if state is None:
                continue
            mw = state.supplied_mva.real
            cost = price * ((a * mw + b) * mw + c)
            if not abs(cost - logged) <= abs(price * (2 * a * mw + b)) * slack_mw + 1e-6:
                text = f"its {name} is {cost:.6g} by its power flow, and {logged:.6g} in the log"
                self._found("records", text, k)


def _other_voltage(circuit: HeldCircuit, solved: PhaseState, recorded: _Recorded) -> str | None:
    true_pu, logged_pu = solved.voltage_pu, recorded.voltage_pu
    i = int(np.abs(true_pu - logged_pu).argmax())
    if abs(true_pu[i] - logged_pu[i]) > ROUNDING_PU / 2 + SLACK:
        return f"node {circuit.voltage_names[i]} is at {true_pu[i]:.4f} p.u., and the log has {logged_pu[i]:.4f}"
    if not np.abs(recorded.extremes_pu - [true_pu.min(), true_pu.max()]).max() <= SLACK:
        return f"they run from {true_pu.min():.6f} to {true_pu.max():.6f} p.u."
    return None

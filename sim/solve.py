"""One interval, the paper's problem: every request is already received, and none has waited longer."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from online.arrays import Ints, count_by_station
from online.errors import InputError
from online.operator.coordinator import Coordinator
from online.operator.decision import Decision, Reason
from online.operator.methods import load_method
from online.operator.session import Needs
from online.protocol.clock import on_virtual_clock
from online.protocol.codec import plain
from online.protocol.messages import NONE, StationReport
from online.utility.balanced.opf import Dispatch
from online.utility.party import Utility
from scenarios.parties import build_grid, build_immediate, build_policy
from scenarios.scenario import Scenario
from sim.world.channel import FaultyChannel
from sim.world.evs import SimulatedEvs
from sim.world.faults import falls_silent_s, in_service, with_solver_faults
from sim.world.links import Radio, UtilityLine


@dataclass(frozen=True)
class Solved:
    """A decision, with the power flow that its load gives."""

    scenario: Scenario
    decision: Decision
    dispatch: Dispatch
    messages: int
    seconds: float

    @property
    def counts(self) -> Ints:
        return count_by_station(self.decision.station, len(self.scenario.stations))

    @property
    def generation_cost(self) -> float:
        return self.dispatch.cost_per_h * self.scenario.interval_s / 3600

    @property
    def travel_cost(self) -> float:
        scenario, sent = self.scenario, self.decision.station >= 0
        distance_km, _ = scenario.travel.trip(scenario.demand.xy_km[sent], self.decision.station[sent])
        return float(distance_km.sum()) * scenario.config.fleet.travel_cost_per_km

    @property
    def cost(self) -> float:
        return self.generation_cost + self.travel_cost

    def result(self) -> dict[str, Any]:
        """The document that `gridswap solve --json` prints."""
        scenario, decision = self.scenario, self.decision
        ids = [station.id for station in scenario.stations]
        requests = list(
            zip(scenario.demand.id.tolist(), decision.station.tolist(), decision.reason.tolist(), strict=True)
        )
        result: dict[str, Any] = plain(
            {
                "method": scenario.config.scheduler.method,
                "cost": self.cost,
                "generation_cost": self.generation_cost,
                "travel_cost": self.travel_cost,
                "requests": len(requests),
                "served": self.counts.sum(),
                "station_counts": dict(zip(ids, self.counts, strict=True)),
                "rounds": decision.rounds,
                "messages": self.messages,
                "gap_bound": decision.gap_bound,
                "min_voltage_pu": round(float(self.dispatch.flow.voltage_pu.min()), 6),
                "relaxation_residual": self.dispatch.residual,
                "recovered": self.dispatch.recovered,
                "breaches": [breach.text for breach in self.dispatch.breaches],
                "curtailed_mw": decision.curtailed_mw,
                "refusal": decision.refusal,
                "failure": decision.failure or self.dispatch.failure,
                "skipped_rows": len(scenario.skipped),
                "seconds": self.seconds,
                "notes": list(scenario.notes),
            }
        )
        result["assignment"] = {name: ids[j] if j >= 0 else None for name, j, _ in requests}
        result["unserved"] = {name: Reason(why).name for name, j, why in requests if j < 0}
        return result


def solve(scenario: Scenario) -> Solved:
    if scenario.config.scheduler.method == "greedy":
        raise InputError("greedy answers requests as they come, so it needs `run`; `solve` decides one batch")
    method = load_method(scenario.config.scheduler.method)
    began = time.perf_counter()
    config, everyone = scenario.config, np.arange(len(scenario.demand))
    # Within one batch a vehicle's first request is still open, so its others are refused.
    request = everyone[scenario.demand.vehicle == everyone]
    grid = build_grid(scenario)
    policy = replace(build_policy(scenario), warm_start=False)
    radio = Radio(FaultyChannel(scenario))
    fleet = SimulatedEvs(scenario, radio, lambda *_: None, disclose=getattr(method, "sees_positions", False))
    fleet.add(request, np.zeros(len(request)), falls_silent_s(config, request, 0.0))
    requests = fleet.clients.requests(np.arange(len(request)))
    radio.put(replace(requests, gives_up_s=np.full(len(request), np.inf)), np.zeros_like(request))
    coordinator = Coordinator(
        policy,
        method,
        build_immediate(scenario, coordinated=Needs.of(method).coordination),
        fleet,
        UtilityLine(Utility(grid, scenario.conditions), config.faults),
    )
    report = StationReport(scenario.charged, in_service(scenario, 0.0), request[:0], ())

    decision = on_virtual_clock(
        lambda: with_solver_faults(config, lambda: coordinator.decide(coordinator.open(0, 0.0, report)))
    )
    station, reason = np.full(len(everyone), NONE), np.full(len(everyone), Reason.busy.value)
    station[request], reason[request] = decision.station, decision.reason
    decision = replace(decision, request=everyone, station=station, reason=reason)
    dispatch = grid.operate(scenario.conditions(0.0), decision.load_mw)
    messages = radio.counts["sent"] + 2 * decision.queries
    return Solved(scenario, decision, dispatch, messages, time.perf_counter() - began)

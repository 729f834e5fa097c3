"""One interval, the paper's problem: every request is already received, and none has waited longer."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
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
from online.utility.grid import OperatingPoint
from online.utility.party import Utility
from scenarios.parties import build_at_full_power, build_grid, build_policy
from scenarios.scenario import Scenario
from sim.records.bill import Bill
from sim.records.events import start_event
from sim.world.channel import FaultyChannel
from sim.world.evs import SimulatedEvs
from sim.world.faults import falls_silent_s, in_service, with_solver_faults
from sim.world.links import Radio, UtilityLine


@dataclass(frozen=True)
class Solved:
    """A decision, with the power flow and the bill that its load gives."""

    scenario: Scenario
    decision: Decision
    operation: OperatingPoint | None
    messages: int
    seconds: float

    @property
    def counts(self) -> Ints:
        return count_by_station(self.decision.station, len(self.scenario.stations))

    @property
    def dispatch(self) -> Dispatch:
        assert isinstance(self.operation, Dispatch), "the scenario has no balanced feeder"
        return self.operation

    @property
    def generation_cost(self) -> float:
        """It is zero with no grid."""
        return self.operation.cost_per_h * self.scenario.interval_s / 3600 if self.operation else 0.0

    @cached_property
    def bill(self) -> dict[str, Any]:
        """What a run of this one interval would be billed, if the stations drew their load throughout."""
        scenario = self.scenario
        if scenario.tariff is None:
            return dict.fromkeys(("currency", "bill", "energy_bill", "demand_bill"))
        from_s, prices = scenario.tariff.periods(0.0, scenario.interval_s)
        kwh = np.outer(np.diff(from_s, append=scenario.interval_s) / 3600, 1000 * self.decision.load_mw)
        bill = Bill(plain(start_event(scenario, 0.0, sees_positions=False)))
        meter = {"from_s": from_s, "kwh": kwh, "price_per_kwh": prices}
        bill.take(0, plain({"energy_kwh": kwh.sum(axis=0), "meter": meter}))
        energy, demand = float(bill.energy_bill.sum()), float(bill.demand_bill.sum())
        return {"currency": bill.currency, "bill": energy + demand, "energy_bill": energy, "demand_bill": demand}

    @property
    def travel_cost(self) -> float:
        scenario, sent = self.scenario, self.decision.station >= 0
        distance_km, _ = scenario.travel.trip(scenario.demand.xy_km[sent], self.decision.station[sent])
        return float(distance_km.sum()) * scenario.config.fleet.travel_cost_per_km

    @property
    def cost(self) -> float:
        electricity: float = self.bill["bill"] if self.scenario.tariff else self.generation_cost
        return electricity + self.travel_cost

    def result(self) -> dict[str, Any]:
        """The document that `gridswap solve --json` prints."""
        scenario, decision, dispatch = self.scenario, self.decision, self.operation
        ids = [station.id for station in scenario.stations]
        requests = list(
            zip(scenario.demand.id.tolist(), decision.station.tolist(), decision.reason.tolist(), strict=True)
        )
        result: dict[str, Any] = plain(
            {
                "method": scenario.config.scheduler.method,
                "cost": self.cost,
                "generation_cost": dispatch and self.generation_cost,
                "travel_cost": self.travel_cost,
                "requests": len(requests),
                "served": self.counts.sum(),
                "station_counts": dict(zip(ids, self.counts, strict=True)),
                "rounds": decision.rounds,
                "messages": self.messages,
                "gap_bound": decision.gap_bound,
                "min_voltage_pu": dispatch and round(float(dispatch.voltage_pu.min()), 6),
                "relaxation_residual": dispatch and dispatch.residual,
                "recovered": bool(dispatch and dispatch.recovered),
                "breaches": [breach.text for breach in dispatch.breaches] if dispatch else [],
                "curtailed_mw": decision.curtailed_mw,
                "refusal": decision.refusal,
                "failure": decision.failure or (dispatch and dispatch.failure),
                "skipped_rows": len(scenario.skipped),
                "seconds": self.seconds,
                "notes": list(scenario.notes),
            }
        )
        result["assignment"] = {name: ids[j] if j >= 0 else None for name, j, _ in requests}
        result["unserved"] = {
            name: cause if why == Reason.out_of_range else Reason(why).name
            for (name, j, why), cause in zip(
                requests, scenario.why_out_of_reach(scenario.demand.xy_km).tolist(), strict=True
            )
            if j < 0
        }
        return result | self.bill


def solve(scenario: Scenario) -> Solved:
    if scenario.config.scheduler.method == "greedy":
        raise InputError("greedy answers requests as they come, so it needs `run`; `solve` decides one batch")
    method = load_method(scenario.config.scheduler.method)
    began = time.perf_counter()
    scheduler = scenario.config.scheduler.model_copy(update={"answer": "interval"})
    scenario = replace(scenario, config=scenario.config.model_copy(update={"scheduler": scheduler}))
    config, everyone = scenario.config, np.arange(len(scenario.demand))
    # Within one batch a vehicle's first request is still open, so its others are refused.
    request = everyone[scenario.demand.vehicle == everyone]
    grid = build_grid(scenario, exactly=not scenario.uses_ceilings) if scenario.has_grid else None
    policy = replace(build_policy(scenario), warm_start=False)
    radio = Radio(FaultyChannel(scenario))
    fleet = SimulatedEvs(scenario, radio, lambda *_: None, disclose=getattr(method, "sees_positions", False))
    fleet.add(request, np.zeros(len(request)), falls_silent_s(config, request, 0.0))
    requests = fleet.clients.requests(np.arange(len(request)))
    radio.put(replace(requests, gives_up_s=np.full(len(request), np.inf)), np.zeros_like(request))
    coordinator = Coordinator(
        policy,
        method,
        build_at_full_power(scenario, Needs.of(method)),
        fleet,
        UtilityLine(Utility(grid, scenario.conditions) if grid else None, config.faults),
    )
    report = StationReport(scenario.charged, in_service(scenario, 0.0), request[:0], ())

    decision = on_virtual_clock(
        lambda: with_solver_faults(config, lambda: coordinator.decide(coordinator.open(0, 0.0, report)))
    )
    station, reason = np.full(len(everyone), NONE), np.full(len(everyone), Reason.busy.value)
    station[request], reason[request] = decision.station, decision.reason
    decision = replace(decision, request=everyone, station=station, reason=reason)
    dispatch = grid.operate(scenario.conditions(0.0), decision.load_mw) if grid else None
    messages = radio.counts["sent"] + 2 * decision.queries
    return Solved(scenario, decision, dispatch, messages, time.perf_counter() - began)

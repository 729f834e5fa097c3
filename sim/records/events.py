"""Convert a run's objects to the fields of the log's events, and back."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.dtypes import StringDType

from online.arrays import Ints
from online.operator.decision import Decision, Opening, Reason
from online.protocol.codec import decode
from scenarios.calendar import Calendar, time_zone
from scenarios.demand import Demand
from scenarios.projection import Projection
from scenarios.reading.inputs.row_filter import Skipped
from scenarios.scenario import Scenario
from sim.records.log import FORMAT, Event
from sim.records.release import this_release

if TYPE_CHECKING:
    from online.utility.grid import OperatingPoint
    from sim.world.world import Journey

NO_POWER_FLOW: dict[str, Any] = {
    **dict.fromkeys(("generation_cost", "metered_cost", "background_cost", "min_voltage_pu", "max_voltage_pu")),
    **{"voltage_pu": [], "p_mw": [], "q_mvar": [], "breaches": []},
    **{"relaxation_residual": 0.0, "recovered": False, "flow_failure": None},
}
"""The grid's fields of an interval in a scenario that has no grid."""


def start_event(scenario: Scenario, stored_kwh: float, *, sees_positions: bool) -> dict[str, Any]:
    config, tariff, skipped = scenario.config, scenario.tariff, dict[str, list[int]]()
    for line, reason in scenario.skipped:
        skipped.setdefault(reason, []).append(line)
    return {
        "format": FORMAT,
        "version": this_release(),
        "method": config.scheduler.method,
        "sees_positions": sees_positions,
        "answer": "at_once" if scenario.answers_at_once else "interval",
        "seed": config.seed,
        "start": scenario.calendar.start.isoformat(),
        "zone": getattr(scenario.calendar.zone, "key", None),
        "interval_s": scenario.interval_s,
        "travel_cost_per_km": config.fleet.travel_cost_per_km,
        "time_cost_per_h": config.fleet.time_cost_per_h,
        "detour": config.fleet.detour,
        "centre": scenario.projection.centre,
        "stations": {
            "id": [station.id for station in scenario.stations],
            "bus": [station.bus for station in scenario.stations],
            "x_km": scenario.station_xy_km[:, 0],
            "y_km": scenario.station_xy_km[:, 1],
            "batteries": scenario.batteries,
            "charged": scenario.charged,
            "swap_min": [station.swap_min for station in scenario.stations],
            "connection_kw": [station.connection_kw for station in scenario.stations],
        },
        "has_grid": scenario.has_grid,
        "tariff": tariff and {"currency": tariff.currency, "demand_per_kw": tariff.demand_per_kw},
        "stored_kwh": stored_kwh,
        "skipped": skipped,
        "notes": [scenario.source.without_paths(note) for note in scenario.notes],
    }


def calendar_of(start: Event) -> Calendar:
    return Calendar(datetime.fromisoformat(start["start"]), time_zone(start["zone"]))


def projection_of(start: Event) -> Projection | None:
    """The projection of the run's map, or None if the log does not give one."""
    return Projection(start["centre"] and tuple(start["centre"])) if "centre" in start else None


def skipped_of(start: Event) -> tuple[Skipped, ...]:
    return tuple(sorted(Skipped(line, reason) for reason, lines in start["skipped"].items() for line in lines))


def requests_event(demand: Demand, request: Ints) -> dict[str, Any]:
    names = demand.ev[request]
    return {
        "first": int(request[0]),
        "id": demand.id[request],
        "ev": names if (names != "").any() else None,
        "time_s": demand.time_s[request],
        "x_km": demand.xy_km[request, 0],
        "y_km": demand.xy_km[request, 1],
        "soc": demand.soc[request],
        "range_km": demand.range_km[request],
    }


def demand_of(events: Iterable[Event]) -> Demand:
    columns: dict[str, list[Any]] = {
        name: [] for name in ("id", "ev", "time_s", "x_km", "y_km", "soc", "range_km")
    }
    for event in events:
        if event["event"] == "requests":
            for name, parts in columns.items():
                kind = StringDType() if name in ("id", "ev") else float
                parts.append(np.array(event[name] or [""] * len(event["id"]), kind))
                if parts[-1].shape != (len(event["id"]),) or (kind is float and np.isnan(parts[-1]).any()):
                    raise ValueError(f"{name} does not have one value for each request")
    ids, ev = (np.concatenate([np.zeros(0, StringDType()), *columns[name]]) for name in ("id", "ev"))
    time_s, x_km, y_km, soc, range_km = (np.concatenate([[], *parts]) for parts in list(columns.values())[2:])
    if (np.diff(time_s, prepend=0) < 0).any():
        raise ValueError("the requests are not in order of time")
    return Demand(ids, ev, time_s, np.column_stack([x_km, y_km]), soc, range_km)


def decision_event(decision: Decision) -> dict[str, Any]:
    names = np.array([reason.name for reason in Reason])
    return {**vars(decision), "reason": names[decision.reason]}


def answer_event(decision: Decision, observed: dict[str, Any]) -> dict[str, Any]:
    """A decision made within an interval. It leaves the load alone, so the utility's fields are left out."""
    of_the_grid = (
        "load_mw",
        "verified",
        "curtailed_mw",
        "price",
        "posted",
        "idle_price",
        "queries",
        "approved_mw",
    )
    return {
        name: value for name, value in (decision_event(decision) | observed).items() if name not in of_the_grid
    }


def decisions_of(events: Iterable[Event]) -> Iterator[Decision]:
    for event in events:
        if event["event"] == "decision":
            yield decode(Decision, {**event, "reason": [Reason[name] for name in event["reason"]]})


def observed_fields(
    opened_s: float, opening: Opening, decision: Decision, named: list[list[int]], approved_mw: Sequence[Any]
) -> dict[str, Any]:
    """What the stations reported, the EVs named and the utility approved, as evidence for the audit."""

    def misfit(approved: Any) -> tuple[bool, float]:
        """A load under a ceiling is covered by an approval that need not be the nearest."""
        above_mw = decision.load_mw - approved
        return above_mw.max() > 1e-9, np.abs(above_mw).max()

    return {
        "opened_s": opened_s,
        "full": opening.report.full,
        "in_service": opening.report.in_service,
        "arrived": opening.report.arrived,
        "released": opening.released,
        "named": named,
        "approved_mw": min(approved_mw, key=misfit, default=None),
    }


def outcomes_event(journeys: Sequence[Journey]) -> dict[str, Any]:
    columns = ("request", "outcome", "station", "interval", "committed_s", "distance_km", "arrived_s", "swapped_s")
    return {name: [getattr(journey, name) for journey in journeys] for name in columns}


def power_flow_fields(flow: OperatingPoint) -> dict[str, Any]:
    return {
        "min_voltage_pu": round(float(flow.voltage_pu.min()), 6),
        "max_voltage_pu": round(float(flow.voltage_pu.max()), 6),
        "voltage_pu": flow.voltage_pu.round(4),
        "p_mw": flow.p_mw.round(9),
        "q_mvar": flow.q_mvar.round(9),
        "breaches": [[breach.kind, breach.text] for breach in flow.breaches],
        "relaxation_residual": flow.residual,
        "recovered": flow.recovered,
    }

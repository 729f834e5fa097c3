"""Between the run's objects and the log's events, in both directions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from datetime import datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.dtypes import StringDType

from online.arrays import Floats, Ints
from online.operator.decision import Decision, Reason
from scenarios.calendar import Calendar, time_zone
from scenarios.demand import Demand
from scenarios.projection import Projection
from scenarios.reading.inputs.skipped import Skipped
from scenarios.scenario import Scenario
from sim.records.log import FORMAT, Event

if TYPE_CHECKING:  # reading a log needs no solver
    from online.utility.grid import GridModel, OperatingPoint
    from sim.world.world import Journey

_OUTCOME_COLUMNS = (
    "request",
    "outcome",
    "station",
    "interval",
    "committed_s",
    "distance_km",
    "arrived_s",
    "swapped_s",
)


def start_event(scenario: Scenario, stored_kwh: float, *, sees_positions: bool) -> dict[str, Any]:
    config, skipped = scenario.config, dict[str, list[int]]()
    for line, reason in scenario.skipped:
        skipped.setdefault(reason, []).append(line)
    return {
        "format": FORMAT,
        "version": version("gridswap"),
        "method": config.scheduler.method,
        "sees_positions": sees_positions,
        "seed": config.seed,
        "start": scenario.calendar.start.isoformat(),
        "zone": getattr(scenario.calendar.zone, "key", None),
        "interval_s": scenario.interval_s,
        "travel_cost_per_km": config.fleet.travel_cost_per_km,
        "detour": config.fleet.detour,
        "centre": scenario.plane.centre,
        "stations": {
            "id": [station.id for station in scenario.stations],
            "bus": [station.bus for station in scenario.stations],
            "x_km": scenario.station_xy_km[:, 0],
            "y_km": scenario.station_xy_km[:, 1],
            "batteries": scenario.batteries,
            "charged": scenario.charged,
        },
        "stored_kwh": stored_kwh,
        "skipped": skipped,
        "notes": [scenario.source.without_paths(note) for note in scenario.notes],
    }


def calendar_of(start: Event) -> Calendar:
    return Calendar(datetime.fromisoformat(start["start"]), time_zone(start["zone"]))


def plane_of(start: Event) -> Projection | None:
    """None if the log does not say."""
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


def decisions_of(events: Iterable[Event]) -> Iterator[Decision]:
    for event in events:
        if event["event"] == "decision":
            values = {field.name: event[field.name] for field in fields(Decision) if field.name in event}
            values["reason"] = [Reason[name] for name in event["reason"]]
            for name, value in values.items():
                if isinstance(value, list) and name != "notes":
                    whole = name in ("request", "station", "reason", "available")
                    values[name] = np.array(value, np.int64 if whole else float)
            yield Decision(**values)


def outcomes_event(journeys: Sequence[Journey]) -> dict[str, Any]:
    return {name: [getattr(journey, name) for journey in journeys] for name in _OUTCOME_COLUMNS}


def grid_event(
    opf: GridModel, scenario: Scenario, time_s: float, load_mw: Floats, energy_kwh: Floats
) -> dict[str, Any]:
    """The grid's side of an `interval` event, given the committed load and what the stations drew."""
    conditions, hours = scenario.conditions(time_s), scenario.interval_s / 3600
    metered = opf.operate(conditions, (energy_kwh / hours / 1000).round(9))
    return {
        **grid_state(opf.operate(conditions, load_mw), metered, hours),
        "background_cost": opf.operate(conditions, np.zeros(len(load_mw))).cost_per_h * hours,
        "energy_kwh": energy_kwh,
    }


def grid_state(dispatch: OperatingPoint, metered: OperatingPoint, interval_h: float) -> dict[str, Any]:
    """`dispatch` is at the committed load, and `metered` at the mean load that the stations really drew."""
    voltage_pu: Floats = dispatch.voltage_pu
    return {
        "generation_cost": dispatch.cost_per_h * interval_h,
        "metered_cost": metered.cost_per_h * interval_h,
        "min_voltage_pu": round(float(voltage_pu.min()), 6),
        "max_voltage_pu": round(float(voltage_pu.max()), 6),
        "voltage_pu": voltage_pu.round(4),
        "p_mw": dispatch.p_mw.round(9),
        "q_mvar": dispatch.q_mvar.round(9),
        "breaches": [[breach.kind, breach.text] for breach in dispatch.breaches],
        "relaxation_residual": dispatch.residual,
        "recovered": dispatch.recovered,
    }

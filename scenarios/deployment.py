"""Each live party's view of a scenario. The operator reads no feeder and no demand, and the fleet no feeder."""

from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from online.errors import InputError
from online.operator.coordinator import Coordinator
from online.operator.methods import load_method
from online.operator.session import Needs
from online.protocol.links import Ask, Transport
from online.service.clock import Pace
from online.service.journal import Journal
from online.service.loop import Build
from online.service.settings import ServiceSettings
from scenarios.calendar import DEFAULT_START, Calendar, time_zone
from scenarios.demand import Demand
from scenarios.parties import build_charging, build_policy
from scenarios.reading.load import load
from scenarios.reading.source import Source
from scenarios.scenario import Scenario


def without_demand(source: Source, calendar: Calendar, *, with_feeder: bool) -> Scenario:
    names, numbers = np.zeros(0, StringDType()), np.zeros(0)
    nobody = Demand(names, names, numbers, np.zeros((0, 2)), numbers, numbers)
    source = source.override({"network.links": None} | ({"forecast.history": None} if with_feeder else {}))
    return load(source, recorded=(calendar, nobody), with_feeder=with_feeder)


def operator_scenario(source: Source, default_start: datetime = DEFAULT_START) -> Scenario:
    """With no `time.intervals`, the operator's run never ends."""
    time = source.config().time
    calendar = Calendar(time.start or default_start, time_zone(time.zone))
    return replace(without_demand(source, calendar, with_feeder=False), intervals=time.intervals)


def follow_wall_clock(source: Source, journal: Journal) -> Scenario:
    """The operator's scenario for a run whose clock is the real one. The journal keeps when it began."""
    now = datetime.now(time_zone(source.config().time.zone))
    midnight = journal.fact("midnight") or now.replace(hour=0, minute=0, second=0, microsecond=0).isoformat()
    scenario = operator_scenario(source, datetime.fromisoformat(midnight))
    if (epoch := scenario.calendar.start.timestamp()) > now.timestamp():
        raise InputError(f"{source.label}: time.start is in the future, so --wall-clock cannot count from it")
    journal.insist({"midnight": midnight, "epoch": epoch})
    return scenario


def pace_of(scenario: Scenario, speed: float) -> Pace:
    return Pace.at(speed, scenario.interval_s, scenario.gather_s, build_policy(scenario))


def timing_keys(pace: Pace) -> dict[str, Any]:
    """The scenario keys that state this pace, so that every party and the audit read the stretched timing."""
    policy = pace.policy
    return {
        "scheduler.round_ms": round(1000 * policy.round_s),
        "scheduler.deadline_s": policy.deadline_s,
    }


def build_operator(scenario: Scenario, speed: float) -> tuple[ServiceSettings, Build]:
    config, pace = scenario.config, pace_of(scenario, speed)
    if Needs.of(load_method(config.scheduler.method)).positions:
        raise InputError(
            f"method {config.scheduler.method} needs the EVs' positions, which the live protocol never carries; "
            "use dual or subgradient"
        )

    def build(transport: Transport, ask: Ask) -> Coordinator:
        method = load_method(config.scheduler.method)
        return Coordinator(pace.policy, method, build_charging(scenario, Needs.of(method)), transport, ask)

    places = [
        {"x_km": x_km, "y_km": y_km, **station.model_dump(include={"lat", "lon"}, exclude_none=True)}
        for station, (x_km, y_km) in zip(scenario.stations, scenario.station_xy_km.tolist(), strict=True)
    ]
    service = ServiceSettings(
        pace=pace,
        stations=tuple(station.id for station in scenario.stations),
        places=tuple(places),
        batteries=scenario.batteries,
        battery_kwh=config.fleet.battery_kwh,
        patience_s=60 * config.fleet.patience_min,
        start=scenario.calendar.start.isoformat(),
        zone=getattr(scenario.calendar.zone, "key", None),
        intervals=scenario.intervals,
    )
    return service, build


def check_welcome(scenario: Scenario, welcome: dict[str, Any]) -> None:
    """Arrays are in the order of the stations, so a party with another list would be silently misread."""
    ours, theirs = [station.id for station in scenario.stations], [s["id"] for s in welcome["stations"]]
    for name, here, there in (
        ("stations", ours, theirs),
        ("time.interval_min", scenario.interval_s / 60, welcome["interval_s"] / 60),
    ):
        if here != there:
            raise InputError(
                f"{scenario.source.label}: {name} is {here!r:.80} here, and {there!r:.80} at the coordinator"
            )
